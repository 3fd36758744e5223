"""The times of a whole recorded stream whose stamps were made on sending or on arrival.

It follows the same floor as a live stream, but can look ahead to see whether a stall caught up.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pulsegate.pipeline.streams import Array
from pulsegate.pipeline.timing.floor import Rows, fit_line

_BUCKET_SECONDS = 0.5
_LOOK_AHEAD = 120  # buckets, within which a stall has to catch up
_LEAST_LOSS = 0.005
_BACKLOG_SECONDS = 0.25
_FEWEST_BUCKETS = 4


def pieces_by_floor(stamps: Array, declared_period: float) -> tuple[float, Array, Rows] | None:
    """The true period, and the start and count of each piece between losses. None if the stream is too short."""
    bursts = int(np.count_nonzero(np.diff(stamps) > declared_period / 2)) + 1
    size = max(round(_BUCKET_SECONDS / declared_period), 2 * len(stamps) // bursts, 2)
    if len(stamps) < _FEWEST_BUCKETS * size:
        return None
    period = _rough_period(stamps, size, declared_period)
    for _ in range(2):  # a better period shows smaller losses
        lag = stamps - stamps[0] - period * np.arange(len(stamps))
        rows = _earliest(lag, size)
        firsts = _breaks(lag, rows, size, period)
        # The earliest of each bucket within each piece, so that no piece is left without one.
        edges = np.union1d(firsts, np.arange(0, len(stamps), size))
        rows = _earliest_between(lag, edges)
        starts = np.searchsorted(edges, firsts)
        drift, floors = _fit(rows.astype(np.float64) * period, lag[rows], starts)
        period *= 1 + drift
    return period, stamps[0] + floors + firsts * period, np.diff(firsts, append=len(stamps))


def _fit(x: Array, lag: Array, starts: Rows) -> tuple[float, Array]:
    """The drift, and each piece's lag at position zero. Where the rate wanders, no line lies close under all points."""
    drift = fit_line(x, lag, np.ones(len(x)), starts).drift
    floors = np.minimum.reduceat(lag - drift * x, starts)
    piece = np.searchsorted(starts, np.arange(len(x)), "right") - 1
    room = lag - drift * x - floors[piece]
    calm = np.append(np.diff(room) > -0.1 * np.diff(x), True)  # not a backlog
    calm[np.append(starts[1:], len(x)) - 1] = True
    if np.median(room[calm]) < _LEAST_LOSS + 4 * np.median(np.abs(np.diff(room[calm]))):
        return drift, floors
    x, lag, piece = x[calm], lag[calm], piece[calm]
    mean_x, mean_lag = (np.bincount(piece, values) / np.bincount(piece) for values in (x, lag))
    centred = x - mean_x[piece]
    drift = float(centred @ lag / (centred @ centred or 1.0))
    return drift, mean_lag - drift * mean_x


def _earliest(lag: Array, size: int) -> Rows:
    return _earliest_between(lag, np.arange(0, len(lag), size))


def _earliest_between(lag: Array, edges: Rows) -> Rows:
    is_least = lag == np.repeat(np.minimum.reduceat(lag, edges), np.diff(edges, append=len(lag)))
    rows = np.flatnonzero(is_least)
    return rows[np.searchsorted(rows, edges)]


def _rough_period(stamps: Array, size: int, declared: float) -> float:
    """From the stretches that are neither a pause nor a backlog, though those may be most of the stream."""
    rows = _earliest(stamps - stamps[0] - declared * np.arange(len(stamps)), size)
    periods = np.diff(stamps[rows]) / np.diff(rows)
    for low, high, share in ((0.9, 1.1, 0.2), (0.05, 20.0, 0.0)):
        usual = periods[(periods > low * declared) & (periods < high * declared)]
        if len(usual) > share * len(periods):
            return float(np.median(usual))
    return declared


def _breaks(lag: Array, rows: Rows, size: int, period: float) -> Rows:
    """The first row of each piece. The floor rises for good after a loss, and falls where a clock was set back."""
    least = lag[rows]
    floor = sliding_window_view(np.append(least, np.full(_LOOK_AHEAD - 1, np.inf)), _LOOK_AHEAD).min(axis=1)
    usual = np.abs(np.diff(least)[(least - floor)[1:] < _BACKLOG_SECONDS])
    enough = max(_LEAST_LOSS, 0.75 * period) + 8 * float(np.median(usual)) if len(usual) else _BACKLOG_SECONDS
    steps, firsts = np.diff(floor), {0}
    for at in np.flatnonzero(steps > enough).tolist():
        if at + 2 < len(rows) or steps[at] > _BACKLOG_SECONDS:  # the last bucket may hold a single late delivery
            before = lag[rows[at] : rows[at + 1]] < floor[at + 1] - enough / 2
            first = int(rows[at] + np.flatnonzero(before)[-1] + 1)
            if lag[first] - lag[first - 1] > steps[at] / 2:  # and not a rate that wanders
                firsts.add(first)
    for at in np.flatnonzero(steps < -enough).tolist():
        start = (at + _LOOK_AHEAD) * size
        first = start + int(np.argmax(lag[start : start + size] < floor[at] - enough / 2))
        if lag[first] - lag[first - 1] < steps[at] / 2:
            firsts.add(first)
    # A clock that is set back within the first look ahead shows only in the stamps themselves.
    firsts |= set((np.flatnonzero(np.diff(lag) < -1.0 - size * period) + 1).tolist())
    return np.array(sorted(firsts))
