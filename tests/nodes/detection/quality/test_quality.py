from dataclasses import replace

import numpy as np
import pytest

from pulsegate import Channel, Event, Signal, SignalSpec, feed
from pulsegate.nodes.detection.qrs import Qrs
from pulsegate.nodes.detection.quality import Quality
from pulsegate.nodes.species import PHYSIOLOGY
from tests.nodes.detection.synthetic_ecg import NORMAL, VENTRICULAR, beat_events, draw, rhythm

RATE = 250
TRUE = rhythm(60)
ECG = draw(TRUE, 60, RATE)
TIMES = np.arange(len(ECG)) / RATE
BEATS = beat_events(TRUE)
INVERTED = [(offset, width, -height) for offset, width, height in NORMAL]


def judged(samples, beats=BEATS, rate=RATE, species="human", chunk=25, **options):
    node = Quality(species=species)
    return feed(node, {"signal": samples, "beats": beats}, rate=rate, chunk=chunk, **options)["quality"]


def reasons(events):
    return [event["reason"] for event in events if event["beat"]]


@pytest.mark.parametrize(("species", "rate"), [("human", 100), ("human", 5000), ("dog", 500), ("mouse", 1000)])
def test_clean_beats_are_good_soon_after_r(species, rate):
    scale, duration = PHYSIOLOGY[species].time_scale, 30 * PHYSIOLOGY[species].resting_interval
    true = rhythm(duration, species)
    events = judged(draw(true, duration, rate, species=species) + 9, beat_events(true, 0.035 * scale), rate, species)
    assert [event.time for event in events] == list(true)
    assert reasons(events) == ["learning"] * 5 + [""] * (len(true) - 5)
    assert all(event["good"] and event["correlation"] > 0.97 for event in events[5:])
    assert max(event.known - event.time for event in events) <= 0.06 * scale


def test_late_beats_get_no_verdict(toy_ecg):
    ecg, rate = toy_ecg
    beats = feed(Qrs(), ecg, rate=rate)["beats"]
    verdicts = [event for event in judged(ecg, beats, rate) if event["beat"]]
    assert [event.time for event in verdicts] == [beat.time for beat in beats if not beat["late"]]


def test_one_ectopic_beat_costs_only_itself():
    true = TRUE.copy()
    true[30] -= 0.3
    ecg = draw(np.delete(true, 30), 60, RATE) + draw(true[30:31], 60, RATE, VENTRICULAR, noise=0)
    assert reasons(judged(ecg, beat_events(true)))[28:33] == ["", "", "unlike template", "", ""]


def test_bigeminy_teaches_the_normal_shape():
    normal = np.arange(0.5, 58, 1.6)
    ecg = draw(normal, 60, RATE) + draw(normal + 0.55, 60, RATE, VENTRICULAR, noise=0)
    events = judged(ecg, beat_events(np.sort([*normal, *normal + 0.55])))
    assert all(event["good"] for event in events[20::2])
    assert not any(event["good"] for event in events[1::2])


def test_noise_holds_until_good_beats_return():
    burst = (TRUE[30] - 0.4 < TIMES) & (TRUE[34] + 0.4 > TIMES)
    found = reasons(judged(ECG + burst * np.sin(50 * TIMES)))
    assert set(found[30:35]) <= {"noisy", "unlike template"}
    assert found[35:38] == ["recovering", "recovering", ""]


def test_a_beat_out_of_time_must_be_cleaner():
    wobbly = 0.12 * np.sin(35 * TIMES) * (TIMES > 20)
    early = TRUE.copy()
    early[40] -= 0.2
    assert reasons(judged(draw(TRUE, 60, RATE) + wobbly))[40] == ""
    assert reasons(judged(draw(early, 60, RATE) + wobbly, beat_events(early)))[40] == "noisy"


