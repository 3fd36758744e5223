import numpy as np
import pytest

from pulsegate import Channel, SettingError, Signal, SignalSpec, feed
from pulsegate.nodes.detection.features import Features

RATE = 10_000.0
TIMES = np.arange(10_000) / RATE
NOISE = np.random.default_rng(0).normal(size=(10_000, 2))
BANDS = [["100 Hz", "500 Hz"], ["800 Hz", "2200 Hz"]]


def test_each_column_is_what_its_label_says():
    signal = np.column_stack([3 * np.sin(2 * np.pi * 1330 * TIMES), np.sin(2 * np.pi * 225 * TIMES)]) + 40
    spec = SignalSpec(RATE, (Channel("a", "uV"), Channel("b", "mV")))
    described = Features(bands=BANDS).describe({"signal": spec})["signal"]
    out = feed(Features(bands=BANDS), signal, specs={"signal": spec})["signal"]
    found = {
        (channel.label, channel.unit): value for channel, value in zip(described.channels, out.data[-1], strict=True)
    }
    assert {key: value for key, value in found.items() if value > 0.1} == pytest.approx(
        {
            ("a rms 800-2200 Hz", "uV"): 3 / np.sqrt(2),
            ("a mav 800-2200 Hz", "uV"): 6 / np.pi,
            ("b rms 100-500 Hz", "mV"): 1 / np.sqrt(2),
            ("b mav 100-500 Hz", "mV"): 2 / np.pi,
        },
        rel=0.02,
    )
    assert (described.rate, described.delay) == (50, 0.09)
    np.testing.assert_array_equal(out.times, TIMES[199::200])


@pytest.mark.parametrize("chunk", [3, 200, [1, 0, 777]])
def test_the_output_does_not_depend_on_chunks(chunk):
    whole, cut = (feed(Features(bands=BANDS), NOISE, rate=RATE, chunk=size)["signal"] for size in (None, chunk))
    np.testing.assert_array_equal(cut.data, whole.data)
    np.testing.assert_array_equal(cut.times, whole.times)


def test_a_window_that_is_not_whole_has_no_value():
    signal, times = NOISE[:, 0].copy(), TIMES + (TIMES >= 0.7)
    signal[3000] = np.nan
    out = feed(Features(window="60 ms"), Signal(signal, times), rate=RATE)["signal"]
    assert np.flatnonzero(np.isnan(out.data[:, 0])).tolist() == [0, 1, 15, 16, 17, 35, 36]


def test_a_band_above_nyquist_is_refused():
    with pytest.raises(SettingError, match="half the rate"):
        feed(Features(), NOISE, rate=1000)
