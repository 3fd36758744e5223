import numpy as np
import pytest

from pulsegate import Context, Event, SettingError, Train, feed
from pulsegate.hardware.device import Fault
from pulsegate.hardware.simulated import SimulatedDevice
from pulsegate.nodes.decision.cardiac_gate import CardiacGate
from pulsegate.nodes.stimulation.stimulator import Stimulator
from tests.nodes.decision.events import TRAIN, beats, logged

SHORT = Train(**TRAIN)
LONG = SHORT.changed(duration="5 s")


class RealDevice(SimulatedDevice):
    real = True


def stimulator(device=None, **settings):
    node = Stimulator(device="simulated", **settings)
    node.device = device or node.device
    return node


def run(commands, node=None, at=None, **inputs):
    return feed(node or stimulator(), {"commands": commands, **inputs}, at=at, until=30)


def given(out):
    return [(event.kind, round(event.time, 4), event["pulses"]) for event in out["delivered"]]


def test_a_train_starts_at_its_target_not_when_it_is_asked_for():
    out = run([SHORT.command(1.15, 1.04, beat=1.0)])
    assert given(out) == [("train", 1.15, 10)]
    assert (out["delivered"][0]["charge"], out["delivered"][0]["notes"]) == (pytest.approx(1e-6), {"beat": 1.0})


def test_late_commands_are_dropped_and_counted():
    node = stimulator()
    assert given(run([SHORT.command(1.0, 1.0), SHORT.command(1.5, 2.0)], node)) == []
    assert (node.status()["late"], node.status()["stimuli"]) == (2, 0)


def test_an_expired_command_is_dropped_although_its_target_is_still_ahead():
    node = stimulator()
    node.context = Context()
    node.open({})
    list(node.on_timer(0))
    (_, dropped), *_ = node.on_event("commands", SHORT.command(5.0, 1.0), 2.0)
    assert (dropped.kind, "expired" in dropped["reason"]) == ("late", True)


def test_beyond_a_limit_it_refuses_with_the_numbers_and_never_clamps():
    out = run([SHORT.changed(amplitude="3 mA").command(2, 1)], stimulator(limits={"amplitude": "2 mA"}))
    assert (given(out), logged(out, "refused", "reason")) == ([], ["amplitude 3 mA is over the limit of 2 mA"])


def test_a_train_can_be_cancelled_cut_or_moved_but_never_given_twice():
    out = run(
        [
            *(SHORT.command(1, 0.5, "a"), Train.cancel("a", 0.9, "no reason")),
            *(LONG.command(2, 1.5, "b"), Train.cancel("b", 2.505)),
            *(SHORT.command(4, 3, "c"), SHORT.command(3.8, 3.5, "c"), SHORT.command(4.2, 3.85, "c")),
            SHORT.command(6, 5, "c"),
        ]
    )
    assert given(out) == [("train", 2, 500), ("train_cut", 2.505, 51), ("train", 3.8, 10)]
    assert logged(out, "cancelled", "reason") == ["no reason"]
    assert logged(out, "refused", "reason") == ["this train has already started"] * 2


def altered(**fields):
    return Event("train", 2, 2, {**SHORT.command(20, 2).data, **fields})


@pytest.mark.parametrize(
    "command",
    [
        Event("launch", 2, 2, {"id": "x"}),
        Event("train", 2, 2),
        altered(target=float("nan")),
        altered(target=None),
        altered(target="20"),
        altered(extra=1),
        altered(train=None),
        altered(train=TRAIN | {"amplitude": "nan mA"}),
        altered(train=TRAIN | {"amplitude": 0.5}),
        altered(train=TRAIN | {"boost": True}),
    ],
)
def test_a_malformed_command_ends_the_running_train_and_is_a_fault(command):
    out = run([LONG.command(1.005, 0.5), command, SHORT.command(10, 9)])
    assert given(out) == [("train", 1.005, 500), ("train_cut", 2, 100)]
    assert logged(out, "state", "state")[:2] == ["armed", "fault"]


def test_a_real_device_delivers_only_between_arm_and_disarm():
    commands = [SHORT.command(time + 0.5, time) for time in range(1, 8)]
    out = run(commands, stimulator(RealDevice()), at={2.2: "arm", 4.2: "disarm", 5.9: "stop", 6.2: "arm"})
    assert given(out) == [("train", 3.5, 10)]
    assert logged(out, "state", "state") == ["disarmed", "armed", "disarmed"]


