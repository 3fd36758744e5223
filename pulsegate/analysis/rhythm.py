"""A series of beats: which intervals are normal, and the heart rate over any window."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.streams import Array, Event

NEIGHBOURS = 11  # intervals whose median an interval is held against; a change that lasts for six is the new rhythm
LEAST_TOLERANCE, MOST_TOLERANCE = 0.2, 0.55  # natural logarithms of a ratio; a missed beat is 0.69
PAUSE = 600.0  # seconds with no beat, in which nothing was being recorded
LEAST_COVERED = 0.7  # of a window, by normal intervals


class Rhythm:
    """Interval `i` runs from beat `i` to beat `i + 1`. `after_gap` marks the beats that follow missing samples."""

    def __init__(self, beats: ArrayLike, species: Species, after_gap: ArrayLike | None = None, doubt: str = "") -> None:
        self.species: Species = species
        self.doubt = doubt  # why none of the beats is believed
        self.beats, order = np.unique(np.asarray(beats, dtype=np.float64), return_index=True)
        self.intervals = np.diff(self.beats)
        self.unbroken = self.intervals <= 2 * PHYSIOLOGY[species].longest_interval
        if after_gap is not None:
            self.unbroken &= ~np.asarray(after_gap, dtype=bool)[order][1:]
        self.normal = self.unbroken & _like_their_neighbours(self.intervals)
        self._totals = {False: self._running_totals(self.normal), True: self._running_totals(self.unbroken)}

    def _running_totals(self, chosen: NDArray[np.bool_]) -> tuple[Array, Array]:
        return np.append(0.0, np.cumsum(chosen)), np.append(0.0, np.cumsum(self.intervals * chosen))

    def doubting(self, doubted: NDArray[np.bool_], doubt: str = "") -> "Rhythm":
        """The same beats, with no interval counted that begins or ends in a doubted one."""
        broken = np.append(False, ~self.unbroken | doubted[1:] | doubted[:-1])[: len(self.beats)]
        return Rhythm(self.beats, self.species, broken, doubt)

    def runs(self) -> list[NDArray[np.int64]]:
        """The numbers of the beats, split at every break."""
        return np.split(np.arange(len(self.beats)), np.flatnonzero(~self.unbroken) + 1)

    def rate(self, starts: ArrayLike, stops: ArrayLike, all_beats: bool = False) -> Array:
        """Beats a minute in each window; NaN where normal intervals, or else unbroken ones, cover too little of it."""
        count, span = self._within(starts, stops, all_beats)
        enough = (span >= LEAST_COVERED * np.subtract(stops, starts)) & (span > 0)
        return np.where(enough, 60 * count / np.where(enough, span, 1), np.nan)

    def covered(self, start: float, stop: float, all_beats: bool = False) -> float:
        """The share of a window that those intervals fill."""
        return float(self._within(start, stop, all_beats)[1]) / (stop - start) if stop > start else 0.0

    def _within(self, starts: ArrayLike, stops: ArrayLike, all_beats: bool) -> tuple[Array, Array]:
        starts, stops = np.asarray(starts, dtype=np.float64), np.asarray(stops, dtype=np.float64)
        if len(self.beats) < 2:
            return np.zeros(starts.shape), np.zeros(starts.shape)
        count, span = (
            np.interp(stops, self.beats, total) - np.interp(starts, self.beats, total)
            for total in self._totals[all_beats]
        )
        return count, span

    @property
    def mean_rate(self) -> float | None:
        return float(60 / self.intervals[self.normal].mean()) if self.normal.any() else None

    @property
    def normal_seconds(self) -> float:
        return float(self.intervals[self.normal].sum())


def rhythm_of(beats: Sequence[Event], species: Species) -> Rhythm:
    """From a detector's `beat` events. One with no interval follows a gap."""
    return Rhythm([beat.time for beat in beats], species, [beat.data.get("interval", 0) is None for beat in beats])


def _like_their_neighbours(intervals: Array) -> NDArray[np.bool_]:
    if len(intervals) < 3:
        return np.ones(len(intervals), dtype=bool)
    windows = sliding_window_view(np.pad(intervals, NEIGHBOURS // 2, mode="reflect"), NEIGHBOURS)
    changes = np.log(intervals / np.median(windows, axis=1))
    # A strong sinus arrhythmia, as dogs have, widens what is normal.
    tolerance = np.clip(4 * np.quantile(np.abs(changes), 0.6), LEAST_TOLERANCE, MOST_TOLERANCE)
    after_premature = np.append(False, changes[:-1] < -tolerance)
    return np.asarray((np.abs(changes) <= tolerance) & ~after_premature)
