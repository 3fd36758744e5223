import numpy as np
import pytest
from scipy import signal as dsp

from pulsegate import Channel, SettingError, Signal, SignalSpec, feed
from pulsegate.nodes.filtering.filter import Filter
from pulsegate.nodes.filtering.filter.sections import butterworth, notch, settled_state

RATE = 1000
TIMES = np.arange(6000) / RATE
NOISE = np.random.default_rng(0).normal(size=(2000, 3))
SPEC = SignalSpec(RATE, (Channel("a"),), delay=0.02)


def gain(frequency, **settings):
    out = feed(Filter(**settings), np.sin(2 * np.pi * frequency * TIMES), rate=RATE)["signal"]
    return np.sqrt(2) * out.data[out.times > 4].std()


@pytest.mark.parametrize("order", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
def test_the_designs_are_scipys(order, kind):
    ours = np.array(butterworth(order, 40, RATE, high_pass=kind == "highpass"))
    theirs = dsp.butter(order, 40, kind, fs=RATE, output="sos")
    np.testing.assert_allclose(dsp.sosfilt(ours, NOISE[:, 0]), dsp.sosfilt(theirs, NOISE[:, 0]), atol=1e-9)
    np.testing.assert_allclose(settled_state(ours), dsp.sosfilt_zi(ours), atol=1e-9)
    np.testing.assert_allclose(notch(50, 2, RATE), np.concatenate(dsp.iirnotch(50, 25, fs=RATE)))


def test_band_and_mains():
    settings = {"band": ["5 Hz", "200 Hz"], "mains": "50 Hz"}
    assert gain(30, **settings) == pytest.approx(1, abs=0.02)
    assert gain(5, **settings) == pytest.approx(0.707, abs=0.01)
    assert max(gain(line, **settings) for line in (50, 100, 150)) < 1e-3


def test_decimation_keeps_the_band_and_lets_nothing_fold_into_it():
    assert gain(10, decimate=10) == pytest.approx(1, abs=0.01)
    assert gain(70, decimate=10) < 0.01
    assert Filter(decimate=10).describe({"signal": SPEC})["signal"].rate == 100


@pytest.mark.parametrize("chunk", [1, 7, [0, 3, 0, 500]])
def test_chunking_changes_nothing(chunk):
    settings = {"band": ["1 Hz", "40 Hz"], "mains": "60 Hz", "decimate": 4}
    whole, parts = (feed(Filter(**settings), NOISE, rate=RATE, chunk=size)["signal"] for size in (None, chunk))
    assert np.array_equal(whole.data, parts.data)
    assert np.array_equal(parts.times, TIMES[:2000:4])


def test_the_reported_delay_is_that_of_a_qrs_like_peak():
    settings = {"band": ["0.5 Hz", "40 Hz"], "mains": "50 Hz"}
    out = feed(Filter(**settings), np.exp(-(((TIMES - 3) / 0.012) ** 2)), rate=RATE)["signal"]
    delay = Filter(**settings).describe({"signal": SPEC})["signal"].delay - SPEC.delay
    assert out.times[out.data.argmax()] - 3 == pytest.approx(delay, abs=0.002)


def test_after_nans_or_a_gap_it_starts_afresh_without_ringing():
    data = np.column_stack([np.where(TIMES < 2, 100.0, -300.0), np.ones(len(TIMES))])
    data[1990:2000, 0] = [np.nan] * 9 + [np.inf]
    out = feed(Filter(band=["0.5 Hz", "40 Hz"]), data, rate=RATE, chunk=64)["signal"].data
    assert np.array_equal(np.isnan(out), ~np.isfinite(data))
    assert np.nanmax(np.abs(out)) < 1e-6
    kept = np.isfinite(data[:, 0])
    out = feed(Filter(band=["0.5 Hz", "40 Hz"]), Signal(data[kept], TIMES[kept]), rate=RATE)["signal"].data
    assert np.abs(out).max() < 1e-6


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"band": [None, "60 Hz"], "decimate": 10}, "after decimation"), ({"band": ["9 Hz", "3 Hz"]}, "below the second")],
)
def test_impossible_bands(settings, words):
    with pytest.raises(SettingError, match=words):
        feed(Filter(**settings), NOISE, rate=RATE)


@pytest.mark.parametrize("pace", [0.98, 1.02])
def test_the_notch_follows_a_sender_off_its_declared_rate(pace):
    times = np.arange(5000) / (1000 * pace)
    hum = Signal(1e4 + np.sin(2 * np.pi * 50 * times), times)
    out = feed(Filter(mains="50 Hz"), hum, rate=1000, chunk=20)["signal"].data[:, 0] - 1e4
    assert np.abs(out[1000:]).max() < 1.2
    assert np.abs(out[4000:]).max() < 0.01
