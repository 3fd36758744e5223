"""What every reader of recordings provides."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.streams import Array, Channel

log = logging.getLogger("pulsegate.formats")

RATE_TOLERANCE = 0.002  # a rate typed from memory may be rounded


@dataclass(frozen=True, kw_only=True)
class RecordedChannel(Channel):
    """A channel of a file. Sample `i` lies `i / rate` seconds after the start of the recording."""

    rate: float
    samples: int


class Recording(ABC):
    """An opened file. It holds no handle, so it needs no closing. Missing samples read as NaN."""

    def __init__(self, path: Path, channels: Iterable[RecordedChannel]) -> None:
        self.path = path
        self.channels = tuple(channels)
        if not any(channel.samples for channel in self.channels):
            raise UserError(f"{path} holds no samples. Check that it was saved or copied completely")

    def read(self, channel: int, start: int = 0, stop: int | None = None) -> Array:
        """Samples `start` to `stop` of one channel, in its unit. The range is cut to what there is, like a slice."""
        return self.read_together([channel], start, stop)[:, 0]

    def read_together(self, channels: Sequence[int], start: int = 0, stop: int | None = None) -> Array:
        """As `read`, for channels of one rate: `data[sample, channel]`, as long as the shortest of them."""
        if len({self.channels[index].rate for index in channels}) != 1:
            raise ValueError("channels that are read together must have one rate")
        start, stop, _ = slice(start, stop).indices(min(self.channels[index].samples for index in channels))
        if stop <= start:
            return np.empty((0, len(channels)))
        distinct = sorted(set(channels))
        data = self._read(distinct, start, stop)
        if distinct != list(channels):
            data = data[:, [distinct.index(index) for index in channels]]
        return np.ascontiguousarray(data, dtype=np.float64)

    @abstractmethod
    def _read(self, channels: list[int], start: int, stop: int) -> Array:
        """A new array. The channels are in rising order and of one rate; the range exists and isn't empty."""


def settle_rate(path: Path, stated: float | None, given: float | None) -> float:
    """The sampling rate, from what the file states and what the user gave."""
    if stated is None:
        if given is None:
            raise SettingError("rate", f"{path.name} doesn't state its sampling rate. Give it, as in '1000 Hz'")
        return given
    if given is not None and not math.isclose(given, stated, rel_tol=RATE_TOLERANCE):
        raise SettingError("rate", f"{path.name} is sampled at {stated:g} Hz, not {given:g} Hz. Leave the rate out")
    return stated


def warn_truncated(path: Path, whole: int, promised: int) -> None:
    log.warning("%s is cut short: reading the %d whole samples of the %d that it should hold", path, whole, promised)
