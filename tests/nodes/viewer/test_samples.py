import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsegate.formats.readers import open_recording
from pulsegate.nodes.viewer.samples import Ring, Stored
from pulsegate.nodes.viewer.series import Series
from pulsegate.pipeline.streams import Channel, SignalSpec

RATE = 30_000


def ring_of(data, chunk, rate=RATE, delay=0.0):
    ring, times = Ring(SignalSpec(rate, (Channel("a"),), delay)), np.arange(len(data)) / rate
    for at in range(0, len(data), chunk):
        ring.add(times[at : at + chunk], data[at : at + chunk, None])
    return ring


@given(st.sampled_from([997, 7500, 90_000]), st.floats(0.01, 3), st.integers(100, 2048), st.floats(0, 1))
def test_a_single_sample_survives_any_zoom_within_a_column_of_its_place(chunk, span, columns, share):
    data = np.zeros(3 * RATE)
    at = len(data) - 1 - int(share * (span * RATE - 2))
    data[at - 1 : at + 1] = -5, 7
    times, low, high = ring_of(data, chunk).envelope(3 - span, 3, columns, [0])
    assert (low.min(), high.max()) == (-5, 7)
    assert abs(times[high.argmax()] - at / RATE) <= 2 * span / columns
    assert len(times) <= columns + 6


def test_ten_minutes_are_kept_and_a_missing_value_hides_no_peak():
    data = np.zeros(700 * 500)
    data[101 * 500 : 101 * 500 + 4] = np.nan, 9, np.inf, 1e300
    assert ring_of(data, 1000, rate=500).envelope(100, 700, 1000, [0]).high.max() == 9


def test_a_trace_is_drawn_when_it_happened_in_the_body():
    times, _, high = ring_of(np.eye(500)[250], 50, rate=500, delay=0.1).envelope(0, 1, 2000, [0])
    assert times[high.argmax()] == pytest.approx(0.4)


def test_a_clock_that_wobbles_loses_nothing_and_one_that_is_set_back_starts_afresh():
    ring = ring_of(np.zeros(1000), 100, rate=1000)
    ring.add(np.array([1.0, 0.998, 1.002]), np.array([[3.0], [-3.0], [0.0]]))
    _, low, high = ring.envelope(0, 2, 500, [0])
    assert (low.min(), high.max()) == (-3, 3)
    ring.add(np.array([0.5, 0.501]), np.ones((2, 1)))
    times, _, high = ring.envelope(0, 2, 500, [0])
    assert times.max() < 0.51 and high.max() == 1


def test_a_recording_keeps_its_peaks_across_slabs(tmp_path):
    data = np.zeros((3_000_000, 1), np.float32)
    data[2**21 - 1], data[2**21] = 4, -2
    np.save(tmp_path / "long.npy", data)
    stored = Stored(open_recording(tmp_path / "long.npy", RATE), [0], origin=5.0)
    times, low, high = stored.envelope(0, 200, 1000, [0])
    assert (low.min(), high.max()) == (-2, 4)
    assert times[high.argmax()] == pytest.approx(5 + 2**21 / RATE, abs=0.2)
    assert not len(stored.envelope(300, 310, 1000, [0]).times)


def test_a_series_forgets_old_values_but_not_how_many_there_were():
    series = Series(keep=10)
    for time in range(100):
        series.add(time, time // 5)
    assert len(series) <= 20 and series.count(99) == 100
    assert series.stretches(92, 120) == [(92, 95, 18), (95, 120, 19)]
