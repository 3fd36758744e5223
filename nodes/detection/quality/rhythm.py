"""Tells when it is the rhythm, and not the sensor, that keeps beats from being good."""

from collections import deque
from statistics import median
from typing import NamedTuple

PREMATURE, IRREGULAR = "premature beat", "irregular rhythm"

_KEPT, _FEWEST = 16, 8  # beats
_LONGEST_PATTERN = 4  # beats, as in quadrigeminy
_MOST_UNEVEN = 0.05  # of the interval: the median change of a rhythm that repeats
_LEAST_RECOGNISED = 0.85  # of the beats


def in_words(reason: str) -> str:
    """A verdict's reason, as the cause of a hold."""
    return reason if reason in (PREMATURE, IRREGULAR) else f"poor signal: {reason}"


class Timing(NamedTuple):
    early: bool
    on_time: bool


class Rhythm:
    def __init__(self) -> None:
        self._intervals: deque[float] = deque(maxlen=_KEPT)
        self._recognised: deque[bool] = deque(maxlen=_KEPT)

    def add(self, interval: float | None, recognised: bool) -> None:
        """A beat is `recognised` if its QRS has a known shape, whatever lies before it."""
        if interval:
            self._intervals.append(interval)
        self._recognised.append(recognised)

    def timing(self, interval: float | None) -> Timing:
        """Of the next beat."""
        if not (interval and self._intervals):
            return Timing(early=False, on_time=True)
        phase = interval / median(list(self._intervals)[-7:])
        return Timing(early=interval < 0.8 * self._intervals[-1], on_time=0.92 < phase < 1.12)

    def is_irregular(self) -> bool:
        """Whether real beats come with no pattern, as in atrial fibrillation."""
        intervals = list(self._intervals)
        if len(intervals) < _FEWEST or sum(self._recognised) < _LEAST_RECOGNISED * len(self._recognised):
            return False
        least = _MOST_UNEVEN * median(intervals)
        return all(
            median(abs(later - earlier) for earlier, later in zip(intervals, intervals[lag:], strict=False)) > least
            for lag in range(1, _LONGEST_PATTERN + 1)
        )
