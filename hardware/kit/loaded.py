"""For a device that is loaded with a train and times its pulses itself. The host starts it, and can stop it."""

import math
import threading
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from pulsegate.hardware.device import Ended, Started
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.dialogue import AnsweringDevice, Talk
from pulsegate.hardware.kit.driver import earliest
from pulsegate.hardware.kit.host_timed import LATE_SECONDS
from pulsegate.hardware.options import Demand
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import TIME

_LOAD_AHEAD_SECONDS = 0.5
_MARGIN_SECONDS, _DRIFT = 0.001, 1e-4  # by which a train may outlast its plan on the host's clock
_GRACE_SECONDS = 0.1
_LONGEST_WAIT_SECONDS = 0.01  # of a stop, for the pulse that is under way

S = TypeVar("S")


@dataclass(frozen=True)
class Program(Generic[S]):
    played: Stimulus
    settings: S  # whatever the driver loads
    cuttable: bool = True  # False if it is one trigger for a whole train


@dataclass(eq=False)
class Slot(Generic[S]):
    id: str
    program: Program[S]
    onset: float
    sent: float = math.inf  # the device began the train between these two
    taken: float = math.inf
    stop_sent: float | None = None
    reason: str = ""


def refuse_back_to_back(demands: Mapping[str, Demand], title: str, pause: float) -> None:
    needs = f"{title} takes {TIME.show(pause)} to be set up for a train"
    for name, demand in demands.items():
        if demand.adjusts:
            raise SettingError("use", f"{needs}, so it can't give this node's trains back to back", name)
        if demand.rest is not None and demand.rest < pause:
            raise SettingError("rest", f"{needs}. Rest at least that long", name)


