"""A stimulator with a perfect timer and no output."""

from dataclasses import dataclass

from pulsegate.hardware.device import WATCHDOG_SECONDS, Device, Ended, Report, Started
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

    def __init__(self) -> None:
        self._slots: dict[str, _Slot] = {}
        self._reports: list[Report] = []
        self._heard = 0.0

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
        changes = [slot.end if slot.started else slot.onset for slot in self._slots.values()]
        return min(*changes, self._heard + WATCHDOG_SECONDS / 5) if changes else None

    def _hear(self, now: float) -> None:
        timeout = self._heard + WATCHDOG_SECONDS
        self._play_until(min(now, timeout))
        if now > timeout:
            for id in list(self._slots):
                self._cut(id, "the device heard nothing from its host", timeout)
        self._heard = now

    def _play_until(self, now: float) -> None:
        for id, slot in sorted(self._slots.items(), key=lambda item: item[1].onset):
            if not slot.started and slot.onset <= now:
                slot.started = True
                self._reports.append(Started(id, slot.onset, slot.stimulus))
            if slot.end <= now:
                del self._slots[id]
                self._reports.append(Ended(id, slot.end, len(slot.stimulus.pulses.onsets)))

    def _cut(self, id: str, reason: str, now: float) -> None:
        if slot := self._slots.pop(id, None):
            pulses = slot.stimulus.begun_by(now - slot.onset) if slot.started else 0
            whole = pulses == len(slot.stimulus.pulses.onsets)
            ended = max(now, slot.onset + slot.stimulus.length(pulses)) if pulses else now
            self._reports.append(Ended(id, ended, pulses, "" if whole else reason))
