"""What every source's decoder gives. A decoder is pure: bytes in, samples out, however the bytes were cut."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

import numpy as np

from pulsegate.hardware.stimulus import Array

INTAN_MICROVOLTS = 0.195  # one step of an RHD2132's or RHS2116's amplifier
INTAN_ZERO = 32768


@dataclass(frozen=True)
class Samples:
    """`data[sample, channel]`, with none missing in between."""

    data: Array
    device_time: float | None = None  # of the last one, if the device stamps them


@dataclass(frozen=True)
class Skipped:
    """Bytes that made no sense. Samples may be missing here."""

    size: int


Decoded = Samples | Skipped


class Decoder(Protocol):
    def feed(self, data: bytes) -> list[Decoded]: ...


def joined(decoded: Iterable[Decoded]) -> Iterator[Decoded]:
    """With unstamped samples that follow each other as one. Between stamped ones, some may be missing."""
    for unstamped, group in groupby(decoded, lambda item: isinstance(item, Samples) and item.device_time is None):
        items = list(group)
        blocks = [item for item in items if isinstance(item, Samples)]
        if unstamped and len(blocks) > 1:
            items = [Samples(np.concatenate([block.data for block in blocks]))]
        yield from items


class FrameDecoder:
    """For frames of one size that begin with a marker. After garbage it looks for the next one that is sound."""

    def __init__(self, marker: bytes, size: int) -> None:
        self._marker, self._size = marker, size
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Decoded]:
        buffer = self._buffer
        buffer += data
        found: list[Decoded] = []
        while len(buffer) >= self._size:
            samples = self._read(bytes(buffer[: self._size])) if buffer.startswith(self._marker) else None
            if samples is not None:
                found.append(Samples(samples))
                del buffer[: self._size]
                continue
            start = buffer.find(self._marker, 1)
            junk = start if start > 0 else len(buffer) - len(self._marker) + 1
            found.append(Skipped(junk))
            del buffer[:junk]
            self._forget()
        return found

    def _read(self, frame: bytes) -> Array | None:
        """The samples of a frame, or None if it is not sound."""
        raise NotImplementedError

    def _forget(self) -> None:
        """The next frame does not follow the last."""
