"""On made-up arrivals, whose samples hold their own true times."""

import numpy as np
import pytest

from pulsegate.hardware.kit.decoding import Samples
from pulsegate.hardware.kit.sample_clock import RateMeter, SampleClock

RATE, BLOCK = 800.0, 40


def blocks(seconds, fast=0.0):
    return (np.arange(int(seconds * RATE)) / (RATE * (1 + fast))).reshape(-1, BLOCK)


def bunched(sent, interval=0.02875):
    """At the next connection event, or at one after it."""
    retries = np.random.default_rng(0).geometric(0.8, len(sent)) - 1
    return np.maximum.accumulate((np.ceil(sent[:, -1] / interval + 1e-9) + np.minimum(retries, 2)) * interval)


def place(clock, sent, arrivals, stamps=None):
    """The true times of the samples that came out, and the times that they were given."""
    stamps = [None] * len(sent) if stamps is None else stamps
    out = [p for b, at, stamp in zip(sent, arrivals, stamps, strict=True) for p in clock.place(Samples(b, stamp), at)]
    truth, times = (np.concatenate(part) for part in zip(*out, strict=True))
    assert np.diff(times).min() > 0
    return truth, times


def gaps(times):
    return np.flatnonzero(np.diff(times) > 1.5 / RATE)


@pytest.mark.parametrize(("crystal", "fast"), [(True, 1e-4), (True, -1e-4), (False, 0.06), (False, -0.06)])
def test_bunched_arrivals_become_even_times(crystal, fast):
    sent = blocks(60, fast)
    truth, times = place(SampleClock(RATE, crystal), sent, bunched(sent))
    settled = truth > 10
    assert settled.sum() == (sent > 10).sum()
    assert np.abs(times - truth)[settled].max() < (0.003 if crystal else 0.012)
    np.testing.assert_allclose(np.diff(times[settled]), 1 / (RATE * (1 + fast)), rtol=0.015)


def test_a_backlog_is_no_gap():
    sent = blocks(10)
    arrivals = sent[:, -1].copy()
    arrivals[100:112] = arrivals[111]
    _, times = place(SampleClock(RATE), sent, arrivals)
    np.testing.assert_allclose(times, sent.ravel(), atol=1e-3)


@pytest.mark.parametrize("crystal", [True, False])
def test_a_pause_that_nothing_announces_becomes_a_gap_in_the_right_place(crystal):
    sent = np.delete(blocks(20), slice(200, 220), axis=0)
    truth, times = place(SampleClock(RATE, crystal), sent, sent[:, -1])
    assert gaps(times).tolist() == [200 * BLOCK - 1]
    np.testing.assert_allclose(times, truth, atol=1e-3)


def test_one_lost_block_is_noticed_and_leaves_no_lasting_error():
    sent = np.delete(blocks(20), 200, axis=0)
    truth, times = place(SampleClock(RATE), sent, sent[:, -1])
    assert len(gaps(times)) == 1
    np.testing.assert_allclose(times[truth > 11.2], truth[truth > 11.2], atol=1e-3)


def test_a_slow_first_arrival_puts_no_later_sample_into_the_future():
    sent = blocks(5)
    truth, times = place(SampleClock(RATE), sent, np.maximum(sent[:, -1], 0.5))
    assert (times - np.maximum(truth, 0.5)).max() < 0.06
    np.testing.assert_allclose(times[truth > 3], truth[truth > 3], atol=2e-3)


def test_a_devices_own_stamps_place_a_lost_frame_and_may_start_again():
    sent = np.delete(blocks(20), [100, 101], axis=0)
    stamps = np.where(sent[:, -1] < 15, sent[:, -1] + 1000, sent[:, -1])
    truth, times = place(SampleClock(RATE), sent, sent[:, -1], stamps)
    assert len(gaps(times)) == 2
    np.testing.assert_allclose(times, truth, atol=2e-3)


def test_a_marked_gap_shows_even_if_no_time_was_lost():
    clock, (first, second) = SampleClock(RATE), blocks(0.1)
    [(_, before)] = clock.place(Samples(first), first[-1])
    assert not list(clock.mark_gap())
    [(_, after)] = clock.place(Samples(second), second[-1])
    assert after[0] - before[-1] > 1.5 / RATE


def test_the_rate_is_measured_between_pauses():
    meter = RateMeter(pause=0.2)
    for arrived in blocks(12)[:, -1]:
        if arrived % 2 < 1.5:
            meter.add(BLOCK, arrived)
    assert meter.rate == pytest.approx(RATE)