DURING = (TIMES >= 30) & (TIMES < 35)
FAULTS = {
    "constant": (np.where(DURING, ECG[30 * RATE], ECG), "flat line", 30.9),
    "dying away": (np.where(DURING, 0.02 * np.exp(-2.2 * np.abs(TIMES - 30)), ECG), "flat line", 34),
    "rail": (np.where(DURING, 4, ECG), "clipping", 30.03),
    "NaN": (np.where(DURING, np.nan, ECG), "no signal", 30),
    "gap": (Signal(ECG[~DURING], TIMES[~DURING]), "no signal", 35),
}
OUTSIDE = beat_events(TRUE[(TRUE < 29.9) | (TRUE > 35.3)])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_told_without_a_beat_and_holds(fault):
    samples, reason, by = FAULTS[fault]
    events = judged(samples, OUTSIDE)
    (alarm,) = (event for event in events if not event["beat"])
    assert alarm.data == {"good": False, "reason": reason, "correlation": None, "beat": False}
    assert 30 <= alarm.known <= by
    assert reasons(event for event in events if event.time > 35.3)[:3] == ["recovering", "recovering", ""]


def test_clipped_r_peaks_are_poor():
    assert set(reasons(judged(np.where(TIMES > 30, np.minimum(ECG, 0.3), ECG)))[-20:]) <= {
        "clipping",
        "unlike template",
    }


def test_a_coarse_converter_is_not_clipping():
    assert set(reasons(judged(np.round(40 * draw(TRUE, 60, 2000, noise=0)), rate=2000))[5:]) == {""}


def test_a_bedside_monitors_rounded_pulses_are_not_clipping(data):
    pleth = np.loadtxt(data / "cardiorespiratory" / "bidmc_01_Signals.csv", delimiter=",", skiprows=1, usecols=2)
    assert judged(pleth, [], 125) == []
    assert [event["reason"] for event in judged(np.minimum(pleth, 0.5), [], 125)].count("clipping") > 300


def test_follows_slow_change_and_a_new_gain():
    share = TIMES / 60
    other = draw(TRUE, 60, RATE, [(0, 0.01, 0.6), (0.025, 0.01, -0.8)])
    assert set(reasons(judged((1 - share) * ECG + share * other))[5:]) == {""}
    assert reasons(judged(np.where(TRUE[30] - 0.3 > TIMES, ECG, ECG / 10)))[30:33] == ["unlike template", "", ""]


def test_relearns_after_a_lasting_change_and_at_once_on_calibrate():
    ecg = draw(TRUE[:30], 60, RATE) + draw(TRUE[30:], 60, RATE, INVERTED, noise=0)
    found = reasons(judged(ecg))
    assert set(found[30:46]) == {"unlike template"}
    assert set(found[50:]) == {""}
    assert reasons(judged(ecg, at={TRUE[30] - 0.2: "calibrate"}))[29:36] == ["", *["learning"] * 5, ""]


@pytest.mark.parametrize("chunk", [1, 13, [0, 700, 2], None])
@pytest.mark.parametrize("wait", [0.01, 0.2])
def test_chunks_and_order_of_arrival_make_no_difference(chunk, wait):
    samples = FAULTS["NaN"][0]
    events = judged(samples, beat_events(TRUE, wait), chunk=chunk, at={45.0: "calibrate"})
    expected = judged(samples, beat_events(TRUE, wait), at={45.0: "calibrate"})
    assert sorted(events, key=lambda event: event.time) == sorted(expected, key=lambda event: event.time)
    assert reasons(events) == reasons(judged(samples, at={45.0: "calibrate"}))


def test_a_beat_whose_samples_never_come_is_poor():
    assert reasons(judged(ECG[: round(TRUE[20] * RATE)], BEATS[:21]))[-2:] == ["", "no signal"]


def test_ppg_is_judged_on_the_cycle_before_and_adds_no_wait():
    ppg = draw(TRUE, 60, RATE, [(0.17, 0.06, 1), (0.38, 0.08, 0.4)])
    ppg += ((TRUE[40] < TIMES) & (TRUE[44] > TIMES)) * np.sin(19 * TIMES)
    beats = [
        replace(
            beat, time=beat.time - 0.22, data={**beat.data, "signal": "ppg", "foot": beat.time - 0.02, "peak": None}
        )
        for beat in beat_events(TRUE + 0.02, 0.1)
    ]
    spec = SignalSpec(RATE, (Channel("II", type="ECG"), Channel("pleth", type="PPG")), delay=0.02)
    events: list[Event] = judged(np.column_stack([ECG, ppg]), beats, specs={"signal": spec})
    assert [(event.time, event.known) for event in events] == [(beat.time, beat.known) for beat in beats]
    assert [index for index, event in enumerate(events) if index > 8 and not event["good"]] == list(range(41, 47))
