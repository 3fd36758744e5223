"""Scores found beats against labelled ones, matched one to one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


def match(found: ArrayLike, labels: ArrayLike, tolerance: float = 0.1) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Indices into `found` and `labels`, both sorted, of as many pairs within `tolerance` as can be made."""
    found_times, label_times = np.asarray(found).tolist(), np.asarray(labels).tolist()
    pairs = []
    i = j = 0
    while i < len(found_times) and j < len(label_times):
        error = found_times[i] - label_times[j]
        if abs(error) <= tolerance + 1e-9:
            pairs.append((i, j))
            i, j = i + 1, j + 1
        elif error < 0:
            i += 1
        else:
            j += 1
    indices = np.array(pairs, dtype=np.intp).reshape(-1, 2)
    return indices[:, 0], indices[:, 1]


def distance_to_nearest(times: ArrayLike, labels: ArrayLike) -> NDArray[np.float64]:
    """For each time, how far the nearest of the sorted `labels` is."""
    padded = np.concatenate([[-np.inf], np.asarray(labels, dtype=float), [np.inf]])
    times = np.asarray(times, dtype=float)
    after = np.searchsorted(padded, times)
    return np.minimum(padded[after] - times, times - padded[after - 1])


@dataclass(frozen=True)
class Score:
    """Counts of beats. Scores add up: `sum(scores, Score())`."""

    hits: int = 0
    false: int = 0
    missed: int = 0

    def __add__(self, other: "Score") -> "Score":
        return Score(self.hits + other.hits, self.false + other.false, self.missed + other.missed)

    @property
    def sensitivity(self) -> float:
        return self.hits / max(1, self.hits + self.missed)

    @property
    def precision(self) -> float:
        return self.hits / max(1, self.hits + self.false)

    @property
    def f1(self) -> float:
        return 2 * self.hits / max(1, 2 * self.hits + self.false + self.missed)


def score(found: ArrayLike, labels: ArrayLike, tolerance: float = 0.1) -> Score:
    hits = len(match(found, labels, tolerance)[0])
    return Score(hits, np.size(found) - hits, np.size(labels) - hits)
