"""How a sender usually delivers, and so whether its latest deliveries are later than chance explains."""

import math
from bisect import bisect_right
from collections import Counter, deque

_REMEMBERED = 200
_LONGEST_BLOCK = 2.0


class Habits:
    """The usual lateness, size and spacing of deliveries."""

    def __init__(self) -> None:
        self._seen: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED)  # lateness and samples
        self._waits: deque[float] = deque(maxlen=_REMEMBERED // 3)
        self._sorted = [0.0]
        self._news = 0
        self.jitter = 0.0  # nine in ten deliveries are less late
        self.block = 0.0  # how old the newest sample is by the time that more come
        self.packet = 0  # the samples in a delivery, if that is nearly always the same

    def add(self, lateness: float, count: int, wait: float) -> None:
        self._seen.append((max(lateness, 0.0), count))
        self._waits.append(wait)
        self._news += 1
        if self._news * 8 >= len(self._seen):
            self._news = 0
            self._rank()
            self.block = min(sorted(self._waits)[(len(self._waits) - 1) * 9 // 10], _LONGEST_BLOCK)
            sizes = Counter(count for _, count in self._seen)
            size = sizes.most_common(1)[0][0]
            whole = sum(times for count, times in sizes.items() if count % size == 0)
            self.packet = size if whole >= 0.9 * len(self._seen) else 0

    def forget_later_than(self, limit: float) -> None:
        """For deliveries that were measured against a floor which proved wrong."""
        self._seen = deque((seen for seen in self._seen if seen[0] <= limit), _REMEMBERED)
        self._rank()

    def _rank(self) -> None:
        self._sorted = sorted(lateness for lateness, _ in self._seen) or [0.0]
        self.jitter = self._sorted[(len(self._sorted) - 1) * 9 // 10]

    def rarity(self, lateness: float) -> float:
        """The negative log of the chance that one delivery is later than this."""
        usual = self._sorted
        if later := len(usual) - bisect_right(usual, lateness):
            return math.log((len(usual) + 1) / (later + 1))
        return math.log(len(usual) + 1) + (lateness - usual[-1]) / max(self.jitter / 2, 1e-4)


class LateRun:
    """The deliveries since the last one that was on time."""

    def __init__(self, on_time: float) -> None:
        self._on_time = on_time
        self._minima: list[tuple[float, int, float]] = []  # rising: the least lateness since a number and a time
        self._latest: tuple[float, float] | None = None
        self._number = 0

    def add(self, lateness: float, arrived: float, same_delivery: bool) -> None:
        if self._latest and not same_delivery:
            self._minima = self._with_latest()
            self._number += 1
        self._latest = lateness, arrived

    def clear(self) -> None:
        self._minima, self._latest = [], None

    def strangest(self, habits: Habits, least: float) -> tuple[float, float, int, float]:
        """Of the newest deliveries that are all later than `least`: their rarity, lateness, number and start."""
        found = 0.0, 0.0, 0, 0.0
        for lateness, number, since in reversed(self._with_latest()):
            if lateness <= least:
                break
            count = self._number - number + 1
            found = max(found, (count * habits.rarity(lateness), lateness, count, since))
        return found

    def _with_latest(self) -> list[tuple[float, int, float]]:
        if self._latest is None or self._latest[0] <= self._on_time:
            return []
        (lateness, since), number = self._latest, self._number
        kept = bisect_right(self._minima, (lateness,))
        if kept < len(self._minima):
            _, number, since = self._minima[kept]
        return [*self._minima[:kept], (lateness, number, since)]
