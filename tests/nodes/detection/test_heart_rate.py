from dataclasses import replace

import numpy as np
import pytest

from benchmarks.labelled import mitdb
from pulsegate import feed
from pulsegate.nodes.detection.heart_rate import HeartRate
from tests.nodes.detection.synthetic_ecg import beat_events, rhythm


def rates(intervals, **settings):
    """One event for each interval."""
    return feed(HeartRate(**settings), beat_events(np.cumsum([1, *intervals])))["rate"][1:]


def test_rate_and_variability_of_a_sinus_rhythm():
    intervals = np.diff(rhythm(50))
    events = rates(intervals)
    assert [event["bpm"] for event in events] == pytest.approx(60 / intervals)
    assert events[5]["rmssd"] is events[5]["sdnn"] is None
    assert events[-1]["sdnn"] == pytest.approx(np.std(intervals, ddof=1))
    assert events[-1]["rmssd"] == pytest.approx(np.sqrt(np.mean(np.diff(intervals) ** 2)))


def test_variability_forgets_what_has_left_the_window():
    intervals = [*np.diff(rhythm(30)), *[0.85] * 30]
    assert rates(intervals, window="20 s")[-1]["sdnn"] == pytest.approx(0, abs=1e-6)
    assert rates(intervals, window="60 s")[-1]["sdnn"] > 0.01


@pytest.mark.parametrize(
    ("odd", "ectopic"),
    [([0.5, 1.1], 1), ([0.6, 0.85], 1), ([0.5, 0.45, 1.3], 2), ([1.6], 0), ([0.5, 1.1] * 10, 10)],
    ids=["ventricular", "atrial", "couplet", "missed beat", "bigeminy"],
)
def test_odd_intervals_are_left_out(odd, ectopic):
    events = rates([*[0.8] * 20, *odd, *[0.8] * 5])
    assert sum(event["ectopic"] for event in events) == ectopic
    assert [event["bpm"] is None for event in events] == [False] * 20 + [True] * len(odd) + [False] * 5
    assert [event["smoothed_bpm"] for event in events] == pytest.approx([75] * len(events))
    assert [events[-1]["rmssd"], events[-1]["sdnn"]] == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize(("factor", "left_out"), [(0.7, 0), (0.45, 1), (1.4, 2), (2, 2)])
def test_a_lasting_change_is_followed(factor, left_out):
    events = rates([0.11] * 30 + [0.11 / factor] * 10, species="mouse")[30:]
    assert events[left_out]["bpm"] == pytest.approx(factor * 60 / 0.11)
    assert events[5]["smoothed_bpm"] == pytest.approx(factor * 60 / 0.11, rel=0.05)


def test_a_dogs_sinus_arrhythmia_is_not_ectopic():
    events = rates([0.5, 0.52, 0.7, 1.0, 0.85, 0.58] * 10, species="dog")
    assert all(event["bpm"] and not event["ectopic"] for event in events)


def test_late_beats_count_and_an_interval_across_a_gap_does_not():
    beats = beat_events([1, 2, 3, 4.2, 5.2])
    beats[2] = replace(beats[2], data={**beats[2].data, "late": True})
    beats[3] = replace(beats[3], data={**beats[3].data, "interval": None})
    events = feed(HeartRate(), beats)["rate"]
    assert [event["bpm"] for event in events] == [None, 60, 60, None, pytest.approx(60)]
    assert [(event.time, event.known) for event in events] == [(beat.time, beat.known) for beat in beats]


@pytest.mark.parametrize("number", [100, 119])
def test_flags_the_labelled_ectopic_beats(data, number):
    record = mitdb(number)
    flagged = np.array([event["ectopic"] for event in feed(HeartRate(), beat_events(record.beats))["rate"]])
    assert flagged[record.symbols != "N"].mean() > 0.9
    assert flagged[record.symbols == "N"].mean() < 0.01
