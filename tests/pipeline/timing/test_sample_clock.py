"""On senders of a virtual clock, whose samples hold their own true times."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.streams.senders import LSL_CLOCK, Sender
from pulsegate.pipeline.timing.sample_clock import Mark, SampleClock, Timed

USUAL = Sender(chunk=10, jitter=0.004, latency=0.01, seconds=16)
COUNTED = ["chunk", "each", "none"]


class Timing:
    def __init__(self, sender, spoil=lambda stamps, arrived: (stamps, arrived), **options):
        self.clock, taken = SampleClock(sender.rate, **options), sender.taken
        sent, blocks, self.marks, self.doubts, doubted = [], [], [], set(), []
        for rows, stamps, arrived in sender.deliveries():
            stamps, arrived = spoil(stamps, arrived)
            sent.append(taken[rows])
            placed = self.clock.place(taken[rows], stamps, arrived, -LSL_CLOCK)
            blocks += [item for item in placed if isinstance(item, Timed)]
            self.marks += [item for item in placed if isinstance(item, Mark)]
            doubt = self.clock.doubt(arrived)
            doubted += [bool(doubt)] * sum(len(item.times) for item in placed if isinstance(item, Timed))
            self.doubts |= {doubt} if doubt and arrived > 10 else set()
        blocks += [item for item in self.clock.flush() if isinstance(item, Timed)]
        self.truth, self.times = (np.concatenate([getattr(b, key) for b in blocks]) for key in ("data", "times"))
        np.testing.assert_array_equal(self.truth, np.concatenate(sent))  # none is ever dropped
        assert np.diff(self.times).min() > 0
        self.errors = np.abs(self.times - self.truth - sender.unknowable_delay)
        self.error = self.errors[self.truth > 10].max()
        self.trusted_error = self.errors[: len(doubted)][~np.array(doubted) & (self.truth[: len(doubted)] > 5)].max()
        period = np.median(np.diff(self.truth))
        self.gaps, self.true_gaps = (
            np.flatnonzero(np.diff(t) > 1.5 * period).tolist() for t in (self.times, self.truth)
        )

    def sizes(self, kind, key):
        return [mark.details[key] for mark in self.marks if mark.kind == kind]


@pytest.mark.parametrize("fast", [0, -0.005, 0.02])
def test_exact_stamps_are_believed_down_to_one_lost_sample(fast):
    sender = replace(USUAL, fast=fast, chunk=1, rate=100, jitter=0.03, stalls=((3, 1.5),), losses=((6, 1), (11, 1)))
    timing = Timing(sender)
    np.testing.assert_allclose(timing.times, timing.truth, atol=1e-9, rtol=0)
    assert timing.sizes("loss", "samples") == [1, 1]
    assert (timing.clock.stamping, timing.doubts) == ("its stamps", set())


def test_exact_stamps_are_believed_on_a_link_that_loses_every_tenth_packet():
    timing = Timing(replace(USUAL, losses=tuple((at, 1) for at in np.arange(1, 15, 0.4))))
    np.testing.assert_allclose(timing.times, timing.truth, atol=1e-9, rtol=0)


@pytest.mark.parametrize("stamping", COUNTED)
@pytest.mark.parametrize(("length", "catch_up"), [(0.2, 1000), (2, 1000), (1.5, 2)])
def test_a_stall_that_catches_up_is_no_gap(stamping, length, catch_up):
    timing = Timing(replace(USUAL, stamping=stamping, stalls=((11, length),), catch_up=catch_up))
    assert (timing.gaps, timing.marks) == ([], [])
    assert timing.error < 0.001


def test_stamps_made_on_sending_that_looked_exact_are_found_out_at_the_first_stall():
    timing = Timing(replace(USUAL, stamping="chunk", jitter=0, stalls=((11, 0.2),)))
    assert (timing.gaps, timing.clock.stamping) == ([], "the times of sending")
    assert timing.error < 0.001


@pytest.mark.parametrize("stamping", COUNTED)
@pytest.mark.parametrize("chunks", [1, 25])
def test_a_loss_that_nothing_announces_is_a_gap_in_the_right_place(stamping, chunks):
    timing = Timing(replace(USUAL, stamping=stamping, losses=((11, chunks),)))
    assert timing.gaps == timing.true_gaps
    assert timing.sizes("loss", "samples") == [10 * chunks]
    assert timing.error < 0.001
    assert "samples were lost" in timing.doubts


def test_a_loss_that_hides_in_the_jitter_is_found_too():
    timing = Timing(replace(USUAL, stamping="chunk", chunk=5, jitter=0.03, losses=((11, 1),)))
    assert len(timing.gaps) == 1
    assert timing.errors[timing.truth > 12.5].max() < 0.003


def test_bursts_that_are_stamped_on_sending_are_spread_out_and_their_length_is_measured():
    timing = Timing(Sender(rate=130, chunk=73, stamping="each", jitter=0.02, seconds=30))
    assert (timing.gaps, timing.doubts) == ([], set())
    assert timing.error < 0.005
    habits = timing.clock.habits
    assert (habits.block, habits.jitter) == pytest.approx((73 / 130 + 0.018, 0.018), abs=0.006)


@pytest.mark.parametrize("clock", ["unix", "unix-ms", "uptime-us"])
@pytest.mark.parametrize("stamping", ["exact", "chunk"])
def test_another_clock_is_followed_whatever_its_unit_and_however_late_its_first_chunk(clock, stamping):
    timing = Timing(replace(USUAL, clock=clock, stamping=stamping, jitter=0.04, drift=2e-4, stalls=((0, 0.15),)))
    assert timing.gaps == []
    assert timing.error < 0.002


@pytest.mark.parametrize("fast", [-0.02, -0.002, 0.02])
def test_stamps_that_are_counted_at_the_declared_rate_are_not_followed_away_from_the_truth(fast):
    timing = Timing(replace(USUAL, stamping="counted", fast=fast))
    assert timing.gaps == []
    assert timing.error < 0.002
    assert timing.clock.rate == pytest.approx(250 * (1 + fast), rel=1e-3)


@pytest.mark.parametrize("stamping", ["exact", "chunk"])
@pytest.mark.parametrize("clock", ["lsl", "unix"])
@pytest.mark.parametrize("step", [-3, -0.1, 0.1, 3600])
def test_a_step_of_the_senders_clock_moves_no_sample(stamping, clock, step):
    timing = Timing(replace(USUAL, stamping=stamping, clock=clock, steps=((11, step),)))
    assert timing.gaps == []
    assert timing.error < 0.003
    if stamping == "exact" or clock == "lsl":  # the others' stamps were never used
        assert timing.sizes("step", "size") == [pytest.approx(step, abs=0.005)]


def test_a_device_that_starts_its_clock_again_after_a_pause_leaves_a_gap():
    timing = Timing(replace(USUAL, clock="unix", losses=((11, 25),), steps=((11.5, -500),)))
    assert timing.gaps == timing.true_gaps
    assert timing.error < 0.003


@pytest.mark.parametrize("clock", ["lsl", "unix"])
def test_a_link_that_becomes_slower_does_not_move_exact_stamps(clock):
    timing = Timing(replace(USUAL, clock=clock, seconds=30), lambda stamps, at: (stamps, at + 0.1 * (at > 8)))
    assert timing.gaps == []
    assert timing.error < 0.002


@pytest.mark.parametrize("stamping", ["exact", "chunk", "none"])
@pytest.mark.parametrize("fast", [-0.5, 1.0])
def test_a_wrong_rate_is_measured_and_makes_no_gaps(stamping, fast):
    timing = Timing(replace(USUAL, stamping=stamping, fast=fast))
    assert timing.clock.rate == pytest.approx(250 * (1 + fast), rel=1e-3)
    assert [gap for gap in timing.gaps if timing.truth[gap] > 2] == []
    assert timing.error < 0.002


@pytest.mark.parametrize("junk", [np.nan, np.inf, 0.0, 1e300])
@pytest.mark.parametrize("start", [0, 5])
def test_stamps_that_mean_nothing_leave_the_arrivals(junk, start):
    def spoil(stamps, arrived):
        return np.full_like(stamps, junk) if arrived > start else stamps, arrived

    timing = Timing(replace(USUAL, latency=0), spoil)
    assert timing.error < 0.002
    assert timing.clock.stamping == "the times of arrival"


def test_stamps_that_strayed_once_are_believed_again():
    timing = Timing(replace(USUAL, seconds=28), lambda stamps, at: (stamps + 0.03 * (3 < at < 3.04), at))
    assert timing.clock.stamping == "its stamps"
    assert timing.errors[-100:].max() < 1e-9


def test_a_loop_whose_pace_wanders_is_followed():
    sender = replace(USUAL, stamping="none", chunk=2, fast=-0.06, latency=0, seconds=25)
    clock, bent = SampleClock(250, crystal=False), lambda t: t + 0.02 * np.sin(t / 2)
    placed = [
        item for rows, _, at in sender.deliveries() for item in clock.place(bent(sender.taken[rows]), None, bent(at))
    ]
    errors = np.concatenate([item.times - item.data for item in placed if isinstance(item, Timed)])
    assert np.abs(errors[1000:]).max() < 0.012
    assert clock.lost_samples == 0


def test_a_marked_gap_shows_even_if_no_time_was_lost():
    clock = SampleClock(100, device=True)
    [before] = clock.place(np.zeros(5), None, 0.05)
    assert clock.mark_gap() == []
    _, after = clock.place(np.zeros(5), None, 0.1)
    assert after.times[0] - before.times[-1] > 0.015


def test_samples_that_wait_come_out_if_no_more_follow():
    clock = SampleClock(100)
    assert clock.place(np.zeros(5), np.arange(5) / 100, 0.05, 0.0) == clock.poll(1.0) == []
    [block] = clock.poll(2.0)
    assert block.times.tolist() == pytest.approx(np.arange(5) / 100)


@pytest.mark.parametrize("seed", range(5000, 5008))
def test_any_sender_loses_no_sample_and_none_is_far_off_without_a_doubt(seed):
    assert Timing(Sender.drawn(seed, 20)).trusted_error < 0.02
