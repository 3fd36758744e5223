"""Values in order of time. The console asks these what held at a moment, so a live run and a recording look alike."""

import math
from bisect import bisect_left, bisect_right
from typing import Generic, TypeVar

T = TypeVar("T")


class Series(Generic[T]):
    def __init__(self, keep: float = math.inf) -> None:
        self.times: list[float] = []
        self.values: list[T] = []
        self._keep, self._dropped = keep, 0

    def __len__(self) -> int:
        return len(self.times)

    def add(self, time: float, value: T) -> None:
        index = bisect_right(self.times, time)
        self.times.insert(index, time)
        self.values.insert(index, value)
        if len(self.times) > 2 * self._keep:
            dropped = int(self._keep)
            del self.times[:dropped], self.values[:dropped]
            self._dropped += dropped

    def count(self, until: float) -> int:
        return self._dropped + bisect_right(self.times, until)

    def at(self, time: float) -> T | None:
        index = bisect_right(self.times, time)
        return self.values[index - 1] if index else None

    def age(self, time: float) -> float:
        index = bisect_right(self.times, time)
        return time - self.times[index - 1] if index else math.inf

    def last(self, count: int, until: float) -> list[tuple[float, T]]:
        stop = bisect_right(self.times, until)
        return self._items(max(stop - count, 0), stop)

    def between(self, start: float, stop: float) -> list[tuple[float, T]]:
        return self._items(bisect_left(self.times, start), bisect_right(self.times, stop))

    def stretches(self, start: float, stop: float) -> list[tuple[float, float, T]]:
        """From when to when each value held, cut to the range. Equal neighbours are joined."""
        items = self._items(max(bisect_right(self.times, start) - 1, 0), bisect_right(self.times, stop))
        changes = [item for index, item in enumerate(items) if not index or item[1] != items[index - 1][1]]
        ends = [*(time for time, _ in changes[1:]), stop]
        return [(max(time, start), end, value) for (time, value), end in zip(changes, ends, strict=False)]

    def _items(self, first: int, stop: int) -> list[tuple[float, T]]:
        return list(zip(self.times[first:stop], self.values[first:stop], strict=True))
