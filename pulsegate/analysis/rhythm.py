"""A series of beats: which intervals are normal, and the heart rate over any window."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.streams import Array

NEIGHBOURS = 11  # intervals whose median an interval is held against; a change that lasts for six is the new rhythm
LEAST_TOLERANCE, MOST_TOLERANCE = 0.2, 0.55  # natural logarithms of a ratio; a missed beat is 0.69
LEAST_COVERED = 0.7  # of a window, by normal intervals


class Rhythm:
    """Interval `i` runs from beat `i` to beat `i + 1`. `after_gap` marks the beats that follow missing samples."""

    def __init__(self, beats: ArrayLike, species: Species, after_gap: ArrayLike | None = None) -> None:
        self.species: Species = species
        self.beats, order = np.unique(np.asarray(beats, dtype=np.float64), return_index=True)
        self.intervals = np.diff(self.beats)
        self.unbroken = self.intervals <= 2 * PHYSIOLOGY[species].longest_interval
        if after_gap is not None:
            self.unbroken &= ~np.asarray(after_gap, dtype=bool)[order][1:]
        self.normal = self.unbroken & _like_their_neighbours(self.intervals)
        self._counts = np.concatenate([[0], np.cumsum(self.normal)])
        self._spans = np.concatenate([[0], np.cumsum(self.intervals * self.normal)])

    def rate(self, starts: ArrayLike, stops: ArrayLike) -> Array:
        """Beats a minute in each window; NaN where normal intervals cover too little of it."""
        starts, stops = np.asarray(starts, dtype=np.float64), np.asarray(stops, dtype=np.float64)
        if len(self.beats) < 2:
            return np.full(starts.shape, np.nan)
        count, span = (
            np.interp(stops, self.beats, total) - np.interp(starts, self.beats, total)
            for total in (self._counts, self._spans)
        )
        enough = (span >= LEAST_COVERED * (stops - starts)) & (span > 0)
        return np.where(enough, 60 * count / np.where(enough, span, 1), np.nan)

    @property
    def mean_rate(self) -> float | None:
        return float(60 / self.intervals[self.normal].mean()) if self.normal.any() else None

    @property
    def normal_seconds(self) -> float:
        return float(self._spans[-1])


def _like_their_neighbours(intervals: Array) -> NDArray[np.bool_]:
    if len(intervals) < 3:
        return np.ones(len(intervals), dtype=bool)
    windows = sliding_window_view(np.pad(intervals, NEIGHBOURS // 2, mode="reflect"), NEIGHBOURS)
    changes = np.log(intervals / np.median(windows, axis=1))
    # A strong sinus arrhythmia, as dogs have, widens what is normal.
    tolerance = np.clip(4 * np.quantile(np.abs(changes), 0.6), LEAST_TOLERANCE, MOST_TOLERANCE)
    after_premature = np.append(False, changes[:-1] < -tolerance)
    return np.asarray((np.abs(changes) <= tolerance) & ~after_premature)
