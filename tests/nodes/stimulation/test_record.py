"""The stimulator's account of its trains, through crashes, suspends and live changes. All on a virtual clock."""

import json

import pytest

from pulsegate import Context, Train, feed
from pulsegate.cli.terminal import _phrases
from pulsegate.hardware.simulated import SimulatedDevice
from pulsegate.nodes.stimulation.stimulator import Stimulator
from pulsegate.pipeline.caller import NodeCaller

FIRMWARE = {"pulse_width": "500 us", "frequency": "100 Hz"}
VIENNA = {"device": "vienna", "port": "virtual", "options": FIRMWARE, "limits": {"impedance": "3 kohm"}}
VOLTS = Train(**FIRMWARE, amplitude="1.0009 V", shape="triphasic", duration="300 ms")
TRAIN = Train(amplitude="1 mA", pulse_width="100 us", frequency="100 Hz", pulses=50)


class Rig:
    """A stimulator as in a live run, with the device's emulator."""

    def __init__(self, now=0.0, real=False, kept=None, **settings):
        self.node, self.now, self.missed, self.kept = Stimulator(**settings), now, 0.0, {}
        self.node.device.real = real
        self.harness = self.node.device.harness()
        self.harness.now, self.sent = now, {"delivered": [], "log": []}
        context = Context(live=True, kept=kept or {}, restarts=int(bool(kept)), time_missed=lambda: self.missed)
        context.keep = lambda state: setattr(self, "kept", json.loads(json.dumps(state)))
        self.caller = NodeCaller(self.node, context, lambda port, event: self.sent[port].append(event))
        self.caller.open()
        self.caller.act("arm", now)

    def play(self, train, seconds):
        self.caller.deliver("commands", train.command(self.now + 0.1, self.now), self.now)
        end = self.now + 0.1 + seconds
        while (due := self.node.wake_at) is not None and due <= end:
            self.now = max(self.now, due)
            self.harness.advance(self.now)
            self.caller.fire_timer(self.now)
        self.now = end

    def logged(self, kind):
        return [event["reason"] for event in self.sent["log"] if event.kind == kind]


def test_a_cut_train_counts_at_the_amplitude_that_was_really_set():
    rig = Rig(**VIENNA)
    rig.play(VOLTS, 0.105)
    rig.caller.act("disarm", rig.now)
    train, cut = rig.sent["delivered"]
    assert (train["amplitude"], cut["pulses"], cut["upper_bound"]) == (1.0, 11, False)
    assert 1e6 * cut["dose"] == pytest.approx(11 * 3 * 0.5) == rig.node.status()["dose_uC"]  # 1 mA at most


def test_after_a_crash_a_train_counts_until_the_device_is_known_to_be_stopped():
    rig = Rig(**VIENNA)
    rig.play(VOLTS, 1)
    rig.play(VOLTS, 0.1)  # from 1.2 s
    outside, kept = Stimulator(**VIENNA), rig.kept
    _, (_, cut) = outside.after_crash(kept, False, 2.205)
    assert (cut["pulses"], cut["upper_bound"], "may have gone on" in cut["reason"]) == (101, True, True)
    assert kept["status"]["dose_uC"] == pytest.approx(131 * 1.5)
    again = Rig(now=5.205, kept=kept, **VIENNA)
    _, cut = again.sent["delivered"]
    assert (cut["pulses"], cut["reason"]) == (401, "the stimulator crashed")
    assert (again.node.status()["stimuli"], again.node.status()["dose_uC"]) == (2, pytest.approx(431 * 1.5))


@pytest.mark.parametrize(("died", "pulses"), [(0.05, [50, 16]), (-0.2, [])])
def test_a_train_that_only_the_device_had_counts_as_far_as_its_watchdog_allows(died, pulses):
    rig = Rig(device="simulated")
    rig.play(TRAIN, -0.1)
    owed = Stimulator(device="simulated").after_crash(rig.kept, True, died)
    assert [event["pulses"] for _, event in owed] == pulses


def test_the_dose_limit_holds_across_a_restart():
    settings = {"device": "simulated", "limits": {"total_charge": "12 uC"}}
    rig = Rig(**settings)
    rig.play(TRAIN, 1)
    again = Rig(now=5, kept=rig.kept, **settings)
    for _ in range(2):
        again.play(TRAIN, 1)
    assert again.logged("refused") == ["total charge 15 uC is over the limit of 12 uC"]


def test_a_suspend_disarms_and_the_time_asleep_counts():
    rig = Rig(**VIENNA)
    rig.play(VOLTS, 0.105)
    rig.missed += 60
    rig.caller.fire_timer(rig.now)
    assert "the computer was suspended for 60 s" in rig.logged("state")
    assert (rig.sent["delivered"][1]["pulses"], rig.sent["delivered"][1]["upper_bound"]) == (6011, True)
    assert rig.node.status()["state"] != "armed"


def test_a_suspend_in_which_the_clock_runs_on_disarms_a_real_device():
    rig = Rig(real=True, device="simulated")
    rig.play(TRAIN, 20)
    assert rig.node.status()["state"] == "armed"
    rig.now += 60
    rig.play(TRAIN, 1)
    assert (rig.node.status()["state"], rig.node.status()["stimuli"]) == ("disarmed", 1)


def changed_to(train, confirmed=False, start=TRAIN, real=True):
    rig = Rig(real=real, device="simulated")
    rig.node.on_outlook(start.stimulus.charge(), True)
    rig.node.on_outlook(train.stimulus.charge(), confirmed)
    return rig


def played(rig, train, key, count=6):
    for _ in range(count):
        rig.play(train, 6)
    return [event[key] for event in rig.sent["delivered"]]


