"""The line along the earliest arrivals. Delivery is late, never early, so the truth lies under them all."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pulsegate.pipeline.streams import Array

Rows = NDArray[np.intp]

BUCKET_SECONDS = 0.25  # only the earliest arrival of each is kept
_CRYSTAL, _OTHER_PACE = 100e-6, 0.01  # how far off a crystal's rate usually is, and any other
_FIRST_JITTER = 0.04  # assumed until there are points enough to show it
_STEPS = np.geomspace(1e-7, 2, 26)
_AROUND = np.concatenate([-_STEPS[::-1], [0], _STEPS])
_AROUND_CRYSTAL = _CRYSTAL * np.linspace(-4, 4, 9)
_MOST_DRIFT = -0.95, 20.0
_ENOUGH_POINTS, _MOST_POINTS = 6, 300  # each restart adds one, and garbage may restart it at every sample
_REVIEW_SECONDS = 2.0
_BENT_ODDS, _BENT_SECONDS = 12.0, 0.001  # the log odds and the size of a bend for which the past is forgotten


@dataclass(frozen=True)
class Line:
    """At position `x`, an arrival is later than its position by `lag`, and that grows by `drift` each second."""

    x: float
    lag: float
    drift: float
    spread: float  # the standard error of `lag`
    drift_spread: float
    jitter: float  # by how much a delivery is usually later than the line

    def lag_at(self, x: Array) -> Array:
        return self.lag + self.drift * (x - self.x)


def fit_line(x: Array, lag: Array, weight: Array, starts: Rows, guess: float = 0.0) -> Line:
    """The line under the points of the last segment, with the drift that all segments share.

    Each point is the earliest of `weight` deliveries, whose delays are taken to be exponential. Segments begin at the
    indices `starts`. The drift is the mean over all drifts by their odds, so a few points don't pass for a wrong rate.
    """
    newest, x = x.item(-1), x - x.item(-1)
    totals, moment = np.add.reduceat(weight, starts), float(weight @ x)
    for _ in range(12):
        drifts = np.sort(np.concatenate([guess + _AROUND, _AROUND_CRYSTAL])).clip(*_MOST_DRIFT)
        floors = np.minimum.reduceat(lag - drifts[:, None] * x, starts, axis=1)
        snugness = floors @ totals + drifts * moment  # the weighted room between line and points, but for a constant
        best = int(snugness.argmax())
        moved, guess = abs(drifts.item(best) - guess), drifts.item(best)
        if moved * -x.item(0) < 0.001:
            break
    room = (lag - guess * x - np.repeat(floors[best], np.diff(starts, append=len(x)))) * weight
    room.sort()
    free = room[len(starts) + 1 :]  # the line is made to touch the others
    seen = free.item(len(free) // 2) / math.log(2) if len(free) > 2 else 0.0
    jitter = seen + _FIRST_JITTER / len(x) ** 1.5
    prior = np.exp(-0.5 * (drifts / _CRYSTAL) ** 2) / (2.5 * _CRYSTAL)
    prior += _OTHER_PACE / (np.pi * (_OTHER_PACE**2 + drifts**2))
    widths = np.concatenate([drifts[1:], drifts[-1:]]) - np.concatenate([drifts[:1], drifts[:-1]]) + 1e-12
    odds = np.exp((snugness - snugness[best]) / jitter) * prior * widths
    odds /= odds.sum()
    drift, floor, hidden = float(odds @ drifts), float(odds @ floors[:, -1]), jitter / totals.item(-1)
    spread = math.sqrt(odds @ (floors[:, -1] - floor) ** 2 + hidden**2)
    floor -= seen / (totals.item(-1) + 1)  # even the earliest arrival is a little late
    return Line(newest, floor, drift, spread, math.sqrt(odds @ (drifts - drift) ** 2), jitter)


class Floor:
    """Maps a position in the sender's stream, in seconds, to the earliest time at which it could arrive."""

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._points = np.empty((0, 4))  # position, lag, weight, segment
        self._tip: tuple[float, float] | None = None  # the newest delivery, of which more may yet come
        self._tip_holds_line = False
        self._segment = 0
        self._line = Line(0.0, 0.0, 0.0, math.inf, math.inf, _FIRST_JITTER)
        self._outdated = False
        self._reviewed_at = -math.inf
        self.deliveries = 0  # since the last restart

    @property
    def line(self) -> Line:
        if self._outdated:
            self._refit()
        return self._line

    @property
    def is_settled(self) -> bool:
        """Whether it can tell that a delivery is late."""
        return len(self._points) >= _ENOUGH_POINTS and self.deliveries > 0

    @property
    def oldest(self) -> float:
        return self._points.item(0, 0) if len(self._points) else self.line.x

    def at(self, x: float) -> float:
        line = self.line
        return x + line.lag + line.drift * (x - line.x)

    def spread_at(self, x: float) -> float:
        line = self.line
        return line.spread + line.drift_spread * abs(x - line.x)

    def add(self, x: float, arrived: float, same_delivery: bool = False) -> None:
        """Only the last part of a delivery counts: the stamps of the rest may be counted back at a wrong rate."""
        if same_delivery and self._tip:
            self._outdated |= self._tip_holds_line or self.deliveries == 1
        else:
            self._keep_tip()
            self.deliveries += 1
        line, lag = self._line, arrived - x
        self._tip, self._tip_holds_line = (x, lag), lag < line.lag + line.drift * (x - line.x)
        self._outdated |= self._tip_holds_line or self.deliveries < _ENOUGH_POINTS or x > line.x + 2 * BUCKET_SECONDS

    def restart(self) -> None:
        """What follows has an offset of its own, and the same rate."""
        self._line = self.line
        self._keep_tip()
        self._segment += 1
        self.deliveries = 0

    def _keep_tip(self) -> None:
        if self._tip is None:
            return
        (x, lag), points, self._tip = self._tip, self._points, None
        if len(points):
            last_x, last_lag, weight, segment = points[-1].tolist()
            if segment == self._segment and last_x // BUCKET_SECONDS == x // BUCKET_SECONDS:
                earlier = lag - last_lag < self._line.drift * (x - last_x)
                points[-1, :3] = (x, lag, weight + 1) if earlier else (last_x, last_lag, weight + 1)
                return
        first = min(int(points[:, 0].searchsorted(x - self._memory)), max(len(points) - _ENOUGH_POINTS, 0))
        self._points = np.vstack([points[first:][-_MOST_POINTS:], (x, lag, 1, self._segment)])

    def _refit(self) -> None:
        assert self._tip is not None, "only a new delivery outdates the line"
        self._outdated = False
        points = np.vstack([self._points, (*self._tip, 1, self._segment)])
        self._line = self._fit(points)
        if self._tip[0] > self._reviewed_at + _REVIEW_SECONDS and len(points) > 2 * _ENOUGH_POINTS:
            self._reviewed_at = self._tip[0]
            self._forget_if_bent(points)

    def _fit(self, points: Array) -> Line:
        x, lag, weight, segment = points.T
        return fit_line(x, lag, weight, np.flatnonzero(np.diff(segment, prepend=-1)), self._line.drift)

    def _forget_if_bent(self, points: Array) -> None:
        """The rate has changed, or a step went unnoticed, if the newer points lie far closer to a line of their own."""
        for kept in (len(points) // 2, len(points) // 8):
            if kept < _ENOUGH_POINTS:
                return
            line = self._fit(points[-kept:])
            x, _, weight, _ = points[-kept:][points[-kept:, 3] == self._segment].T
            rise = line.lag_at(x) - self._line.lag_at(x)
            if rise.max() > _BENT_SECONDS and weight @ rise > _BENT_ODDS * max(line.jitter, self._line.jitter / 4):
                self._points, self._line = self._points[1 - kept :], line
                return
