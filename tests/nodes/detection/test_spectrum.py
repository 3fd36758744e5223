import numpy as np
import pytest
from scipy import signal as dsp

from pulsegate import SettingError, Signal, feed
from pulsegate.nodes.detection.spectrum import Spectrum

NOISE = np.random.default_rng(0).normal(size=(50_000, 2)) * (1, 3)


def spectra(signal, rate=1000, chunk=None, **settings):
    return feed(Spectrum(**settings), signal, rate=rate, chunk=chunk)["spectra"]


def test_it_agrees_with_scipy():
    first, second = spectra(NOISE[:4500] + 5)
    assert (first["step"], first.known, second.known) == (1, 2.499, 4.499)
    for event, part in ((first, NOISE[:2500]), (second, NOISE[2000:4500])):
        np.testing.assert_allclose(event["psd"], dsp.welch(part.T, 1000, nperseg=1000)[1], rtol=1e-3)


@pytest.mark.parametrize("chunk", [3, 500, [999, 0, 1]])
def test_the_output_does_not_depend_on_chunks(chunk):
    assert spectra(NOISE[:7000], chunk=chunk, tone="50 Hz") == spectra(NOISE[:7000], tone="50 Hz")


def test_band_power():
    bands = {"all": ["0 Hz", "500 Hz"], "narrow": ["100.3 Hz", "150.3 Hz"]}
    (event,) = spectra(NOISE, interval="49 s", bands=bands)
    assert event["bands"] == {"all": pytest.approx([1, 9], rel=0.03), "narrow": pytest.approx([0.1, 0.9], rel=0.06)}


@pytest.mark.parametrize("frequency", [1000, 1000.5, 1013.3])
def test_a_tone_s_height_wherever_it_falls(frequency):
    signal = 0.98 * np.sin(2 * np.pi * frequency * np.arange(30_000) / 10_000) + 0.1 * NOISE[:30_000, 0]
    (event,) = spectra(signal, 10_000, tone="1 kHz")
    assert event["tone_peak_to_peak"] == [pytest.approx(1.96, rel=0.003)]
    # What is sent is coarser, but has the same power at the same frequency.
    psd = np.array(event["psd"][0])
    assert len(psd) <= 1025
    assert psd.sum() * event["step"] == pytest.approx(signal.var(), rel=0.01)
    assert psd.argmax() * event["step"] == pytest.approx(frequency, abs=event["step"] / 2)


def test_no_segment_spans_a_gap_or_a_missing_sample():
    signal, times = NOISE[:9000, 0] + 1000 * (np.arange(9000) >= 1700), np.arange(9000) / 1000
    times[1700:] += 1
    signal[4000] = np.nan
    events = spectra(Signal(signal, times), bands={"all": ["0 Hz", "500 Hz"]})
    assert [event["bands"]["all"][0] for event in events] == pytest.approx([1, 1, 1], rel=0.15)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"tone": "600 Hz"}, "tone"),
        ({"tone": "1 Hz"}, "segment"),
        ({"segment": "1 ms"}, "segment"),
        ({"bands": {"a": ["9 Hz", "4 Hz"]}}, "bands.a"),
    ],
)
def test_mistakes_name_their_setting(settings, key):
    with pytest.raises(SettingError) as caught:
        spectra(NOISE, **settings)
    assert caught.value.key == key
