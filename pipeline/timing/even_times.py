"""Keeps times rising and evenly spaced while the estimate that they follow moves."""

import math

import numpy as np

from pulsegate.pipeline.streams import Array

_SETTLE_SECONDS = 0.25
_MOST_STRETCH = 0.3  # of a period, so that following never looks like a gap
_JUMP_SECONDS = 0.25  # times that are further behind jump, and leave a gap


class EvenTimes:
    def __init__(self) -> None:
        self.last = -math.inf
        self.error = 0.0  # the most by which the last block's times were off their targets

    def __call__(self, targets: Array, period: float, after_gap: bool, exact: bool = False) -> Array:
        """Times near the targets, which are a period apart. `exact` targets are kept as they are where they can be."""
        ahead = self.last + period - targets.item(0)
        if after_gap or ahead < -_JUMP_SECONDS:
            ahead = max(ahead + period, 0.0)  # a gap shows even if no time was lost
            times = targets + ahead if ahead else targets
        elif abs(ahead) <= (0.3 * period if exact else 1e-9):
            ahead, times = 0.0, targets
        else:
            count = len(targets)
            share = max(abs(ahead) / max(_SETTLE_SECONDS, count * period), 0.02 * exact)
            # Exact targets are a little uneven themselves.
            stretch = min(share, _MOST_STRETCH / (1 + 2 * exact)) * period
            left = np.maximum(abs(ahead) - stretch * np.arange(1, count + 1), 0.0)
            times = targets + math.copysign(1, ahead) * left
        self.last, self.error = times.item(-1), abs(ahead)
        return times
