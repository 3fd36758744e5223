"""For a device with no timer that the host can set: each command is sent when it is due, with the host's jitter."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

from pulsegate.hardware.device import WATCHDOG_SECONDS, Ended, Fault, Started
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.driver import Driver, require
from pulsegate.hardware.stimulus import Stimulus

LATE_SECONDS = 0.02  # a start that would be later is dropped
_CATCH_UP_SECONDS = 0.0005  # how much closer than planned two starts may come, after a late one


@dataclass(frozen=True)
class Plan:
    played: Stimulus
    start: bytes
    ends: float  # from the onset; the stop is sent then, if the device has one
    setup: tuple[bytes, ...] = ()
    each_pulse: bool = False  # `start` gives one pulse, and not the whole train


def fitted_to_stop(stimulus: Stimulus, jitter: float) -> tuple[Stimulus, float]:
    """For a device that repeats until it is stopped: what it plays, and when to stop it. It errs towards too few."""
    count = len(stimulus.pulses.onsets)
    unwanted = replace(stimulus, count=count + 1, duration=None).pulses.onsets.item(-1)
    stop = min(stimulus.length() + jitter, unwanted - jitter)
    require(stop > 0, f"this device can't be stopped so soon. Make the train longer than {1000 * jitter:g} ms")
    bursts = math.ceil(stimulus.begun_by(stop) / stimulus.burst_pulses)
    return replace(stimulus, count=min(bursts * stimulus.burst_pulses, count)), stop


@dataclass
class _Slot:
    id: str
    plan: Plan
    onset: float  # once it has started, when it really did
    prepared: int = 0
    starts: int = 0
    behind: float = 0.0  # how late the last start was


class HostTimedDevice(Driver):
    """A train counts as started when its command was handed to the link: the host can know no more."""

    lead = 0.001

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._waiting: list[_Slot] = []
        self._current: _Slot | None = None  # from its first command on, so that two trains' commands never mix
        self._free_at = -math.inf
        self._stop_again_at: float | None = None

    @abstractmethod
    def plan(self, stimulus: Stimulus) -> Plan: ...

    def schedule(self, id: str, stimulus: Stimulus, onset: float, now: float) -> None:
        self._waiting.append(_Slot(id, self.plan(stimulus), onset))
        self._waiting.sort(key=lambda slot: slot.onset)

    def cancel(self, id: str, reason: str, now: float) -> None:
        slot = next((slot for slot in (self._current, *self._waiting) if slot and slot.id == id), None)
        if slot is None:
            return
        if slot.starts and self.runs_on_alone:
            self._stop(slot, reason, now)
        else:  # a train that one trigger has set off can't be recalled, and counts in full
            self._end(slot, self._triggered(slot), reason, now)

    def can_cut(self, stimulus: Stimulus) -> bool:
        return self.runs_on_alone or self.plan(stimulus).each_pulse

    def disarm(self, now: float) -> None:
        self._send_stop(now)

    def next_poll(self) -> float | None:
        if self._stop_again_at is not None:
            return self._stop_again_at
        slot = self._current or next(iter(self._waiting), None)
        return max(self._due(slot), -math.inf if slot.starts else self._free_at) if slot else None

    def _start(self, plan: Plan, now: float) -> None:
        """Raises DeviceError if it is known not to have reached the device."""
        self.connection.link.write(plan.start)

    def _due(self, slot: _Slot) -> float:
        plan = slot.plan
        if slot.prepared < len(plan.setup):
            return slot.onset - self.lead
        if not slot.starts:
            return slot.onset
        if self._triggered(slot) < len(plan.played.pulses.onsets):
            return slot.onset + plan.played.pulses.onsets.item(slot.starts) + max(slot.behind - _CATCH_UP_SECONDS, 0)
        return slot.onset + plan.ends

    def _triggered(self, slot: _Slot) -> int:
        return slot.starts if slot.plan.each_pulse else slot.starts * len(slot.plan.played.pulses.onsets)

    def _advance(self, now: float) -> None:
        while (due := HostTimedDevice.next_poll(self)) is not None and due <= now:
            if self._stop_again_at is not None:
                self._silence()
                self._stop_again_at, self._free_at = None, now + self.pace
                continue
            slot = self._current = self._current or self._waiting.pop(0)
            if self._triggered(slot) == len(slot.plan.played.pulses.onsets):
                self._complete(slot, now)
            else:
                self._send_next(slot, now)

    def _send_next(self, slot: _Slot, now: float) -> None:
        plan = slot.plan
        slot.behind = now - slot.onset - plan.played.pulses.onsets.item(slot.starts)
        if not self.connection.is_up:
            self._end(slot, self._triggered(slot), "the device is not connected", now)
        elif slot.behind > LATE_SECONDS:
            self._end(slot, self._triggered(slot), f"the host was {1000 * slot.behind:.0f} ms late", now)
        elif slot.prepared < len(plan.setup):
            self.connection.link.write(plan.setup[slot.prepared])
            slot.prepared, self._free_at = slot.prepared + 1, now + self.pace
        else:
            try:
                self._start(plan, now)
            except DeviceError as error:
                self._end(slot, self._triggered(slot), str(error), now)
                self._reports.append(Fault(str(error)))
                return
            if not slot.starts:
                slot.onset, slot.behind = now, 0.0
                self._reports.append(Started(slot.id, now, plan.played))
            slot.starts += 1

    def _complete(self, slot: _Slot, now: float) -> None:
        if self.runs_on_alone:
            self._stop(slot, "", now)
        else:
            self._end(slot, self._triggered(slot), "", now)

    def _stop(self, slot: _Slot, reason: str, now: float) -> None:
        self._send_stop(now)
        played, overrun = slot.plan.played, now - slot.onset - slot.plan.ends
        bursts = math.ceil(played.begun_by(now - slot.onset) / played.burst_pulses)  # one that has begun runs out
        pulses = min(bursts * played.burst_pulses, len(played.pulses.onsets))
        if overrun <= LATE_SECONDS:
            self._end(slot, pulses, reason, now)
            return
        reason = f"the stop was sent {1000 * overrun:.0f} ms late, so the train may have had more pulses"
        self._current = None
        self._reports.append(Ended(slot.id, now, pulses, reason))
        if overrun > WATCHDOG_SECONDS:
            self._reports.append(Fault(reason))
            self._abandon(reason, now)  # before the next is started

    def _send_stop(self, now: float) -> None:
        self._silence()
        if self.pace:  # it may have come too soon after another command
            self._stop_again_at = now + self.pace

    def _end(self, slot: _Slot, pulses: int, reason: str, now: float) -> None:
        if slot is self._current:
            self._current = None
        else:
            self._waiting.remove(slot)
        played = slot.plan.played
        ended = slot.onset + played.length(pulses) if pulses else now
        self._reports.append(Ended(slot.id, ended, pulses, "" if pulses == len(played.pulses.onsets) else reason))

    def _abandon(self, reason: str, now: float) -> bool:
        running = bool(self._current and self._current.starts and self.runs_on_alone)
        for slot in filter(None, (self._current, *self._waiting)):
            self._end(slot, self._triggered(slot), reason, now)
        return running
