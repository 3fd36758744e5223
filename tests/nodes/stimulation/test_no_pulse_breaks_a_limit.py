"""No sequence of commands, settings and faults makes the delivered pulses break a limit.

The oracle below looks only at the phases that the device played, and shares no code with the guard.
"""

import math
from contextlib import suppress

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from pulsegate import Context, Event, SettingError
from pulsegate.hardware.device import Ended, Started
from pulsegate.hardware.simulated import SimulatedDevice
from pulsegate.nodes.stimulation.stimulator import Stimulator
from pulsegate.pipeline.caller import NodeCaller
from pulsegate.pipeline.streams import Stream

AREA_CM2, WINDOW, SLACK = 0.001, 1.0, 1 + 1e-6
UNITS = {
    "amplitude": ("A", [1e-3, 2e-3]),
    "pulse_width": ("s", [2e-4, 5e-4]),
    "frequency": ("Hz", [50, 200]),
    "train_length": ("s", [0.1, 0.3]),
    "charge_per_phase": ("C", [2e-7, 5e-7]),
    "charge_density": ("uC/cm2", [150, 400]),
    "net_charge": ("C", [5e-7, 2e-6]),
    "duty_cycle": ("%", [15, 40]),
    "total_charge": ("C", [3e-6, 2e-5]),
}


def mostly(usual, *others):
    return st.sampled_from([usual] * 3 * len(others) + list(others))


LIMITS = st.fixed_dictionaries(
    {name: mostly(None, *values) for name, (_, values) in UNITS.items()}
    | {"shannon_k": mostly(3.0, 1.5, 2.0), "allow_unbalanced": st.booleans()}
)
TRAINS = st.fixed_dictionaries(
    {
        "amplitude": mostly("0.5 mA", "1 mA", "-1.5 mA", "3 mA"),
        "pulse_width": mostly("200 us", "400 us", "1 ms"),
        "frequency": mostly("50 Hz", "100 Hz", "300 Hz"),
        "duration": mostly("90 ms", "20 ms", "400 ms"),
        "shape": mostly("biphasic", "monophasic", "alternating", "triphasic"),
        "polarity": mostly("cathodic", "cathodic", "anodic"),
        "ratio": mostly(1, 1, 0.3, 3),
        "burst": mostly(None, {"pulses": 2, "period": "23 ms"}),
        "ramp_up": mostly("0 s", "50 ms"),
        "random": mostly(None, {"period": ["3 ms", "90 ms"]}, {"pulse_width": ["50 us", "1.1 ms"]}),
    }
)
IDS = st.integers(0, 40).map(str)


def written(limits):
    values = {name: value and f"{value} {UNITS[name][0]}" for name, value in limits.items() if name in UNITS}
    return limits | values | {"electrode_area": f"{AREA_CM2} cm2", "duty_window": f"{WINDOW} s"}


def judge(trains, forbidden):
    """`trains` holds, in order of onset, the limits in force and the phases played."""
    dose, previous_pulse, previous_end, spans = 0.0, -math.inf, -math.inf, []
    for limits, (starts, durations, levels, pulse) in trains:
        most = {name: math.inf if value is None else value * SLACK for name, value in limits.items()}
        leading = np.flatnonzero(np.diff(pulse, prepend=-1))
        charges = levels * durations[:, None]
        microcoulombs = np.abs(charges).max() * 1e6
        net = np.abs(np.cumsum(charges, axis=0)[[*(leading[1:] - 1), -1]]).max()
        end = starts[-1] + durations[-1]
        dose += np.abs(charges[leading] if levels.shape[1] == 1 else charges).max(axis=1).sum()  # each of three leads
        spans.append((starts[0], end))
        assert starts[0] >= previous_end
        assert np.abs(levels).max() <= most["amplitude"]
        assert durations.max() <= most["pulse_width"]
        assert np.diff([previous_pulse, *starts[leading]]).min() + 2e-6 >= 1 / most["frequency"]
        assert end - starts[0] <= most["train_length"]
        assert microcoulombs / 1e6 <= most["charge_per_phase"]
        assert microcoulombs / AREA_CM2 <= most["charge_density"]
        assert math.log10(microcoulombs**2 / AREA_CM2) <= most["shannon_k"]
        assert net <= (most["net_charge"] if limits["allow_unbalanced"] else 1e-15)
        assert 100 * sum(max(b - max(a, end - WINDOW), 0) for a, b in spans) / WINDOW <= most["duty_cycle"]
        assert dose <= most["total_charge"]
        for since, until in forbidden:
            assert not np.any((starts[leading] > since + 1e-9) & (starts[leading] < until))
        previous_pulse, previous_end = starts[leading[-1]], end