STRONG = TRAIN.changed(amplitude="10 mA")


def test_a_change_that_more_than_doubles_the_charge_is_ramped_in_train_by_train():
    rig = changed_to(STRONG)
    rig.caller.act("disarm", rig.now)
    played(rig, STRONG, "amplitude")  # trains that are not delivered don't advance it
    rig.caller.act("arm", rig.now)
    expected = [1.5e-3, 2.25e-3, 3.375e-3, 5.0625e-3, 10e-3, 10e-3]
    assert played(rig, STRONG, "amplitude") == pytest.approx(expected)
    assert [pulse.amplitude for pulse in rig.harness.pulses()[::50]] == pytest.approx(expected)
    assert [event["notes"].get("ramp") for event in rig.sent["delivered"]][::4] == [0.15, None]


@pytest.mark.parametrize(
    ("train", "how"), [(STRONG, {"confirmed": True}), (STRONG, {"real": False}), (TRAIN.changed(amplitude="2 mA"), {})]
)
def test_a_confirmed_or_simulated_or_small_step_is_taken_at_once(train, how):
    assert played(changed_to(train, **how), train, "amplitude", 1) == [train.amplitude]


def test_a_ramp_starts_from_nothing_and_from_a_lowered_train():
    rig = changed_to(TRAIN.changed(amplitude="0 mA"), start=STRONG)
    rig.node.on_outlook(STRONG.stimulus.charge(), False)
    assert played(rig, STRONG, "amplitude", 2) == pytest.approx([10e-3 / 16, 15e-3 / 16])


def test_a_train_that_was_running_when_the_amplitude_was_lowered_does_not_excuse_the_way_back():
    rig = changed_to(STRONG, start=STRONG)
    rig.play(STRONG, 0.1)
    rig.node.on_outlook(TRAIN.stimulus.charge(), False)
    rig.play(TRAIN, 1)  # refused, since the strong one is still running
    rig.node.on_outlook(STRONG.stimulus.charge(), False)
    assert played(rig, STRONG, "amplitude", 1) == pytest.approx([10e-3, 1.5e-3])


def test_a_controller_far_below_its_ceiling_is_ramped_from_what_it_gave():
    rig = changed_to(STRONG, start=STRONG)
    rig.play(TRAIN, 1)
    rig.node.on_outlook(STRONG.changed(pulse_width="1 ms").stimulus.charge(), False)
    assert played(rig, TRAIN.changed(pulse_width="1 ms"), "charge", 2) == pytest.approx([5e-6, 7.5e-6, 11.25e-6])


def test_a_device_with_a_fixed_amplitude_ramps_by_pulses_or_refuses(monkeypatch):
    long = TRAIN.changed(pulses=400)
    monkeypatch.setattr(SimulatedDevice, "objection", lambda _, asked: "fixed" if asked.amplitude != 1e-3 else None)
    assert played(changed_to(long), long, "pulses", 4) == [75, 113, 170, 255]
    monkeypatch.setattr(SimulatedDevice, "objection", lambda _, asked: "fixed" if asked != long.stimulus else None)
    rig = changed_to(long)
    assert (played(rig, long, "pulses", 1), "confirm" in rig.logged("refused")[0]) == ([], True)


def test_two_stimulators_on_one_output_share_a_ledger(monkeypatch):
    monkeypatch.setattr(SimulatedDevice, "link", "one port")
    first, second = (Rig(device="simulated", limits={"total_charge": "8 uC"}) for _ in range(2))
    second.node.context.name = "second"
    first.play(TRAIN, 1)
    second.play(TRAIN, 1)
    second.play(TRAIN, 1)
    assert [reason.split()[1] for reason in second.logged("refused")] == ["overlaps", "charge"]


def test_the_dose_of_a_voltage_train_is_marked_unknown_without_an_impedance():
    rig = Rig(**VIENNA | {"limits": {}})
    rig.play(VOLTS, 1)
    own = rig.node.status()
    assert (own["stimuli"], own["dose_uC"], own["dose_is_known"]) == (1, 0.0, False)
    assert list(_phrases(own))[1:4] == ["stimuli 1", "dose unknown", "late 0"]


@pytest.mark.parametrize(
    ("limits", "version", "trains"),
    [({"amplitude": "1.2 V"}, 1, 1), ({"amplitude": "1.2 V"}, 2, 0), ({"amplitude": "0.9 V"}, 1, 0)]
    + [({"charge_per_phase": "0.2 uC", "impedance": "3 kohm"}, version, 0) for version in (1, 2)],
)
def test_in_version_1_a_voltage_limit_is_on_each_electrode_and_charge_limits_hold_in_full(limits, version, trains):
    rig = Rig(**VIENNA | {"limits": limits})
    rig.node.context.version = version
    rig.play(VOLTS, 1)
    assert rig.node.status()["stimuli"] == trains


@pytest.mark.parametrize(("on_beat", "every", "trains"), [(True, 0.1, 50), (False, 0.1, 11), (True, 0.02, 51)])
def test_one_pulse_on_each_beat_of_a_mouse_is_no_continuous_train(on_beat, every, trains):
    node = Stimulator(device="simulated", limits={"duty_cycle": "10.05 %", "duty_window": "10 s"})
    pulse, times = TRAIN.changed(pulses=1), [1 + every * beat for beat in range(round(5 / every))]
    commands = [pulse.command(time + 0.01, time, **{"beat": time} if on_beat else {}) for time in times]
    given = [event.time for event in feed(node, {"commands": commands}, until=7)["delivered"]]
    unbroken = next((n for n in range(1, len(given)) if given[n] - given[n - 1] > 1.5 * every), len(given))
    assert unbroken == trains
