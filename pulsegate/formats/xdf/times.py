"""Puts the stamps of an XDF stream on the recorder's clock, and finds its pauses and its true rate."""

import numpy as np

from pulsegate.formats.xdf.file import XdfStream
from pulsegate.pipeline.streams import GAP_IN_PERIODS, Array
from pulsegate.pipeline.timing.floor import Rows
from pulsegate.pipeline.timing.hindsight import pieces_by_floor

_RESET_SECONDS = 1.0  # a clock offset that jumps by more means that the sender restarted
_PAUSE_SECONDS = 0.5  # in a stream too short to show its jitter
_OWN_DRIFT_SECONDS, _OWN_DRIFT = 0.05, 1e-4
_SLAB = 1 << 18
_PROBES, _PROBE, _FEWEST_STEPS = 15, 16, 8  # stretches that show the usual step, and their samples


def synchronized(stream: XdfStream, stored: Array) -> Array:
    """With the stamps that were left out filled in, and the measured clock offsets applied."""
    stamps = stored
    if np.isnan(stored).any():
        rows = np.arange(len(stored))
        last = np.maximum.accumulate(np.where(np.isnan(stored), 0, rows))
        stamps = np.nan_to_num(stored[last]) + (rows - last) / (stream.rate or np.inf)
    offsets = np.array(stream.clock_offsets).reshape(-1, 2)
    if not offsets[:, 1].any():
        return stamps
    steps = np.diff(offsets, axis=0)
    jumps = np.abs(steps[:, 1]) > _RESET_SECONDS
    jumps &= ~(np.abs(steps[:, 1] + np.append(steps[1:, 1], np.inf)) < _RESET_SECONDS)  # out to one stray value
    jumps &= ~(np.abs(steps[:, 1] + np.append(np.inf, steps[:-1, 1])) < _RESET_SECONDS)  # and back
    eras = np.split(offsets, np.flatnonzero((steps[:, 0] < 0) | jumps) + 1)
    result, start = np.empty_like(stamps), 0
    for era, following in zip(eras, [*eras[1:], None], strict=True):
        stop = len(stamps)
        if following is not None:
            beyond = _distance(stamps[start:], following) < _distance(stamps[start:], era)
            if following[0, 0] < era[-1, 0]:  # the two may cover the same times
                beyond |= np.diff(stamps[start:], prepend=-np.inf) < -_RESET_SECONDS
                beyond &= np.maximum.accumulate(stamps[start:]) > stamps[start:] if beyond[1:].any() else True
            stop = start + int(beyond.argmax()) if beyond.any() else stop
        result[start:stop] = stamps[start:stop] + _offsets_at(stamps[start:stop], era)
        start = stop
    return result


def _distance(stamps: Array, era: Array) -> Array:
    return np.asarray(np.abs(stamps - np.clip(stamps, era[0, 0], era[-1, 0])))


def _offsets_at(stamps: Array, era: Array) -> Array:
    """A line of medians, which the odd slow measurement can't tilt."""
    times, values = era[:, 0] - era[0, 0], era[:, 1]
    half = len(era) // 2
    spans = times[half:] - times[: len(era) - half]
    slopes = (values[half:] - values[: len(era) - half])[spans > 0] / spans[spans > 0]
    slope = np.median(slopes) if len(slopes) else 0.0
    return np.asarray(np.median(values - slope * times) + slope * (stamps - era[0, 0]))


def own_pieces(stream: XdfStream) -> tuple[float, Array, Rows]:
    """As `fitted_pieces`, for a stream of a run. It keeps its declared rate unless its sender was far from that."""
    starts, counts = exact_pieces(stream)
    longest = int(counts.argmax())
    count, last = int(counts[longest]) - 1, int(counts[: longest + 1].sum()) - 1
    span = stream.samples(last, last + 1)[0].item() - starts[longest]
    is_off = abs(span - count / stream.rate) > max(_OWN_DRIFT_SECONDS, _OWN_DRIFT * span)
    return float(f"{count / span:.8g}") if is_off else stream.rate, starts, counts


