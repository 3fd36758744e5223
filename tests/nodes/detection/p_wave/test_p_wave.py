import numpy as np
import pytest

from benchmarks.labelled import mitdb
from benchmarks.scoring import distance_to_nearest
from pulsegate import Channel, SignalSpec, feed
from pulsegate.nodes.detection.p_wave import PWave
from pulsegate.nodes.detection.qrs import Qrs
from pulsegate.nodes.species import PHYSIOLOGY
from tests.nodes.detection.synthetic_ecg import QRS_AND_T, beat_events, draw, rhythm

RATE = 250
TRUE = rhythm(60)
ECG = draw(TRUE, 60, RATE)


def forecasts(ecg, beats, rate=RATE, chunk=25, species="human", **options):
    return feed(PWave(species=species), {"signal": ecg, "beats": beats}, rate=rate, chunk=chunk, **options)["forecasts"]


@pytest.mark.parametrize(("species", "rate"), [("human", 100), ("human", 2000), ("mouse", 2000)])
def test_forecasts_each_beat_once_and_in_time(species, rate):
    scale, duration = PHYSIOLOGY[species].time_scale, 50 * PHYSIOLOGY[species].resting_interval
    true = rhythm(duration, species)
    events = forecasts(draw(true, duration, rate, species=species), beat_events(true, 0.035 * scale), rate, 25, species)
    assert len(events) > 0.8 * (len(true) - 11)
    coming = true[np.searchsorted(true, [event["after"] for event in events], "right")]
    assert np.all(np.diff(coming) > 0)
    assert [event.time for event in events] == pytest.approx(coming, abs=0.004 * scale)
    assert np.min(coming - [event.known for event in events]) > 0.04 * scale


def test_takes_out_the_known_delay():
    spec = SignalSpec(RATE, (Channel("ECG"),), delay=0.02)
    events = forecasts(ECG, beat_events(TRUE - 0.02, 0.06), specs={"signal": spec})
    assert distance_to_nearest([event.time for event in events], TRUE - 0.02).max() < 0.004


@pytest.mark.parametrize("chunk", [1, 7, [0, 100, 3], None])
def test_chunks_make_no_difference(chunk):
    assert forecasts(ECG, beat_events(TRUE), chunk=chunk) == forecasts(ECG, beat_events(TRUE)) != []


def test_a_forecast_needs_no_sample_after_it_is_known():
    forecast = forecasts(ECG, beat_events(TRUE))[10]
    beats = [beat for beat in beat_events(TRUE) if beat.known <= forecast.known]
    assert forecasts(ECG[: round(forecast.known * RATE) + 1], beats)[-1] == forecast


def test_is_silent_in_atrial_fibrillation():
    true = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.1, 140))
    times = np.arange(120 * RATE) / RATE
    ecg = draw(true, 120, RATE, QRS_AND_T) + 0.06 * np.sin(38 * times + 2 * np.sin(3 * times))
    assert forecasts(ecg, beat_events(true)) == []


@pytest.mark.parametrize("rest", [draw(TRUE, 60, RATE, QRS_AND_T), np.nan, 0], ids=["no P waves", "NaN", "flat"])
def test_falls_silent_when_the_p_waves_go(rest):
    events = forecasts(np.where(np.arange(len(ECG)) < 30 * RATE, ECG, rest), beat_events(TRUE))
    assert 28 < events[-1].time < 30.2


def test_a_real_sinus_rhythm(data):
    record = mitdb(101)
    ecg = record.ecg[: 300 * 360]
    beats = feed(Qrs(), ecg, rate=360)["beats"]
    events = forecasts(ecg, beats, 360, 360)
    assert len(events) > 0.8 * len(beats)
    assert np.median(distance_to_nearest([event.time for event in events], record.beats)) < 0.006
