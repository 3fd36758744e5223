"""For a device with no timer that the host can set: each command is sent when it is due, with the host's jitter."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

from pulsegate.hardware.device import WATCHDOG_SECONDS, Ended, Fault, Started
from pulsegate.hardware.errors import DeviceError, Unconfirmed
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.driver import Driver, earliest, require
from pulsegate.hardware.stimulus import TICK, Stimulus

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
    start_took: float = 0.0
    slept: float = 0.0  # for how long it ran while the host's clock stood still
    stopping_at: float = math.inf  # no stop went out before this
    reason: str = ""  # why it was stopped
    in_doubt: bool = False  # its last command may have been lost


class HostTimedDevice(Driver):
    """A train counts as started when its command was handed to the link: the host can know no more."""

    lead = 0.001
    jitter = 0.002  # how much the time from a command to its effect may vary
    ends_by_itself = False  # of one that `runs_on_alone`: it is told the train's length, and does not go beyond it

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._waiting: list[_Slot] = []
        self._current: _Slot | None = None  # from its first command on, so that two trains' commands never mix
        self._unstopped: _Slot | None = None  # a train's record stays open until a stop has gone out
        self._finished = False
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

    def most_pulses(self, stimulus: Stimulus, lost: float, silenced: float) -> int:
        plan = self.plan(stimulus)
        if lost < 0:
            return 0
        if self.runs_on_alone:
            return self._given_by(plan.played, silenced + self.jitter)
        return plan.played.begun_by(lost if plan.each_pulse else math.inf)

    def slept(self, seconds: float) -> None:
        for slot in filter(None, (self._current, self._unstopped)):
            slot.slept += seconds

    def finish(self) -> None:
        super().finish()
        self._finished = True

    def next_poll(self) -> float | None:
        return earliest(super().next_poll(), self._next_command())

    def _next_command(self) -> float | None:
        if self._stop_again_at is not None:
            return self._stop_again_at
        slot = self._current or next(iter(self._waiting), None)
        return max(self._due(slot), -math.inf if slot.starts else self._free_at) if slot else None

    def _start(self, plan: Plan, now: float) -> None:
        """Raises DeviceError if it has not reached the device, and Unconfirmed if it may have."""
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
        if self._finished and (slot := self._unstopped):
            slot.reason += ". No stop had gone out when the run ended, so it may have gone on"
            self._on_halted(self._fresh(now))
        while (due := self._next_command()) is not None and due <= now:
            now = self._fresh(now)
            if self._stop_again_at is not None:
                self._stop_again_at, self._free_at = None, now + self.pace
                self._halt(now)
                continue
            slot = self._current = self._current or self._waiting.pop(0)
            if self._triggered(slot) == len(slot.plan.played.pulses.onsets):
                self._complete(slot, now)
            else:
                self._send_next(slot, now)

    def _send_next(self, slot: _Slot, now: float) -> None:
        plan = slot.plan
        slot.behind = now - slot.onset - plan.played.pulses.onsets.item(slot.starts)
        if self._stop_owed or not self.connection.is_up:
            self._end(slot, self._triggered(slot), "the device is not connected", now)
            return
        if slot.behind > LATE_SECONDS:
            self._end(slot, self._triggered(slot), f"the host was {1000 * slot.behind:.0f} ms late", now)
            return
        setting_up = slot.prepared < len(plan.setup)
        try:
            if setting_up:
                self._write(plan.setup[slot.prepared])
                slot.prepared, self._free_at = slot.prepared + 1, now + self.pace
            else:
                self._start(plan, now)
                self.connection.link.confirm()
                self._count_start(slot, now)
        except DeviceError as error:
            if isinstance(error, Unconfirmed) and not setting_up:
                slot.in_doubt = True
                self._count_start(slot, now)
            self._fail(error, now)

    def _count_start(self, slot: _Slot, now: float) -> None:
        if not slot.starts:
            slot.onset, slot.behind, slot.start_took = now, 0.0, self._fresh(now) - now
            self._reports.append(Started(slot.id, now, slot.plan.played))
        slot.starts += 1

    def _complete(self, slot: _Slot, now: float) -> None:
        if self.runs_on_alone:
            self._stop(slot, "", now)
        else:
            self._end(slot, self._triggered(slot), "", now)

    def _stop(self, slot: _Slot, reason: str, now: float) -> None:
        self._current, self._unstopped = None, slot
        slot.reason, slot.stopping_at = reason, now
        self._send_stop(now)

    def _send_stop(self, now: float) -> None:
        if self.pace:  # it may come too soon after another command
            self._stop_again_at = now + self.pace
        self._halt(now)

    def _given_by(self, played: Stimulus, elapsed: float) -> int:
        pulses = played.repeated_by(elapsed)
        return min(pulses, len(played.pulses.onsets)) if self.ends_by_itself else pulses

    def _on_halted(self, now: float) -> None:
        slot, self._unstopped = self._unstopped, None
        if slot is None:
            return
        played, elapsed = slot.plan.played, now - slot.onset + slot.slept
        missed = self.pace if elapsed < self.pace else 0.0  # then only the second stop counts
        most = self._given_by(played, elapsed + missed + self.jitter - TICK)
        least = self._given_by(played, min(slot.stopping_at, now) - slot.onset - max(self.jitter, slot.start_took))
        extra, overrun = self._given_by(played, elapsed) - len(played.pulses.onsets), elapsed - slot.plan.ends
        late = f"the stop was sent {1000 * overrun:.0f} ms late, so the train may have had more pulses"
        reason = slot.reason if slot.in_doubt or extra < 0 else late if extra else ""
        at_most = slot.in_doubt or extra > 0 or max(least, 1) != most
        self._reports.append(Ended(slot.id, slot.onset + played.length(most), most, reason, at_most))
        if overrun > WATCHDOG_SECONDS and not (slot.in_doubt or self.ends_by_itself):
            self._reports.append(Fault(late))
            self._abandon(late, now)  # before the next is started

    def _end(self, slot: _Slot, pulses: int, reason: str, now: float) -> None:
        if slot is self._current:
            self._current = None
        else:
            self._waiting.remove(slot)
        played = slot.plan.played
        ended = slot.onset + played.length(pulses) if pulses else now
        whole = pulses == len(played.pulses.onsets) and not slot.in_doubt
        self._reports.append(Ended(slot.id, ended, pulses, "" if whole else reason, slot.in_doubt))

    def _abandon(self, reason: str, now: float) -> bool:
        if self._current and self._current.starts and self.runs_on_alone:
            self._current, self._unstopped = None, self._current
        if self._unstopped:
            self._unstopped.reason, self._unstopped.in_doubt = reason, True
        for slot in filter(None, (self._current, *self._waiting)):
            self._end(slot, self._triggered(slot), reason, now)
        return self._unstopped is not None