def exact_pieces(stream: XdfStream) -> tuple[Array, Rows]:
    """The first stamp and the count of each unbroken piece of a stream of ours. Only chunks with a gap are read."""
    ends, firsts = stream.chunk_ends(), np.array(stream.firsts)
    period = max(1 / stream.rate, _usual_step(stream))  # its sender may have been slower than it declared
    steps = ends[:, 0] - np.append(-np.inf, ends[:-1, 1])
    broken = (steps > GAP_IN_PERIODS * period) | (steps <= 0)
    starts = dict(zip(firsts[:-1][broken].tolist(), ends[broken, 0].tolist(), strict=True))
    for chunk in np.flatnonzero(np.abs(ends[:, 1] - ends[:, 0] - (np.diff(firsts) - 1) * period) > 0.25 * period):
        stamps, _ = stream.samples(firsts[chunk], firsts[chunk + 1])
        steps = np.diff(stamps)
        for row in np.flatnonzero((steps > GAP_IN_PERIODS * period) | (steps <= 0)) + 1:
            starts[int(firsts[chunk] + row)] = stamps[row]
    rows = sorted(starts)
    return np.array([starts[row] for row in rows]), np.diff([*rows, stream.count])


def _usual_step(stream: XdfStream) -> float:
    """From single steps all over the stream, as a chunk's span may include a gap."""
    starts = np.unique(np.linspace(0, max(stream.count - _PROBE, 0), _PROBES).astype(int)).tolist()
    steps = np.concatenate([np.diff(stream.samples(at, min(at + _PROBE, stream.count))[0]) for at in starts])
    return float(np.median(steps)) if len(steps) >= _FEWEST_STEPS else 0.0


def fitted_pieces(stream: XdfStream) -> tuple[float, Array, Rows]:
    """The rate that the stamps show, and the start and count of each piece between pauses."""
    slabs = range(0, stream.count, _SLAB)
    stored = np.concatenate([stream.samples(at, min(at + _SLAB, stream.count))[0].copy() for at in slabs])
    stamps, period = synchronized(stream, stored), 1 / stream.rate
    steps = np.diff(stamps)
    usual = float(np.median(steps)) if len(steps) else period
    exact = stream.text("desc/synchronization/can_drop_samples").lower() == "true" or _are_exact(steps, usual, period)
    if not exact and np.isfinite(stamps).all() and (found := pieces_by_floor(stamps, period)):
        fitted, starts, counts = found
        return 1 / _declared_if_near(fitted, period, counts), starts, counts
    longest = GAP_IN_PERIODS * max(usual, period / 20) if exact else max(_PAUSE_SECONDS, 2.5 * period)
    parts = np.split(stamps, np.flatnonzero((steps > longest) | (steps < -_PAUSE_SECONDS)) + 1)
    counts = np.array([len(part) for part in parts])
    spread = float(np.sum(counts * (counts.astype(np.float64) ** 2 - 1)) / 12)
    fitted = sum((np.arange(len(p)) - (len(p) - 1) / 2) @ (p - p[0]) for p in parts) / spread if spread else period
    period = _declared_if_near(fitted, period, counts)
    starts = np.array([part.mean() for part in parts]) - (counts - 1) / 2 * period
    return 1 / period, starts, counts


def _are_exact(steps: Array, usual: float, period: float) -> bool:
    """Where every step is a whole number of periods, the stamps are the device's own, and a longer one is a loss."""
    if not usual > period / 20 or np.any(steps <= 0):
        return False
    long = steps[np.abs(steps - usual) > 0.1 * usual] / usual
    return not np.any(np.abs(long - np.rint(long).clip(2)) > 0.1)


def _declared_if_near(fitted: float, period: float, counts: Rows) -> float:
    is_off = fitted > 0 and abs(fitted - period) * counts.max() > period / 2
    return 1 / float(f"{1 / fitted:.8g}") if is_off else period
