import numpy as np
import pytest

from pulsegate import Context, Event, SettingError, Train, feed
from pulsegate.nodes.decision.protocol import Protocol
from tests.nodes.decision.events import TRAIN, delivered, logged, onsets


def every(period, count, burst=(0,)):
    return (np.arange(count)[:, None] * period + burst).ravel()


@pytest.mark.parametrize(
    ("preset", "trains", "pulse_times", "width", "microcoulombs", "net"),
    [
        ("A01", 5, every(0.05, 600), 0.5e-3, 150, 150),
        ("A02", 5, every(0.05, 600), 0.5e-3, 300, 300),
        ("A03", 5, every(0.05, 600), 0.5e-3, 150, 0),
        ("A04", 5, every(0.05, 600), 0.5e-3, 300, 0),
        ("A05", 5, every(0.1, 300), 0.5e-3, 75, 75),
        ("A06", 5, every(0.025, 1200), 0.5e-3, 300, 300),
        ("A07", 5, every(0.05, 600), 1e-3, 300, 300),
        ("B01", 1, every(1, 60), 0.5e-3, 0.0012, 0.0012),
        ("B02", 1, every(1, 60, every(0.02, 5)), 0.5e-3, 0.006, 0.006),
        ("B03", 1, every(1, 60, every(0.005, 5)), 0.5e-3, 0.006, 0.006),
        ("SPARC", 1, every(0.5, 120, every(0.009, 20)), 0.3e-3, 720, 0),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_presets_pulses_timing_and_charge(preset, trains, pulse_times, width, microcoulombs, net):
    given = delivered(feed(Protocol(preset=preset, baseline="10 s"))["commands"], allow_unbalanced=True)
    assert [train["onset"] for train in given] == [10 + 330 * i for i in range(trains)]
    for train in given:
        stimulus = Train(**train["train"]).stimulus
        phases = stimulus.phases()
        np.testing.assert_allclose(stimulus.pulses.onsets, pulse_times, atol=1e-9, rtol=0)
        assert (train["pulses"], set(phases.durations)) == (len(pulse_times), {width})
        assert train["charge"] * 1e6 == pytest.approx(microcoulombs)
        assert phases.durations @ phases.levels[:, 0] * 1e6 == pytest.approx(net, abs=1e-9)


def test_a_preset_is_overridden_setting_by_setting():
    settings = Protocol(preset="a01", count=2, train={"amplitude": "0.2 mA"}).settings
    assert (settings.count, settings.rest, settings.train.amplitude, settings.train.frequency) == (2, 300, 0.0002, 20)
    with pytest.raises(SettingError, match="Did you mean 'SPARC'"):
        Protocol(preset="spark")


def test_blocks_hold_each_condition_once_in_fixed_or_seeded_order():
    def order(**settings):
        conditions = {name: {"amplitude": f"{i + 1} mA"} for i, name in enumerate("abc")}
        given = delivered(
            feed(Protocol(train=TRAIN, rest="1 s", count=6, conditions=conditions, **settings))["commands"]
        )
        assert all(train["amplitude"] == ("abc".index(train["notes"]["condition"]) + 1) / 1000 for train in given)
        return "".join(train["notes"]["condition"] for train in given)

    shuffled = order(order="random")
    assert order() == "abc" * 6 != shuffled == order(order="random") != order(order="random", seed=1)
    assert all(sorted(shuffled[i : i + 3]) == list("abc") for i in range(0, 18, 3))


def test_trains_without_a_rest_keep_their_frequency():
    out = feed(Protocol(train=TRAIN | {"pulses": 1, "frequency": "20 Hz"}, count=30))
    np.testing.assert_allclose(np.diff(onsets(out)), [0.05] * 29)


def test_each_random_train_differs():
    train = TRAIN | {"random": {"period": ["2 ms", "50 ms"], "seed": 7}}
    commands = feed(Protocol(train=train, rest="1 s", count=3))["commands"]
    assert [command["train"]["random"]["seed"] for command in commands] == [7, 8, 9]


def test_it_starts_when_armed_and_pauses_when_disarmed():
    states = [Event("state", t, t, {"state": s}) for t, s in ((5, "armed"), (9.5, "disarmed"), (20, "armed"))]
    out = feed(Protocol(train=TRAIN, baseline="2 s", rest="1.9 s", count=4), {"stimulator": states}, until=99)
    np.testing.assert_allclose(onsets(out), [7, 9, 20.1, 22.1])


def test_triggers_by_hand_respect_the_baseline_the_rest_and_the_count():
    node = Protocol(train=TRAIN, trigger="manual", baseline="1 s", rest="2 s", count=2, finish=False)
    out = feed(node, at=dict.fromkeys([0.5, 2, 3, 5, 9], "trigger"))
    np.testing.assert_allclose(onsets(out), [2.1, 5.1])
    assert logged(out, "withheld", "reason") == ["resting", "resting", "the protocol is complete"]


def test_only_the_named_marker_triggers_and_only_while_fresh():
    markers = [Event("marker", t, known, {"value": v}) for t, known, v in ((1, 1.01, 7.0), (2, 2, 8.0), (3, 9, 7.0))]
    out = feed(Protocol(train=TRAIN, trigger="marker", marker=7, offset="50 ms", count=9), markers)
    assert (onsets(out).tolist(), logged(out, "withheld", "reason")) == ([1.05], ["stale data"])


def test_a_change_during_a_train_waits_for_the_next():
    change = {"train.amplitude": "1 mA", "train.frequency": "10 Hz"}
    out = feed(Protocol(preset="A01", count=2), at={10: change}, until=999)
    given = delivered(out["commands"], allow_unbalanced=True)
    assert [(train["amplitude"], train["pulses"]) for train in given] == [(0.0005, 600), (0.001, 300)]


def test_a_change_that_a_condition_would_override_is_refused():
    conditions = {"low": {"amplitude": "0.2 mA"}, "high": {"amplitude": "2 mA"}}
    old = Protocol(train=TRAIN, conditions=conditions)
    zeroed = Protocol(train=TRAIN | {"amplitude": "0 mA"}, conditions=conditions)
    narrowed = Protocol(train=TRAIN | {"pulse_width": "100 us"}, conditions=conditions)
    zeroed.context = narrowed.context = Context(name="protocol")
    narrowed.check_change(old.settings)
    with pytest.raises(SettingError, match="'low' would keep its own amplitude"):
        zeroed.check_change(old.settings)


def test_a_change_reaches_a_train_that_was_asked_for_but_has_not_begun():
    node = Protocol(train=TRAIN, trigger="manual", offset="5 s")
    out = feed(node, at={1: "trigger", 3: {"train.amplitude": "0.1 mA"}}, until=9)
    assert [train["amplitude"] for train in delivered(out["commands"])] == [pytest.approx(1e-4)]


def test_version_2_refuses_a_trigger_on_any_marker():
    objections = [list(Protocol(train=TRAIN, trigger="marker", marker=m).objections(None)) for m in (None, "go")]
    assert [len(found) for found in objections] == [1, 0]
