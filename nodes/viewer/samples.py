"""A signal's lowest and highest value in each column of pixels, so that no peak is lost however far one zooms out."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pulsegate.formats.recording import Recording
from pulsegate.pipeline.streams import Array, SignalSpec

MOST_COLUMNS = 2048
LONGEST_SPAN = 600.0  # of a live view
_COARSER = 4  # each level of a Ring against the one before
_ROWS = _COARSER * (MOST_COLUMNS + 8)
_CLOCK_WOBBLE = 0.1  # times that go back further mean that the source's clock was set
_SLAB_VALUES = 1 << 21


class Envelope(NamedTuple):
    """For each bin that holds samples: the time of its first, and `low[bin, channel]` and `high[bin, channel]`."""

    times: Array
    low: np.ndarray
    high: np.ndarray

    def folded(self, width: float) -> "Envelope":
        """Bins lie on a fixed grid of time, so that a scrolling trace does not shimmer."""
        if not len(self.times):
            return self
        starts = np.flatnonzero(np.diff(np.floor(self.times / width), prepend=-np.inf))
        return Envelope(self.times[starts], np.fmin.reduceat(self.low, starts), np.fmax.reduceat(self.high, starts))


class Samples(Protocol):
    """Times are when things happened in the body, as those of beats and stimuli are."""

    spec: SignalSpec

    def envelope(self, start: float, stop: float, columns: int, channels: Sequence[int]) -> Envelope: ...


class _Level:
    def __init__(self, width: float, channels: int) -> None:
        self.width, self.end, self.has_dropped = width, 0, False
        self.rows = Envelope(np.empty(2 * _ROWS), *np.empty((2, 2 * _ROWS, channels), dtype=np.float32))

    def add(self, new: Envelope, merge: bool) -> None:
        times, low, high = self.rows
        last = self.end - 1
        if merge and self.end and np.floor(times[last] / self.width) == np.floor(new.times[0] / self.width):
            low[last], high[last] = np.fmin(low[last], new.low[0]), np.fmax(high[last], new.high[0])
            new = Envelope(new.times[1:], new.low[1:], new.high[1:])
        count = min(len(new.times), 2 * _ROWS)
        if self.end + len(new.times) > 2 * _ROWS:
            kept = max(_ROWS - count, 0)
            for column in self.rows:
                column[:kept] = column[self.end - kept : self.end]
            self.end, self.has_dropped = kept, True
        for column, values in zip(self.rows, new, strict=True):
            column[self.end : self.end + count] = values[len(values) - count :]
        self.end += count


class Ring:
    """The recent past of a live signal at several resolutions, so that a frame costs the same at any rate and span."""

    def __init__(self, spec: SignalSpec) -> None:
        self.spec = spec
        self.newest = -np.inf
        self._levels = [_Level(1 / spec.rate, len(spec.channels))]
        while self._levels[-1].width * _ROWS < LONGEST_SPAN:
            self._levels.append(_Level(self._levels[-1].width * _COARSER, len(spec.channels)))

    def add(self, times: Array, data: Array) -> None:
        times = times - self.spec.delay
        if len(back := np.flatnonzero(np.diff(times, prepend=self.newest) < -_CLOCK_WOBBLE)):
            times, data, self.newest = times[back[-1] :], data[back[-1] :], -np.inf
            for level in self._levels:
                level.end = int(np.searchsorted(level.rows.times[: level.end], times[0]))
        times = np.maximum(np.maximum.accumulate(times), self.newest)
        self.newest = times.item(-1)
        with np.errstate(over="ignore"):
            values = data.astype(np.float32)
        values[np.isinf(values)] = np.nan
        rows = Envelope(times, values, values)
        self._levels[0].add(rows, merge=False)
        for level in self._levels[1:]:
            rows = rows.folded(level.width)
            level.add(rows, merge=True)

    def envelope(self, start: float, stop: float, columns: int, channels: Sequence[int]) -> Envelope:
        width = (stop - start) / columns
        for level in self._levels:
            reaches_back = not level.has_dropped or level.rows.times[0] <= start
            if level.width * _COARSER > width and reaches_back:
                break
        times, low, high = level.rows
        wanted = slice(*np.searchsorted(times[: level.end], [start - level.width, stop + level.width]))
        return Envelope(times[wanted], low[wanted, channels], high[wanted, channels]).folded(width)


class Stored:
    """Channels of a recording that share a rate. Only what is looked at is read, a slab at a time."""

    def __init__(self, recording: Recording, indices: Sequence[int], origin: float) -> None:
        self._recording, self._indices = recording, indices
        channels = tuple(recording.channels[index] for index in indices)
        self.spec = SignalSpec(channels[0].rate, channels, channels[0].delay)
        self._first = origin - self.spec.delay

    def envelope(self, start: float, stop: float, columns: int, channels: Sequence[int]) -> Envelope:
        rate, width, indices = self.spec.rate, (stop - start) / columns, [self._indices[i] for i in channels]
        first, last = max(int((start - self._first) * rate), 0), int((stop - self._first) * rate) + 2
        slab, nothing = max(_SLAB_VALUES // len(self._indices), 1), np.empty((0, len(indices)))
        parts = [Envelope(np.empty(0), nothing, nothing)]
        for at in range(first, last, slab):
            data = self._recording.read_together(indices, at, min(at + slab, last))
            data = np.where(np.isinf(data), np.nan, data)
            parts.append(Envelope(self._first + np.arange(at, at + len(data)) / rate, data, data).folded(width))
        return Envelope(*map(np.concatenate, zip(*parts, strict=True))).folded(width)
