import numpy as np
import pytest

from pulsegate.pipeline.timing.even_times import EvenTimes
from pulsegate.pipeline.timing.event_clock import EventClock
from pulsegate.pipeline.timing.gaps import GapFinder


def test_even_times_absorb_steps_of_the_estimate_but_show_true_gaps():
    even, block = EvenTimes(), np.arange(100) * 1e-4
    starts = 0.01 * np.arange(400) + np.where(np.arange(400) > 50, -0.002, 0)
    times = np.concatenate([even(start + block, 1e-4, False) for start in starts])
    assert np.diff(times) == pytest.approx(1e-4, rel=0.0101)
    assert times[-100] == pytest.approx(starts[-1], abs=1e-6)
    assert even(times[-1:] - 0.001, 1e-4, True)[0] == pytest.approx(times[-1] + 2e-4)  # a gap, and never backwards
    assert even(np.array([9.0]), 1e-4, False)[0] == pytest.approx(9.0)


def gaps(times, chunk):
    finder = GapFinder(100)
    return [at + row for at in range(0, len(times), chunk) for row in finder(times[at : at + chunk])]


@pytest.mark.parametrize("chunk", [1, 7, 50])
@pytest.mark.parametrize("rate", [98, 100, 102])
def test_one_lost_sample_is_a_gap_and_a_rate_that_is_a_little_off_is_none(chunk, rate):
    assert gaps(np.delete(np.arange(500) / rate, [120, 122]), chunk) == [120, 121]


def test_half_the_declared_rate_is_not_a_gap_at_every_sample():
    times = np.delete(np.arange(500) / 50, 300)
    assert gaps(times, 20) == [300]
    assert gaps(np.append(times, 10 + np.delete(np.arange(99), 70) / 100), 20) == [300, 569]


@pytest.mark.parametrize(("zero", "unit"), [(1.8e9, 1), (1.8e9, 1000), (-4000, 1)])
def test_markers_on_another_clock_keep_their_spacing(zero, unit):
    clock, truth = EventClock(), np.arange(1.0, 9.0, 0.7)
    delays = np.resize([0.001, 0.001, 0.001, 0.03, 0.2], len(truth))
    times = [clock(np.array([(zero + t) * unit]), t + d, 0.0).item() for t, d in zip(truth, delays, strict=True)]
    assert times == pytest.approx(truth + 0.001, abs=1e-5)


def test_markers_on_the_right_clock_are_believed_and_one_with_no_stamp_takes_its_arrival():
    assert EventClock()(np.array([100.5, np.nan, 101.0]), 3.0, -100.0).tolist() == [0.5, 3.0, 1.0]
