"""The times of irregular samples, such as markers, which can't be counted."""

import math
from collections import deque

import numpy as np

from pulsegate.pipeline.streams import Array
from pulsegate.pipeline.timing.stamps import FOREIGN_SECONDS

_AHEAD_SECONDS = 0.25  # a program may stamp a marker with the time of the next screen refresh
_MEMORY_SECONDS = 60.0
_UNIT_SECONDS = 1.0  # the arrivals must span this to show the stamps' unit


class EventClock:
    """Stamps on the right clock are believed. Those of another are moved to their earliest arrivals."""

    def __init__(self) -> None:
        self.is_foreign = False
        self._first: tuple[float, float] | None = None
        self._unit = 1.0
        self._last = -math.inf
        self._earliest: deque[tuple[float, float]] = deque()  # arrival and stamp, by rising lag

    def __call__(self, stamps: Array, arrived: float, offset: float | None) -> Array:
        """A stamp that is no number stands for the arrival."""
        sound = np.isfinite(stamps)
        if not sound.any():
            return np.full(len(stamps), arrived)
        stamp = stamps[sound].item(-1)
        self.is_foreign = offset is None or not -_AHEAD_SECONDS < arrived - stamp - offset < FOREIGN_SECONDS
        if offset is not None and not self.is_foreign:
            return np.where(sound, stamps + offset, arrived)
        self._follow(stamp, arrived)
        then, stamped = self._earliest[0]
        return np.where(sound, then + (np.where(sound, stamps, stamp) - stamped) * self._unit, arrived)

    def _follow(self, stamp: float, arrived: float) -> None:
        earliest = self._earliest
        if self._first is None or stamp <= self._last:  # the clock was set back, or stands still
            self._first = arrived, stamp
            earliest.clear()
        elif arrived - self._first[0] > _UNIT_SECONDS:
            ratio = (arrived - self._first[0]) / (stamp - self._first[1])
            self._unit = 1000.0 ** min(round(math.log(ratio, 1000)), 0)
        self._last = stamp
        while earliest and earliest[0][0] < arrived - _MEMORY_SECONDS:
            earliest.popleft()
        while earliest and arrived - earliest[-1][0] <= (stamp - earliest[-1][1]) * self._unit:
            earliest.pop()
        earliest.append((arrived, stamp))
