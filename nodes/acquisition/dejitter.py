"""Turns jittered timestamps into evenly spaced ones that follow the sender's clock."""

import math

import numpy as np

from pulsegate.pipeline.streams import Array

_SETTLE_SECONDS = 3.0  # the time constant with which the output follows the stamps
_MOST_STRETCH = 0.1  # of a period, so that following never looks like a gap


class Dejitter:
    """A phase-locked loop. Stamps that stray from it by more than `tolerance` mark a gap, and start it afresh."""

    def __init__(self, rate: float, tolerance: float) -> None:
        self._period = 1 / rate
        self._tolerance = max(tolerance, 0.5 / rate)
        self._last = -np.inf  # the last time given out
        self._locked_for = 0.0
        self._drift = 0.0  # of the sender's sample clock, as a share of the period

    def __call__(self, stamps: Array) -> tuple[Array, np.ndarray | None]:
        """Rising times, and which to keep (None: all), since a sample that would go back in time is dropped."""
        if len(stamps) == 1:  # without arrays, since this is the case in which every microsecond counts
            error = stamps.item(0) - (self._last + self._period * (1 + self._drift))
            if abs(error) <= self._tolerance:
                self._last += self._period * (1 + self._follow(error, self._period))
                return np.array([self._last]), None
        times, start = np.full(len(stamps), np.nan), 0
        while start < len(stamps):
            steps = np.arange(1, len(stamps) - start + 1) * self._period
            errors = stamps[start:] - (self._last + steps * (1 + self._drift))
            astray = ~(np.abs(errors) <= self._tolerance)
            count = int(astray.argmax()) if astray.any() else len(steps)
            if count:
                stretch = self._follow(float(errors[:count].mean()), steps.item(count - 1))
                times[start : start + count] = self._last + steps[:count] * (1 + stretch)
                self._last = times.item(start + count - 1)
            elif self._last < stamps[start] < np.inf:
                times[start] = self._last = stamps.item(start)
                self._locked_for = 0.0
            start += count or 1
        kept = np.isfinite(times)
        return times, None if kept.all() else kept

    def _follow(self, error: float, span: float) -> float:
        # A fresh lock rests on one stamp, so it follows quickly at first.
        self._locked_for += span
        settle = max(min(self._locked_for / 2, _SETTLE_SECONDS), span)
        self._drift = _within_stretch(self._drift + error * span / (4 * max(settle, _SETTLE_SECONDS / 4) ** 2))
        return _within_stretch(self._drift + error / settle)


def _within_stretch(share: float) -> float:
    return share if abs(share) < _MOST_STRETCH else math.copysign(_MOST_STRETCH, share)
