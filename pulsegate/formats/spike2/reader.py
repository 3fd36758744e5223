"""Spike2's .smr. Neo describes the headers; blocks are followed here, since it refuses a truncated file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from neo.rawio import spike2rawio as son
from numpy.typing import NDArray

from pulsegate.formats.recording import Marker, log
from pulsegate.formats.spike2.markers import level_markers, marker_code
from pulsegate.formats.tracks import Pieces, Track, TrackRecording, legible
from pulsegate.pipeline.errors import UserError

_ADC, _FALL, _RISE, _LEVEL, _MARKER, _WAVE_MARK, _REAL_MARK, _TEXT_MARK, _REAL_WAVE = range(1, 10)
_FILE_HEADER, _CHANNEL_HEADER = 512, 140  # bytes
_BLOCK_HEADER = np.dtype(son.blockHeaderDesciption)
_COUNTS_PER_UNIT = 6553.6


@dataclass(eq=False)
class _Blocks:
    """Those of one channel."""

    path: Path
    dtype: np.dtype
    offsets: NDArray[np.int64]
    counts: NDArray[np.int64]
    ticks: NDArray[np.int64]  # of each block's first item

    def read(self, start: int, stop: int) -> NDArray[Any]:
        firsts = np.cumsum(self.counts) - self.counts
        first, last = np.searchsorted(firsts, start, side="right") - 1, np.searchsorted(firsts, stop)
        parts = []
        with self.path.open("rb", buffering=0) as file:
            for offset, count in zip(self.offsets[first:last].tolist(), self.counts[first:last].tolist(), strict=True):
                file.seek(offset)
                parts.append(file.read(count * self.dtype.itemsize))
        return np.frombuffer(b"".join(parts), self.dtype)[start - firsts[first] : stop - firsts[first]]


class Spike2Recording(TrackRecording):
    def __init__(self, path: Path, rate: float | None) -> None:
        tracks = []
        self._events: list[tuple[dict[str, Any], _Blocks]] = []
        self._cut_short = False
        with path.open("rb") as file:
            if file.read(12)[2:9] != b"(C) CED":
                raise UserError(f"{path} is not a 32-bit Spike2 file. Export it from Spike2 as .smr or .mat")
            file.seek(0)
            header = {key: _plain(value) for key, value in son.read_as_dict(file, son.headerDescription).items()}
            if header["system_id"] < 6:
                header["dtime_base"] = 1e-6
            self._tick = header["us_per_time"] * header["dtime_base"]
            for number in range(header["channels"]):
                channel = _channel_header(file, number)
                if not channel["kind"] or not channel["blocks"]:
                    continue
                blocks = self._follow(path, file, channel, son.DISKBLOCK if header["system_id"] == 9 else 1)
                if channel["kind"] in (_ADC, _REAL_WAVE):
                    period = son.get_sample_interval(header, channel)
                    pieces = Pieces(blocks.ticks // round(period / self._tick), blocks.counts)
                    scale = (channel["scale"] / _COUNTS_PER_UNIT, channel["offset"])
                    gain, offset = scale if channel["kind"] == _ADC else (1.0, 0.0)
                    track = Track(
                        channel["title"], channel["unit"], 1 / period, pieces, blocks.read, None, gain, offset
                    )
                    tracks.append(track)
                elif len(blocks.counts):
                    self._events.append((channel, blocks))
        if self._cut_short:
            log.warning("%s is cut short: reading what is whole", path)
        super().__init__(path, tracks, rate)

    def _follow(self, path: Path, file: BinaryIO, channel: dict[str, Any], unit: int) -> _Blocks:
        dtype, size = son.get_channel_dtype(channel), path.stat().st_size
        found: dict[int, tuple[int, int, int]] = {}
        at = channel["firstblock"] * unit
        while at > 0 and at not in found:
            start = at + _BLOCK_HEADER.itemsize
            if start > size:
                self._cut_short = True
                break
            file.seek(at)
            _, following, tick, _, _, items = np.frombuffer(file.read(_BLOCK_HEADER.itemsize), _BLOCK_HEADER).item()
            whole = min(items & 0xFFFF, (size - start) // dtype.itemsize)
            self._cut_short |= whole < items
            found[at], at = (start, whole, tick), following * unit
        columns = np.array([block for block in found.values() if block[1]], dtype=np.int64).reshape(-1, 3).T
        return _Blocks(path, dtype, *columns)

    def _markers(self) -> Iterator[Marker]:
        for channel, blocks in self._events:
            items, title = blocks.read(0, int(blocks.counts.sum())), channel["title"]
            times = (items["tick"] * self._tick).tolist()
            if channel["kind"] == _LEVEL:
                yield from level_markers(times, channel["starts_low"], title)
                continue
            values = [title] * len(times)
            if channel["kind"] == _MARKER:
                values = [marker_code(code) for code in (items["marker"] & 0xFF).tolist()]
            elif channel["kind"] == _TEXT_MARK:
                values = [legible(text) for text in items["label"].tolist()]
            yield from (Marker(time, value, channel=title) for time, value in zip(times, values, strict=True))


def _channel_header(file: BinaryIO, number: int) -> dict[str, Any]:
    file.seek(_FILE_HEADER + _CHANNEL_HEADER * number)
    channel = son.read_as_dict(file, son.channelHeaderDesciption1)
    if channel["kind"] == _LEVEL:
        channel |= son.read_as_dict(file, [("starts_low", "u1")])
    else:
        channel |= son.read_as_dict(file, [("scale", "f4"), ("offset", "f4"), ("unit", "S6"), ("divide", "i2")])
    channel["title"] = channel["title"].strip() or f"ch{number}"
    return {key: _plain(value) for key, value in channel.items()}


def _plain(value: Any) -> Any:
    """Python's numbers don't overflow."""
    return value.item() if isinstance(value, np.generic) else value
