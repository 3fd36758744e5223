"""The conformance test of a stimulator's driver: what it reports, against what its emulator played."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

from pulsegate.hardware.catalogue import device_kind, make_device, options_of
from pulsegate.hardware.device import WATCHDOG_SECONDS, Bounds, Device, Ended, Fault, Report, Started
from pulsegate.hardware.harness import Pulse
from pulsegate.hardware.kit.connection import VIRTUAL
from pulsegate.hardware.kit.direct import DirectHarness
from pulsegate.hardware.simulated import SimulatedDevice
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.hardware.train import Train

_STEP_SECONDS = 0.005
_START_SECONDS = 5.0  # for a device that waits for its button
_STOP_SECONDS = 0.25  # from a cancel to the last pulse, apart from a burst that is under way
_ONSET_SECONDS = 0.05
_OUTAGE_SECONDS = 0.6
_SETTLE_SECONDS = 2.5
_SHORTEST_SECONDS, _FEWEST_PULSES = 2.0, 10
_AMPLITUDE_SHARE = _WIDTH_SHARE = 0.02


def check_device(
    device: str | type[Device], train: Train | Mapping[str, Any], options: Mapping[str, Any] | None = None
) -> list[str]:
    """Play, cancel and stop this train on a device's emulator, and pull its cable. No port is opened.

    `device` is a class, or what a graph's `device` would say. Returns the names of the checks that applied, and raises
    AssertionError at the first that fails.
    """
    stimulus = (train if isinstance(train, Train) else Train(**train)).stimulus
    if stimulus.length() < _SHORTEST_SECONDS or len(stimulus.pulses.onsets) < _FEWEST_PULSES:
        raise ValueError(f"the train is cut in mid-course: give it {_FEWEST_PULSES} pulses and over 2 s")
    kind = device_kind(device) if isinstance(device, str) else device
    # A device that counts as real on any port is made as a graph would have to ask for it.
    values = dict(options or {})
    if issubclass(kind, Device) and "allow_no_timeout" in options_of(kind).model_fields:
        values["allow_no_timeout"] = True
    passed = []
    for name, check in _CHECKS.items():
        made, _ = make_device(kind, "" if kind is SimulatedDevice else VIRTUAL, values)
        if objection := made.objection(stimulus):
            raise ValueError(f"the device can't play this train: {objection}")
        with ExitStack() as parts:
            trial = None
            try:
                if check(trial := _Trial(made, stimulus, parts)):
                    passed.append(name)
            except _Failed as failure:
                faults = trial.faults() if trial and check is _plays_what_it_reports else []  # the others provoke one
                cause = f". Its first fault was: {faults[0].reason}" if faults else ""
                raise AssertionError(f"{name}: {failure}{cause}") from None
    return passed


class _Failed(Exception):
    pass


def _expect(condition: object, otherwise: str) -> None:
    if not condition:
        raise _Failed(otherwise)


class _Trial:
    """An armed device. As in a run, it is polled only when it asks to be."""

    def __init__(self, device: Device, stimulus: Stimulus, parts: ExitStack) -> None:
        self.device, self.stimulus, self.harness = device, stimulus, device.harness()
        parts.callback(self.harness.close)
        self.reports: list[Report] = []
        self._woken = True
        device.open(self._wake)
        self._closing = parts.enter_context(ExitStack())
        self._closing.callback(device.close)
        device.limit(Bounds(allow_unbalanced=True))
        self.run(0.1)
        device.arm(self.now)
        self.run(0.5)
        _expect(not self.harness.pulses(), "it gave pulses before any train was scheduled")
        _expect(not self.reports, f"it reported {self.reports} before any train was scheduled")

    @property
    def now(self) -> float:
        return self.harness.now

    def _wake(self) -> None:
        self._woken = True

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        end, self._woken = self.now + seconds, True  # the stimulator polls after each of its own calls
        while self.now < end and not until():
            due = self.device.next_poll()
            if self._woken or (due is not None and due <= self.now):
                self._woken = False
                self.reports += self.device.poll(self.now)
                due = self.device.next_poll()
            step = _STEP_SECONDS if due is None else min(max(due - self.now, 1e-5), _STEP_SECONDS)
            self.harness.advance(due if due is not None and 0 < due - self.now <= step else self.now + step)

    def schedule(self, id: str = "train") -> float:
        onset = self.now + self.device.lead + 0.1
        self.device.schedule(id, self.stimulus, onset, self.now)
        return onset

    def begin(self) -> None:
        """Schedule the train, and run until it has given a few pulses."""
        self.schedule()
        self.run(self.device.lead + _START_SECONDS, lambda: len(self.harness.pulses()) >= 3)
        _expect(len(self.harness.pulses()) >= 3, "the train never began on the emulator's output")

    def settle(self) -> None:
        self.run(self.device.lead + self.stimulus.length() + _SETTLE_SECONDS)

    def withdraw(self) -> None:
        """As the stimulator does on a fault."""
        self.device.cancel("train", "withdrawn", self.now)
        self.device.disarm(self.now)
        self.reports += self.device.poll(self.now)

    def close(self) -> None:
        """As at the end of a run."""
        self.withdraw()
        self.device.finish()
        self.harness.advance(self.now)
        self.reports += self.device.poll(self.now)
        self._closing.close()

    def ended(self, id: str = "train") -> Ended:
        endings = [report for report in self.reports if isinstance(report, Ended) and report.id == id]
        _expect(len(endings) == 1, f"a train must end with exactly one Ended, not {len(endings)}")
        return endings[0]

    def faults(self) -> list[Fault]:
        return [report for report in self.reports if isinstance(report, Fault)]

    def compare(self, id: str = "train", since: float = -math.inf, exactly: bool = True) -> list[Pulse]:
        """The reports on a train that began must never say less than was played."""
        pulses, ended = [pulse for pulse in self.harness.pulses() if pulse.time >= since], self.ended(id)
        starts = [report for report in self.reports if isinstance(report, Started) and report.id == id]
        _expect(len(starts) == 1, f"a train that began must have exactly one Started, not {len(starts)}")
        _expect(pulses, "it reported a train that its emulator never played")
        slack = 0 if exactly and not ended.at_most else math.inf
        _expect(0 <= ended.pulses - len(pulses) <= slack, f"it reported {ended.pulses} pulses, and gave {len(pulses)}")
        guessed = ended.pulses - len(pulses) > _STOP_SECONDS / self.stimulus.period + self.stimulus.burst_pulses
        _expect(
            ended.at_most or not guessed, f"it reported {ended.pulses} pulses for {len(pulses)}, and not as `at_most`"
        )
        error = starts[0].onset - pulses[0].time
        _expect(abs(error) <= _ONSET_SECONDS, f"the reported onset is {1000 * error:.0f} ms from the first pulse")
        given, said = max(pulse.amplitude for pulse in pulses), starts[0].stimulus.amplitude
        _expect(said <= self.stimulus.amplitude * (1 + 1e-6), "it reported a greater amplitude than was asked for")
        _expect(abs(given - said) <= _AMPLITUDE_SHARE * said, f"it reported the amplitude {said:g}, and gave {given:g}")
        if isinstance(self.harness, DirectHarness) and (given := self.harness.emulator.output.width or 0.0):
            said = starts[0].stimulus.pulse_width
            _expect(abs(given - said) <= _WIDTH_SHARE * said, f"it reported the width {said:g} s, and gave {given:g}")
        return pulses

    def expect_cut(self, at: float, allowed: float = _STOP_SECONDS) -> None:
        pulses = self.compare(exactly=False)
        if self.device.can_cut(self.stimulus):
            burst = self.stimulus.burst_pulses / self.stimulus.frequency if self.stimulus.burst_period else 0.0
            late = pulses[-1].time - at
            _expect(late <= allowed + burst, f"it still gave a pulse {1000 * late:.0f} ms after it had to stop")


def _plays_what_it_reports(trial: _Trial) -> bool:
    for id in ("first", "second"):
        since, onset = trial.now, trial.schedule(id)
        trial.settle()
        _expect(id in {report.id for report in trial.reports if isinstance(report, Started)}, "the train never began")
        pulses, planned = trial.compare(id, since), trial.stimulus.pulses.onsets
        _expect(pulses[0].time >= onset - _ONSET_SECONDS, "the train began before its time")
        _expect(len(pulses) <= len(planned), f"it gave {len(pulses)} pulses, where {len(planned)} were asked for")
        length = pulses[-1].time - pulses[0].time
        _expect(length >= planned[len(pulses) - 1] * 0.98, "its pulses came faster than was asked for")
        _expect(not trial.ended(id).reason, f"a whole train was reported as cut: {trial.ended(id).reason}")
    _expect(not trial.faults(), f"it reported {trial.faults()}")
    return True


def _cancels_before_the_onset(trial: _Trial) -> bool:
    trial.schedule()
    trial.run(0.05)
    trial.device.cancel("train", "cancelled", trial.now)
    trial.settle()
    _expect(not trial.harness.pulses(), "it played a cancelled train")
    _expect(not trial.ended().pulses, "it reported pulses of a train that never began")
    return True


def _cancels_in_mid_train(trial: _Trial) -> bool:
    trial.begin()
    at = trial.now
    trial.device.cancel("train", "cancelled", at)
    trial.settle()
    trial.expect_cut(at)
    if trial.device.can_cut(trial.stimulus):
        _expect(trial.ended().reason, "a cut train was reported as whole")
    return True


def _stops_and_closes(trial: _Trial) -> bool:
    trial.begin()
    at = trial.now
    trial.close()
    trial.harness.advance(at + trial.stimulus.length() + _SETTLE_SECONDS)
    trial.expect_cut(at)
    return True


def _faults_on_a_lost_link(trial: _Trial, longer_by: float = 0.0) -> bool:
    if not trial.harness.has_cable:
        return False
    trial.begin()
    trial.harness.set_cable(plugged=False)
    trial.run(_OUTAGE_SECONDS)
    _expect(trial.faults(), "it reported no Fault")
    trial.withdraw()
    trial.run(longer_by)
    at = trial.now
    trial.harness.set_cable(plugged=True)
    trial.settle()
    trial.expect_cut(at)
    return True


def _counts_a_long_outage(trial: _Trial) -> bool:
    return _faults_on_a_lost_link(trial, longer_by=trial.stimulus.length() + _SETTLE_SECONDS)


def _counts_an_outage_that_outlasts_the_run(trial: _Trial) -> bool:
    if not trial.harness.has_cable:
        return False
    trial.begin()
    trial.harness.set_cable(plugged=False)
    trial.run(_OUTAGE_SECONDS)
    trial.withdraw()
    trial.settle()
    trial.close()
    trial.compare(exactly=False)
    return True


def _repeats_a_stop_that_fails(trial: _Trial) -> bool:
    trial.begin()
    if not (trial.harness.can_stall and trial.device.runs_on_alone):
        return False
    trial.harness.set_stalled(True)
    trial.withdraw()
    at = trial.now + _OUTAGE_SECONDS
    # Nothing tells the driver that the port takes data again.
    trial.run(_OUTAGE_SECONDS + _SETTLE_SECONDS, lambda: trial.harness.set_stalled(trial.now < at))
    _expect(trial.faults(), "it reported no Fault")
    trial.settle()
    trial.expect_cut(at)
    return True


def _bounds_a_train_after_a_crash(trial: _Trial) -> bool:
    trial.begin()
    onset, lost = trial.harness.pulses()[0].time, trial.now
    trial.harness.advance(lost + trial.stimulus.length() + _SETTLE_SECONDS)
    most, given = trial.device.most_pulses(trial.stimulus, lost - onset, trial.now - onset), trial.harness.pulses()
    _expect(most >= len(given), f"most_pulses() allows for {most} pulses without its host, and it gave {len(given)}")
    return True


def _stops_without_its_host(trial: _Trial) -> bool:
    if trial.device.runs_on_alone or not trial.device.can_cut(trial.stimulus):
        return False
    trial.begin()
    at = trial.now
    trial.harness.advance(at + trial.stimulus.length())
    trial.settle()
    trial.expect_cut(at, WATCHDOG_SECONDS + _ONSET_SECONDS)
    return True


_CHECKS = {
    "whole trains": _plays_what_it_reports,
    "cancel before the onset": _cancels_before_the_onset,
    "cancel in mid-train": _cancels_in_mid_train,
    "stop": _stops_and_closes,
    "lost link": _faults_on_a_lost_link,
    "long outage": _counts_a_long_outage,
    "outage to the end": _counts_an_outage_that_outlasts_the_run,
    "failed write": _repeats_a_stop_that_fails,
    "crash": _bounds_a_train_after_a_crash,
    "silent host": _stops_without_its_host,
}