class Rig(RuleBasedStateMachine):
    pulses_judged = 0

    @initialize(limits=LIMITS)
    def start(self, limits):
        self.now, self.limits, self.restarts, self.played = 0.0, limits, 0, []
        self.forbidden, self.causes = [], {}
        self.boot()

    def boot(self):
        rig, running = self, {}

        class Witness(SimulatedDevice):
            def poll(self, now):
                reports = super().poll(now)
                for report in reports:
                    if isinstance(report, Started):
                        running[report.id] = [rig.limits, report, None]
                        rig.played.append(running[report.id])
                    elif isinstance(report, Ended) and report.pulses:
                        running.pop(report.id)[2] = report.pulses
                return reports

        self.node = Stimulator(device="simulated", limits=written(self.limits))
        self.node.device = Witness()
        inputs = {port: Stream(port, port, port, port) for port in ("commands", "faults")}
        self.caller = NodeCaller(self.node, Context(inputs=inputs, restarts=self.restarts), lambda port, event: None)
        self.caller.open()
        self.wait(0)

    def forbid(self, cause, active):
        if active:
            self.causes.setdefault(cause, self.now)
        elif cause in self.causes:
            self.forbidden.append((self.causes.pop(cause), self.now))

    @rule(seconds=st.sampled_from([0.001, 0.03, 0.1, 0.5, 3]))
    def wait(self, seconds):
        end = self.now + seconds
        while self.node.wake_at is not None and self.node.wake_at <= end:
            self.now = max(self.now, self.node.wake_at)
            self.caller.fire_timer(self.now)
        self.now = end

    @rule(requests=st.lists(st.tuples(IDS, TRAINS, st.integers(-1, 60), mostly(0, 0.1, 0.3)), min_size=1, max_size=5))
    def ask(self, requests):
        for id, train, ahead, pause in requests:
            if train["shape"] != "biphasic":
                train["ratio"] = 1
            self.send(
                Event("train", self.now, self.now, {"id": id, "target": self.now + ahead * 0.007, "train": train})
            )
            if self.node.status()["state"] == "fault":  # it was no playable train
                self.operate("arm")
            self.wait(pause)

    def send(self, event):
        self.caller.deliver("commands", event, self.now)
        self.forbid("disarmed", self.node.status()["state"] == "fault" or "disarmed" in self.causes)

    @rule(id=IDS)
    def cancel(self, id):
        self.send(Event("cancel", self.now, self.now, {"id": id}))

    @rule(action=mostly("arm", "disarm"))
    def operate(self, action):
        self.caller.act(action, self.now)
        self.forbid("disarmed", action == "disarm")

    @rule(limits=LIMITS)
    def change_limits(self, limits):
        changed = self.limits | {name: value for name, value in limits.items() if value is not None}
        candidate = Stimulator(device="simulated", limits=written(changed))
        with suppress(SettingError):
            candidate.check_change(self.node.settings)
            assert all(self.limits[name] is None or changed[name] <= self.limits[name] for name in changed)
            self.caller.change_settings(candidate.settings.model_dump(mode="json"), self.now)
            self.limits = changed

    @rule(
        kind=st.sampled_from(["lead off", "upstream", "garbage", "freeze", "crash"]),
        lasting=st.sampled_from([0.01, 0.3]),
        meanwhile=st.lists(st.tuples(IDS, TRAINS, st.just(1), st.just(0.1)), max_size=1),
    )
    def go_wrong(self, kind, lasting, meanwhile):
        if kind == "freeze":
            self.forbidden.append((self.now + 0.2, self.now + lasting))
            self.now += lasting
            self.caller.fire_timer(self.now)
            return
        for active in (True, False):
            if kind == "lead off":
                self.caller.deliver(
                    "faults", Event("fault", self.now, self.now, {"name": kind, "active": active}), self.now
                )
            elif kind == "upstream":
                self.caller.warn("stalled" if active else None, self.now)
            elif not active:
                self.operate("arm")
            elif kind == "garbage":
                self.send(Event("train", self.now, self.now, {"id": "x", "target": math.nan}))
            else:
                self.caller.close(self.now)  # a device stops when its host dies
                self.now, self.restarts = self.now + 0.3, self.restarts + 1
                self.boot()
            self.forbid(kind if kind in ("lead off", "upstream") else "disarmed", active)
            if active:
                self.ask(meanwhile if kind in ("lead off", "upstream") else [])
                self.wait(lasting)

    def teardown(self):
        if not hasattr(self, "caller"):
            return
        self.wait(2)
        trains = []
        for limits, started, pulses in sorted(self.played, key=lambda entry: entry[1].onset):
            phases = started.stimulus.phases(pulses)
            trains.append((limits, phases._replace(starts=phases.starts + started.onset)))
            Rig.pulses_judged += pulses
        judge(trains, [*self.forbidden, *((since, math.inf) for since in self.causes.values())])


class TestRig(Rig.TestCase):
    settings = settings(max_examples=150, stateful_step_count=25)

    def runTest(self):
        super().runTest()
        assert Rig.pulses_judged > 500  # or the machine proves little
