"""BIOPAC's AcqKnowledge files, through bioread. A channel is loaded whole when it is first read."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

from bioread.reader import READ_EXCEPTIONS, Reader
from numpy.typing import NDArray

from pulsegate.formats.recording import Marker, warn_truncated
from pulsegate.formats.tracks import Pieces, Track, TrackRecording
from pulsegate.pipeline.errors import UserError

logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it reports a missing journal as an error


class _Reader(Reader):
    def _read_compression_headers_if_compressed(self, channel_count: int) -> None:
        """Of as many channels as a truncated file still has."""
        start = self.acq_file.tell()
        for count in range(channel_count, 0, -1):
            with suppress(*READ_EXCEPTIONS):
                self.acq_file.seek(start)
                super()._read_compression_headers_if_compressed(count)
                return


class AcqRecording(TrackRecording):
    def __init__(self, path: Path, rate: float | None) -> None:
        reader = _Reader.read_headers(str(path))
        self._header = reader.datafile
        if self._header is None:
            raise UserError(f"{path} is not an AcqKnowledge file, or its header is damaged. Save it again")
        channels, size = self._header.channels, path.stat().st_size
        counts = [channel.point_count for channel in channels]
        self._lacking = 0
        if reader.is_compressed:
            # Each channel is packed by itself, so those ahead of the cut are whole.
            packed = reader.channel_compression_headers
            whole = sum(part.compressed_data_offset + part.compressed_data_len <= size for part in packed)
            counts = counts[:whole] + [0] * (len(counts) - whole)
        elif (lacking := reader.data_start_offset + reader.data_length - size) > 0:
            self._lacking = lacking
            ticks = math.lcm(*(channel.frequency_divider for channel in channels))
            frame = sum(ticks // channel.frequency_divider * channel.sample_size for channel in channels)
            frames = (size - reader.data_start_offset) // frame
            counts = [min(one.point_count, frames * ticks // one.frequency_divider) for one in channels]
        if sum(counts) < (promised := sum(channel.point_count for channel in channels)):
            warn_truncated(path, sum(counts), promised)
        self._loaded: dict[int, NDArray[Any]] = {}
        tracks = (
            Track(c.name, c.units, c.samples_per_second, Pieces(0, count), partial(self._counts, i), None, *_scale(c))
            for i, (c, count) in enumerate(zip(channels, counts, strict=True))
        )
        super().__init__(path, tracks, rate)

    def _counts(self, channel: int, start: int, stop: int) -> NDArray[Any]:
        if channel not in self._loaded:
            source = BytesIO(self.path.read_bytes() + bytes(self._lacking)) if self._lacking else str(self.path)
            self._loaded[channel] = _Reader.read(source, [channel]).datafile.channels[channel].raw_data
        return self._loaded[channel][start:stop]

    def _markers(self) -> Iterator[Marker]:
        for event in self._header.event_markers or ():
            if event.sample_index < 2**31:  # the others lie in a part that was cut off the start
                kind = event.type if event.type_code else ""
                yield Marker(event.sample_index / self._header.samples_per_second, event.text or kind, channel=kind)


def _scale(channel: Any) -> tuple[float, float]:
    return float(channel.raw_scale_factor), float(channel.raw_offset)
