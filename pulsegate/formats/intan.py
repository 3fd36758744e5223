"""Intan's .rhd and .rhs, through Neo. A single file's blocks are read here, since Neo refuses one that is cut short."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio import intanrawio as intan
from numpy.typing import NDArray

from pulsegate.formats.recording import log
from pulsegate.formats.tracks import Pieces, Track, TrackRecording, read_items
from pulsegate.pipeline.errors import UserError

_MAGIC = {bytes.fromhex("022791c6"): "rhd", bytes.fromhex("ac2791d6"): "rhs"}
_SLAB_BYTES = 1 << 23
_STIM, _DC = "_STIM", "_DC"


class IntanRecording(TrackRecording):
    def __init__(self, path: Path, rate: float | None) -> None:
        self.path = path
        with path.open("rb") as file:
            family = _MAGIC.get(file.read(4))
        if family is None:
            raise UserError(f"{path} is not an Intan file. Check that it was copied completely")
        in_folder = path.stem == "info" and (path.parent / "time.dat").is_file()
        super().__init__(path, _folder_tracks(path) if in_folder else self._file_tracks(family), rate)

    def _file_tracks(self, family: str) -> Iterator[Track]:
        read_header = intan.read_rhd if family == "rhd" else intan.read_rhs
        _, channels, fields, self._start, per_block, _ = read_header(self.path, "header-attached")
        self._block = np.dtype(fields)
        blocks, rest = divmod(self.path.stat().st_size - self._start, self._block.itemsize)
        if rest:
            log.warning("%s is cut short: reading its %d whole blocks", self.path, blocks)
        if not blocks:
            return
        ticks = np.arange(blocks) * per_block
        first, last = (int(self._values("timestamp", per_block, at, at + 1)[0]) for at in (0, ticks[-1]))
        if last - first != ticks[-1]:
            stamps = self._values("timestamp", per_block, 0, blocks * per_block)[::per_block]
            ticks = stamps.astype(np.int64) - first
            log.warning("the time stamps of %s jump: what lies between is read as missing samples", self.path)
        streams = getattr(intan, f"stream_id_to_stream_name_{family}")
        for channel in channels:
            name = channel["native_channel_name"]
            decode: Callable[[NDArray[Any]], NDArray[Any]] | None = None
            if name not in (self._block.names or ()):  # digital lines share a word
                name, decode = streams[str(channel["signal_type"])], partial(_bit, int(channel["native_order"]))
            elif name.endswith(_STIM):
                decode = _signed_steps
            count = int(np.prod(self._block[name].shape))
            pieces = Pieces(ticks * (count / per_block), np.full(blocks, count))
            label, rate = channel["custom_channel_name"], float(channel["sampling_rate"])
            scale = _scale(name, channel["gain"], channel["offset"])
            yield Track(label, channel["units"], rate, pieces, partial(self._values, name, count), None, *scale, decode)

    def _values(self, field: str, per_block: int, start: int, stop: int) -> NDArray[Any]:
        first, last, size = start // per_block, -(-stop // per_block), self._block.itemsize
        step = max(1, _SLAB_BYTES // size)
        parts = [
            read_items(self.path, self._block, self._start + at * size, min(step, last - at))[field].flatten()
            for at in range(first, last, step)
        ]
        return np.concatenate(parts)[start - first * per_block : stop - first * per_block]


def _folder_tracks(path: Path) -> Iterator[Track]:
    """One file for each type of signal, or for each channel."""
    reader = intan.IntanRawIO(path)
    reader.parse_header()

    def fetch(stream: int, column: int, start: int, stop: int) -> NDArray[Any]:
        return np.asarray(reader.get_analogsignal_chunk(0, 0, start, stop, stream, [column])[:, 0])

    channels = reader.header["signal_channels"]
    for stream, stream_id in enumerate(reader.header["signal_streams"]["id"]):
        pieces = Pieces(0, reader.get_signal_size(0, 0, stream))
        for column, one in enumerate(channels[channels["stream_id"] == stream_id]):
            described = (str(one["name"]), str(one["units"]), float(one["sampling_rate"]))
            scale = _scale(one["id"], one["gain"], one["offset"])
            yield Track(*described, pieces, partial(fetch, stream, column), None, *scale)


def _scale(name: str, gain: float, offset: float) -> tuple[float, float]:
    # The RHS2116's DC amplifier inverts, which Neo leaves out.
    sign = -1 if name.endswith(_DC) and gain > 0 else 1
    return sign * float(gain), sign * float(offset)


def _bit(number: int, words: NDArray[Any]) -> NDArray[Any]:
    return (words >> number) & 1


def _signed_steps(words: NDArray[Any]) -> NDArray[Any]:
    return (words & 0xFF).astype(np.int16) * np.where(words & 0x100, -1, 1)
