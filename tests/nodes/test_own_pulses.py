import numpy as np
import pytest

from pulsegate import Event, Train, feed
from pulsegate.nodes.decision.cardiac_gate import CardiacGate
from pulsegate.nodes.detection.heart_rate import HeartRate
from pulsegate.nodes.own_pulses import BeatOrigins, Origin
from pulsegate.nodes.species import PHYSIOLOGY
from tests.nodes.decision.events import TRAIN, beats, logged


def delivered(onset, **changes):
    train = Train(**TRAIN).changed(**changes)
    return Event("train", onset, onset, {"id": str(onset), "train": train.written})


def origins(times, trains, species="human", usual=None):
    judge, found = BeatOrigins(PHYSIOLOGY[species]), []
    detections = [
        Event("beat", time, time + 0.03, {"shape": {"usual": usual, "unusual": 0}}) for time in map(float, times)
    ]
    for event in sorted([*detections, *trains], key=lambda event: event.known):
        if event.kind == "beat":
            found.append(judge.judge(event))
        else:
            judge.pulses.hear(event)
    return found


@pytest.mark.parametrize("lag", [-0.003, 0.002, 0.015])
@pytest.mark.parametrize("usual", [None, False])
def test_detections_at_one_lag_from_the_pulses_of_a_train_are_locked(lag, usual):
    times = 1 + lag + 0.025 * np.array([4, 8, 13, 17, 21, 26, 30]) + np.random.default_rng(0).uniform(0, 0.0005, 7)
    found = origins(times, [delivered(1.0, frequency="40 Hz", duration="5 s")], "mouse", usual)
    assert set(found[2:]) == {Origin.STIMULUS}
    assert usual is None or Origin.HEART not in found


def test_an_artifact_that_looks_like_a_qrs_is_locked_from_its_second_time():
    onsets = np.arange(1, 8) * 0.8
    found = origins(onsets + 0.04, [delivered(onset, pulses=1) for onset in onsets], usual=True)
    assert set(found[1:]) == {Origin.STIMULUS}


@pytest.mark.parametrize(("species", "frequency"), [("human", 25), ("human", 100), ("mouse", 20), ("mouse", 40)])
def test_a_living_heart_counts_throughout_a_train(species, frequency):
    intervals = PHYSIOLOGY[species].resting_interval * np.random.default_rng(1).normal(1, 0.03, 60)
    train = delivered(0.0, frequency=f"{frequency} Hz", duration="60 s")
    assert set(origins(np.cumsum(intervals), [train], species, usual=True)) == {Origin.HEART}


def test_discounted_beats_do_not_make_the_next_ones_look_early():
    judge = BeatOrigins(PHYSIOLOGY["human"])
    judge.pulses.hear(delivered(0.0, duration="60 s"))
    shapes = [{"usual": number not in (6, 8, 10), "unusual": 0} for number in range(20)]
    found = [judge.judge(Event("beat", 0.853 * i, 0.853 * i, {"shape": shape})) for i, shape in enumerate(shapes)]
    assert set(found[11:]) == {Origin.HEART}


def test_pulses_that_were_cut_make_no_artifacts():
    cut = Event("train_cut", 1.1, 1.1, {"id": "1.0", "pulses": 3})
    train = delivered(1.0, frequency="25 Hz", duration="9 s")
    assert set(origins([2, 3, 4, 5], [train, cut], usual=False)) == {Origin.HEART}


def test_a_labs_own_events_need_neither_a_written_train_nor_our_kind_of_shape():
    judge = BeatOrigins(PHYSIOLOGY["human"])
    judge.pulses.hear(Event("train", 1, 1, {"duration": 0.5}))
    assert judge.pulses.reaching(1.55, 1.55)
    assert judge.judge(Event("beat", 1.2, 1.2, {"shape": "round"})) is Origin.HEART


def self_triggering():
    """A heart that stops at 25 s, and a pulse every 450 ms from then on, each of them detected."""
    pulses = 25 + 0.45 * np.arange(1, 20)
    detections = beats([*np.linspace(1, 25, 29), *(pulses + 0.01)])
    return {"beats": detections, "stimuli": [delivered(pulse, pulses=1) for pulse in pulses]}


def test_artifacts_trigger_no_gate():
    out = feed(CardiacGate(offset="450 ms", train=TRAIN), self_triggering())
    targets = [event["target"] for event in out["commands"] if event.kind == "train"]
    assert max(targets) == pytest.approx(25.45)
    assert "locked to the stimulus" in logged(out, "withheld", "reason")


def test_artifacts_feed_no_heart_rate_to_a_controller():
    assert feed(HeartRate(), self_triggering())["rate"][-1].time == 25