def test_after_a_restart_even_the_simulated_device_stays_disarmed():
    node = stimulator()
    node.context = Context(restarts=1)
    node.open({})
    assert [event["state"] for _, event in node.on_timer(5)] == ["disarmed"]


def test_a_devices_own_fault_needs_the_operator():
    class Tripping(SimulatedDevice):
        tripped = False

        def poll(self, now):
            trips, self.tripped = now >= 2 and not self.tripped, now >= 2
            return [*super().poll(now), *[Fault("compliance")] * trips]

    out = run([LONG.command(1, 0.5), SHORT.command(4, 3), SHORT.command(6, 5)], stimulator(Tripping()), at={4.5: "arm"})
    assert [(kind, round(time)) for kind, time, _ in given(out)] == [("train", 1), ("train_cut", 2), ("train", 6)]


def verdict(time, good, beat=True):
    return Event("quality", time, time, {"good": good, "reason": "" if good else "noisy", "beat": beat})


def fault(time, active):
    return Event("fault", time, time, {"name": "lead off", "active": active})


def rhythm(*intervals):
    return beats(np.cumsum([*[0.8] * 7, *intervals, *[0.8] * 30]), lateness=0)


@pytest.mark.parametrize(
    ("inputs", "cut_at", "reason"),
    [
        ({"beats": rhythm(*[1.5] * 4)}, 8.6, "under the floor of 50 bpm"),
        ({"beats": rhythm(*[0.3] * 18)}, 6.2, "over the ceiling of 150 bpm"),
        ({"beats": rhythm(6)}, 7.6, "no beats for 2 s"),
        ({"quality": [verdict(t, good=not 5 < t < 12) for t in range(20)]}, 8, "poor signal: noisy"),
        ({"quality": [verdict(1, True), verdict(6, False, beat=False), verdict(12, True)]}, 6, "poor signal"),
        ({"faults": [fault(7, True), fault(12, False)]}, 7, "lead off"),
    ],
)
def test_an_interlock_ends_the_running_train_holds_the_next_and_lets_go(inputs, cut_at, reason):
    rates = {"heart_rate_floor": "50 bpm", "heart_rate_ceiling": "150 bpm"} if "beats" in inputs else {}
    commands = [LONG.command(5, 4.5), SHORT.command(10.6, 10.5), SHORT.command(18, 17)]
    out = run(commands, stimulator(interlocks=rates), **inputs)
    expected = [("train", 5), ("train_cut", pytest.approx(cut_at, abs=0.001)), ("train", 18)]
    alarmed = "beats" in inputs  # an alarm lets go only after 30 s
    assert [train[:2] for train in given(out)] == expected[: 2 if alarmed else 3]
    assert reason in out["delivered"][1]["reason"]
    assert ("alarm: " if alarmed else reason) in logged(out, "refused", "reason")[0]


def test_one_ectopic_beat_trips_nothing():
    inputs = {"beats": rhythm(0.3, 1.3), "quality": [verdict(t, good=t != 6) for t in range(20)]}
    node = stimulator(interlocks={"heart_rate_floor": "50 bpm", "heart_rate_ceiling": "150 bpm"})
    assert given(run([LONG.command(5, 4.5)], node, **inputs)) == [("train", 5, 500)]


def test_a_known_delay_is_compensated():
    device = SimulatedDevice()
    asked, schedule = [], device.schedule
    device.schedule = lambda id, stimulus, onset, now: (asked.append(onset), schedule(id, stimulus, onset, now))
    out = run([SHORT.command(2, 1), SHORT.command(3.01, 3)], stimulator(device, delay="20 ms"))
    assert (asked, given(out), len(logged(out, "late", "id"))) == ([1.98], [("train", 2, 10)], 1)


@pytest.mark.parametrize(
    ("node", "words"),
    [
        (stimulator(RealDevice(), limits={"amplitude": "1 mA"}), "Add: pulse_width, frequency, train_length"),
        (stimulator(interlocks={"heart_rate_floor": "40 bpm"}), "this needs beats"),
        (stimulator(delay="20 ms"), "needs each train 20.5 ms ahead"),
    ],
)
def test_check_refuses_what_it_can_already_see(node, words):
    node.context = Context()
    with pytest.raises(SettingError, match=words):
        node.check({"gate": CardiacGate(offset="150 ms", train=TRAIN)})
