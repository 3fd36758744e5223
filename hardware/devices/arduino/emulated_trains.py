"""The emulator's counterpart of the firmware's trains.c and player.c. Times are in ticks, and never wrap."""

import math
from collections.abc import Callable

from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.codec import Cause, Progress, State, Triggers, ticks

_HORIZON = ticks(2.0)


class Trains:
    def __init__(self, on_trigger: Callable[[int], None]) -> None:
        self.progress = [Progress()] * codec.SLOTS
        self.changed: set[int] = set()  # the slots that the host has yet to be told of
        self._on_trigger = on_trigger
        self._trains: dict[int, Triggers] = {}  # by slot, until they end
        self._last_trigger = -math.inf
        self._shortest_interval = self._longest_train = 0

    def limit(self, shortest_interval: int, longest_train: int, afresh: bool) -> None:
        if afresh:
            self._shortest_interval = ticks(0.99 / codec.HIGHEST_FREQUENCY)
            self._longest_train = ticks(1.01 * codec.LONGEST_TRAIN)
        self._shortest_interval = max(self._shortest_interval, shortest_interval)
        self._longest_train = min(self._longest_train, longest_train)

    def add(self, slot: int, id: int, train: Triggers, now: int, armed: bool) -> None:
        """Raises ValueError if the slot is taken."""
        if slot >= codec.SLOTS or slot in self._trains:
            raise ValueError(slot)
        self._trains[slot], self.progress[slot] = train, Progress(id, State.WAITING)
        self.changed.add(slot)
        if cause := self._objection(train, now) if armed else Cause.DISARMED:
            self.cancel(slot, cause)

    def cancel(self, slot: int, cause: Cause) -> None:
        if self._trains.pop(slot, None):
            self.progress[slot] = self.progress[slot]._replace(state=State.ENDED, cause=cause)
            self.changed.add(slot)

    def advance(self, now: int) -> None:
        while self._trains:
            slot = min(self._trains, key=lambda slot: self._trains[slot].onset)
            train, given = self._trains[slot], self.progress[slot].triggers
            if (due := train.time_of(given)) > now:
                return
            if not given and due - self._last_trigger < self._shortest_interval:
                self.cancel(slot, Cause.LATE if due < self._last_trigger else Cause.TOO_FAST)
                continue
            self._last_trigger = due
            self._on_trigger(due)
            self.progress[slot] = self.progress[slot]._replace(state=State.PLAYING, triggers=given + 1)
            if not given:
                self.changed.add(slot)
            if given + 1 == train.total:
                self.cancel(slot, Cause.NONE)

    def _objection(self, train: Triggers, now: int) -> Cause:
        if not (
            train.total and train.burst and ticks(codec.SHORTEST_LEVEL) <= train.width <= ticks(codec.WIDEST_TRIGGER)
        ):
            return Cause.INVALID
        pauses = (train.total - 1) // train.burst
        used = [step for step, count in ((train.period, train.total - 1 - pauses), (train.pause, pauses)) if count]
        if any(step < max(self._shortest_interval, train.width + ticks(codec.SHORTEST_LEVEL)) for step in used):
            return Cause.TOO_FAST
        if train.time_of(train.total - 1) - train.onset > self._longest_train:
            return Cause.TOO_LONG
        return Cause.NONE if 0 < train.onset - now <= _HORIZON else Cause.LATE
