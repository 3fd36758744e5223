import numpy as np
import pytest

from pulsegate import Channel, Event, SettingError, SignalSpec, feed
from pulsegate.nodes.decision.threshold_gate import ThresholdGate
from tests.nodes.decision.events import TRAIN, delivered, logged

TIMES = np.arange(1000) / 100
WOBBLE = np.where(TIMES < 1, 0, 1 + 0.05 * (-1) ** np.arange(1000))


def causes(signal, chunk=1, unit="mV", **settings):
    spec = SignalSpec(100, (Channel("x", unit),))
    out = feed(ThresholdGate(train=TRAIN, **settings), signal, specs={"signal": spec}, chunk=chunk)
    return [round(event["notes"]["cause"], 2) for event in out["commands"] if event.kind == "train"]


@pytest.mark.parametrize("chunk", [1, 7, [3, 0, 20]])
def test_hysteresis_keeps_a_wobble_from_firing_again(chunk):
    assert causes(WOBBLE, chunk, above=1, hysteresis=0.2) == [1.0]
    assert causes(WOBBLE, chunk, above=1, refractory="3 s") == [1.0, 4.1, 7.2]


def test_below_and_a_level_in_volts():
    assert causes(-WOBBLE, below="-900 uV") == [1.0]
    with pytest.raises(SettingError, match="not a voltage"):
        causes(WOBBLE, unit="counts", above="1 mV")


def test_missing_or_stale_samples_start_nothing():
    assert causes(np.tile([np.nan, np.inf], 100), above=1) == []
    assert causes(WOBBLE, chunk=None, above=0.5) == []


def test_during_a_state_it_repeats_and_stops_with_it():
    states = [Event("state", t, t, {"state": "full" if 2 <= t < 7.25 else "empty"}) for t in np.arange(40) / 4]
    node = ThresholdGate(train=TRAIN | {"duration": "1.5 s"}, state="full", when="during", refractory="0.5 s")
    trains = delivered(feed(node, states)["commands"])
    assert [(round(train["onset"], 3), train["pulses"]) for train in trains] == [
        (2.02, 150),
        (4.02, 150),
        (6.02, 124),
    ]


def test_a_field_of_events_and_the_refractory_time():
    rates = [Event("heart_rate", t, t, {"bpm": bpm}) for t, bpm in enumerate([70, 95, 70, 95, None, 95])]
    out = feed(ThresholdGate(train=TRAIN, field="bpm", above=90, refractory="3 s"), rates)
    assert ([event.time for event in out["commands"]], logged(out, "withheld", "reason")) == ([1, 5], ["refractory"])


def test_long_chunks_are_not_stale_though_the_source_declares_no_block():
    values = np.zeros(600)
    values[422] = 1  # early in a chunk of 0.6 s
    assert causes(values, 60, above=0.5) == [4.22]
