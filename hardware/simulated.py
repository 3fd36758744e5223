"""A stimulator with a perfect timer and no output."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pulsegate.hardware.device import WATCHDOG_SECONDS, Device, Ended, Report, Started
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.harness import Harness, Output, Pulse
from pulsegate.hardware.stimulus import Stimulus


@dataclass
class _Slot:
    stimulus: Stimulus
    onset: float
    started: bool = False

    @property
    def end(self) -> float:
        return self.onset + self.stimulus.length()


class SimulatedDevice(Device):
    """As on a real device, trains start on time however late the host asks, and end when the host goes quiet."""

    real = False
    lead = 0.0005

    def __init__(self, port: str = "", options: Any = None) -> None:
        if port:
            raise DeviceError("the simulated device has no port. Remove it, or name a real device")
        self._output: Output | None = None  # kept only in a harness
        self._slots: dict[str, _Slot] = {}
        self._reports: list[Report] = []
        self._heard = 0.0

    def harness(self) -> Harness:
        self._output = Output()
        return _Harness(self._output, self._run_until)

    def schedule(self, id: str, stimulus: Stimulus, onset: float, now: float) -> None:
        self._hear(now)
        self._slots[id] = _Slot(stimulus, onset)

    def cancel(self, id: str, reason: str, now: float) -> None:
        self._hear(now)
        self._cut(id, reason, now)

    def poll(self, now: float) -> list[Report]:
        self._hear(now)
        reports, self._reports = self._reports, []
        return reports

    def next_poll(self) -> float | None:
        if self._reports:
            return self._heard
        changes = [slot.end if slot.started else slot.onset for slot in self._slots.values()]
        return min(*changes, self._heard + WATCHDOG_SECONDS / 5) if changes else None

    def _hear(self, now: float) -> None:
        self._run_until(now)
        self._heard = now

    def _run_until(self, now: float) -> None:
        timeout = self._heard + WATCHDOG_SECONDS
        self._play_until(min(now, timeout))
        if now > timeout:
            for id in list(self._slots):
                self._cut(id, "the device heard nothing from its host", timeout)

    def _play_until(self, now: float) -> None:
        for id, slot in sorted(self._slots.items(), key=lambda item: item[1].onset):
            if not slot.started and slot.onset <= now:
                slot.started = True
                self._reports.append(Started(id, slot.onset, slot.stimulus))
                if self._output:
                    self._output.play(slot.onset, slot.stimulus.pulses.onsets, slot.stimulus.amplitude)
            if slot.end <= now:
                del self._slots[id]
                self._reports.append(Ended(id, slot.end, len(slot.stimulus.pulses.onsets)))

    def _cut(self, id: str, reason: str, now: float) -> None:
        if slot := self._slots.pop(id, None):
            pulses = slot.stimulus.begun_by(now - slot.onset) if slot.started else 0
            if self._output and slot.started:
                self._output.halt(now)
            whole = pulses == len(slot.stimulus.pulses.onsets)
            ended = max(now, slot.onset + slot.stimulus.length(pulses)) if pulses else now
            self._reports.append(Ended(id, ended, pulses, "" if whole else reason))


class _Harness(Harness):
    has_cable = False

    def __init__(self, output: Output, run_until: Callable[[float], None]) -> None:
        self._output, self._run_until = output, run_until

    def advance(self, until: float) -> None:
        self.now = until
        self._run_until(until)

    def pulses(self) -> list[Pulse]:
        return list(self._output.until(self.now))

    def set_cable(self, plugged: bool) -> None:
        raise DeviceError("the simulated device has no cable")