class LoadedDevice(AnsweringDevice, Generic[S]):
    """Nothing but a stop is sent while a train runs, and none starts before the device has taken all its settings."""

    runs_on_alone = True
    lead = 0.005
    tolerance = LATE_SECONDS  # a start that would be later is dropped
    latency = 0.0  # the usual time from the start command to the first pulse. It is sent that much earlier
    cuts_pulses = True  # a stop takes effect within a pulse, which leaves it unbalanced

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._waiting: list[Slot[S]] = []
        self._loaded: Slot[S] | None = None
        self._running: Slot[S] | None = None  # until the device is known to have ended it
        self._last: Slot[S] | None = None  # that ran to its end

    @abstractmethod
    def plan(self, stimulus: Stimulus) -> Program[S]: ...

    @abstractmethod
    def _load(self, settings: S) -> Talk: ...

    @abstractmethod
    def _start(self) -> Talk: ...

    @abstractmethod
    def _stop(self) -> Talk:
        """It also follows every train that has run to its end."""

    def _rest(self) -> Talk:
        yield from ()

    def can_cut(self, stimulus: Stimulus) -> bool:
        return self.plan(stimulus).cuttable

    def schedule(self, id: str, stimulus: Stimulus, onset: float, now: float) -> None:
        self._waiting.append(Slot(id, self.plan(stimulus), onset))
        self._waiting.sort(key=lambda slot: slot.onset)

    def cancel(self, id: str, reason: str, now: float) -> None:
        self._set_time(now)
        if (slot := self._running) and slot.id == id and slot.stop_sent is None:
            self._await_pause(slot)
            self._end_running(slot, reason)
        for slot in [slot for slot in self._waiting if slot.id == id]:
            self._drop(slot, reason, now)

    def disarm(self, now: float) -> None:
        self._loaded = None
        super().disarm(now)

    def next_poll(self) -> float | None:
        return earliest(super().next_poll(), self._due())

    def finish(self) -> None:
        super().finish()
        if self._running:
            self._conclude(self._running, math.inf)

    def _due(self) -> float | None:
        if slot := self._running:
            return self._stop_at(slot) if slot.stop_sent is None and slot.taken < math.inf else None
        if not self._waiting or self._talks:
            return None
        slot = self._waiting[0]
        if slot is not self._loaded and self._greeted:
            return slot.onset - self.lead - _LOAD_AHEAD_SECONDS
        return max(slot.onset, self._not_before(slot)) - self.latency

    def _stop_at(self, slot: Slot[S]) -> float:
        ended = slot.taken + slot.program.played.length() * (1 + _DRIFT) + _MARGIN_SECONDS
        needed = (other.onset - self.lead - LATE_SECONDS for other in self._waiting)
        return max(ended, min([ended + self._grace(slot), *needed]))

    def _grace(self, slot: Slot[S]) -> float:
        """How long the stop after a whole train waits, unless another is due, lest it cut a device that began late."""
        return _GRACE_SECONDS

    def _not_before(self, slot: Slot[S]) -> float:
        """After a train that began late, the next pulse must not follow sooner than was checked."""
        if not (last := self._last):
            return -math.inf
        played = last.program.played
        planned = min(slot.onset - last.onset, played.last_onset() + played.shortest_interval)
        return last.sent + self.latency + planned - _MARGIN_SECONDS

    def _advance(self, now: float) -> None:
        """One step at most, since a step may take long, and a STOP that came meanwhile must go ahead of a start."""
        super()._advance(now)
        if (due := self._due()) is None or due > now:
            return
        if self._running:
            self._end_running(self._running, "")
            return
        slot = self._waiting[0]
        late = self._time() + self.latency - slot.onset
        if not self._greeted:
            self._drop(slot, f"{self.title} is not ready", now)
        elif late > self.tolerance:
            self._drop(slot, f"it would have begun {1000 * late:.0f} ms late", now)
        elif slot is self._loaded:
            self._begin(self._starting(self._waiting.pop(0)))
        else:
            self._begin(self._loading(slot))

    def _loading(self, slot: Slot[S]) -> Talk:
        self._loaded = None
        yield from self._load(slot.program.settings)
        self._loaded = slot

    def _starting(self, slot: Slot[S]) -> Talk:
        self._running, self._loaded, slot.sent = slot, None, self._time()
        self._reports.append(Started(slot.id, slot.sent + self.latency, slot.program.played))
        yield from self._start()
        slot.taken = self._settled(slot.sent)

    def _end_running(self, slot: Slot[S], reason: str) -> None:
        slot.stop_sent, slot.reason = self._time(), reason
        self._break_off()
        self._begin(self._stopping(slot, slot.stop_sent))

    def _stopping(self, slot: Slot[S], sent: float) -> Talk:
        yield from self._stop()
        self._conclude(slot, self._settled(sent))

    def _settled(self, sent: float) -> float:
        """By when a command had taken effect: when it was answered, or when the library's call returned."""
        return self._answered_at if self._answered_at >= sent else self._time()

    def _await_pause(self, slot: Slot[S]) -> None:
        played, now = slot.program.played, self._time()
        if not (self.cuts_pulses and played.shape == "biphasic" and slot.taken < math.inf):
            return
        slack = slot.taken - slot.sent + _MARGIN_SECONDS
        pulse_ends = slot.taken + played.length(played.begun_by(now + slack - slot.sent)) + _MARGIN_SECONDS / 2
        has_pause = played.shortest_interval > played.span(played.widest) + 2 * slack
        if has_pause and 0 < pulse_ends - now <= _LONGEST_WAIT_SECONDS:
            with (pause := threading.Condition()):
                self.connection.link.wait(pause, lambda: False, pulse_ends - now)

    def _count(self, slot: Slot[S], stopped: float) -> tuple[int, int]:
        """The fewest and the most pulses that it gave, if it was silent by this time."""
        played = slot.program.played
        if not slot.program.cuttable:
            whole = len(played.pulses.onsets)
            return whole if slot.taken < math.inf else 0, whole
        fewest = 0 if slot.stop_sent is None else played.begun_by(slot.stop_sent - slot.taken)
        return fewest, max(played.begun_by(stopped - slot.sent), 1)

    def _conclude(self, slot: Slot[S], stopped: float, counted: int | None = None) -> None:
        if slot is not self._running:
            return
        played = slot.program.played
        fewest, most = self._count(slot, stopped) if counted is None else (counted, counted)
        whole = fewest == len(played.pulses.onsets)
        self._running, self._last = None, slot if whole else None
        ended = slot.sent + self.latency + played.length(most)
        self._reports.append(Ended(slot.id, ended, most, "" if whole else slot.reason, at_most=fewest != most))

    def _drop(self, slot: Slot[S], reason: str, now: float) -> None:
        self._waiting.remove(slot)
        self._reports.append(Ended(slot.id, now, 0, reason))

    def _on_greeted(self) -> None:
        if self._running:
            self._conclude(self._running, self._time())

    def _abandon(self, reason: str, now: float) -> bool:
        super()._abandon(reason, now)
        self._loaded = None
        for slot in list(self._waiting):
            self._drop(slot, reason, now)
        if running := self._running:
            running.stop_sent, running.reason = running.stop_sent or now, running.reason or reason
        return running is not None
