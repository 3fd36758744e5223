"""Puts the board's records back in order, and says which to ask for again."""

from dataclasses import dataclass

from pulsegate.hardware.board.protocol import Record

_RETRY_SECONDS = 0.1


@dataclass(frozen=True)
class RecordsLost:
    """So many had already left the board's log."""

    count: int


class RecordOrder:
    def __init__(self) -> None:
        self._next = self._sent = self._asked_until = 0
        self._early: dict[int, Record] = {}
        self._progress_at = 0.0

    @property
    def is_current(self) -> bool:
        return self._next >= self._sent

    def take(self, number: int, record: Record, now: float) -> list[Record | RecordsLost]:
        """The records that are now next in order."""
        self._sent = max(self._sent, number + 1)
        if number >= self._next:
            self._early[number] = record
        if number == self._next:
            self._progress_at = now
        return self._release(0)

    def learn(self, oldest: int, first_unsent: int) -> list[Record | RecordsLost]:
        """What the board says of its log, in every reply."""
        self._sent = max(self._sent, first_unsent)
        return self._release(oldest)

    def to_ask_for(self, now: float) -> tuple[int, int] | None:
        """The first record and the count of the first hole, unless they are already on their way."""
        if self.is_current or (self._next < self._asked_until and now < self._progress_at + _RETRY_SECONDS):
            return None
        self._asked_until, self._progress_at = min(self._early, default=self._sent), now
        return self._next, self._asked_until - self._next

    def _release(self, oldest: int) -> list[Record | RecordsLost]:
        released: list[Record | RecordsLost] = []
        while self._next in self._early or self._next < oldest:
            if self._next in self._early:
                released.append(self._early.pop(self._next))
                self._next += 1
            else:
                resume = min([oldest, *self._early])
                released.append(RecordsLost(resume - self._next))
                self._next = resume
        return released
