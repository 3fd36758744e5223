"""One recording in Open Ephys' binary format: JSON that describes plain arrays.

Neo refuses a folder that was renamed, and closes up lost samples. So the arrays are read here, and the tests hold the
result against Neo's.
"""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from pulsegate.formats.recording import Marker, log
from pulsegate.formats.tracks import Pieces, Track, TrackRecording, legible, read_items
from pulsegate.pipeline.errors import UserError

_SLAB = 1 << 22


class OpenEphysRecording(TrackRecording):
    """Each stream's time counts from its first sample."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self._structure = json.loads(path.read_text(encoding="utf-8-sig"))
        self._clocks: dict[str, tuple[int, float]] = {}  # by stream: the number of its first sample, and its rate
        streams, tracks = self._structure.get("continuous") or [], []
        for stream in streams:
            name, own_rate = _stream_of(stream), float(stream["sample_rate"])
            samples = path.parent / "continuous" / stream["folder_name"] / "continuous.dat"
            if not samples.is_file():
                raise UserError(f"{path} needs {samples}. Copy the whole folder of the recording")
            row = np.dtype(("<i2", (len(stream["channels"]),)))
            count, rest = divmod(samples.stat().st_size, row.itemsize)
            if rest:
                log.warning("%s is cut short: reading its %d whole samples", samples, count)
            first, pieces = _numbered(samples, count)
            self._clocks[name], fetch = (first, own_rate), partial(_rows, samples, row)
            for column, channel in enumerate(stream["channels"]):
                label = channel["channel_name"] if len(streams) == 1 else f"{name}/{channel['channel_name']}"
                unit = (channel.get("units") or ("V" if "ADC" in label or "AUX" in label else "uV")).replace("u", "µ")
                tracks.append(Track(label, unit, own_rate, pieces, fetch, column, channel["bit_volts"], stream=name))
        super().__init__(path, tracks, rate)

    def _markers(self) -> Iterator[Marker]:
        for source in self._structure.get("events") or []:
            folder = self.path.parent / "events" / source["folder_name"]
            # Messages belong to no stream, and go by the clock of the first that has their rate.
            clocks = sorted(self._clocks.values(), key=lambda clock: clock[1] != source.get("sample_rate"))
            first, rate = self._clocks.get(_stream_of(source), clocks[0])
            times = ((_sample_numbers(folder) - first) / rate).tolist()
            if len(states := _array(folder, "states", "channel_states")):
                yield from _ttl_pulses(times, states.tolist())
            for time, text in zip(times, _array(folder, "text").tolist(), strict=False):
                yield Marker(time, legible(text) if isinstance(text, bytes) else text, channel="Messages")


def _stream_of(described: dict[str, Any]) -> str:
    return str(described["folder_name"]).partition("/")[0]


def _rows(path: Path, row: np.dtype, start: int, stop: int) -> NDArray[Any]:
    return read_items(path, row, start * row.itemsize, stop - start)


def _array(folder: Path, *names: str) -> NDArray[Any]:
    """The first that exists. Its length is the file's, since a crash leaves the header's at zero."""
    for path in (folder / f"{name}.npy" for name in names):
        if path.is_file():
            with path.open("rb") as file:
                npy.read_magic(file)
                dtype, offset = npy.read_array_header_1_0(file)[2], file.tell()
            if not dtype.hasobject and (count := (path.stat().st_size - offset) // dtype.itemsize):
                return np.memmap(path, dtype, "r", offset, (count,))
            break
    return np.empty(0, np.int64)


def _sample_numbers(folder: Path) -> NDArray[Any]:
    """Before version 0.6 of the GUI they were called time stamps. Since then, those are seconds."""
    numbers = _array(folder, "sample_numbers", "timestamps")
    return numbers if numbers.dtype.kind in "iu" else np.empty(0, np.int64)


def _numbered(samples: Path, count: int) -> tuple[int, Pieces]:
    """The number of the first sample, and where the numbers jump."""
    numbers = _sample_numbers(samples.parent)[:count]
    first, rows = int(numbers[0]) if len(numbers) else 0, [0]
    if not len(numbers) or numbers[-1] - first == len(numbers) - 1:
        return first, Pieces(0, count)
    for at in range(0, len(numbers), _SLAB):
        rows += (at + 1 + np.flatnonzero(np.diff(numbers[at : at + _SLAB + 1]) != 1)).tolist()
    log.warning("the sample numbers of %s jump: what lies between is read as missing samples", samples)
    return first, Pieces(numbers[rows] - first, np.diff([*rows, count]))


def _ttl_pulses(times: list[float], states: list[int]) -> Iterator[Marker]:
    """A state is the number of a line that rose, or its negative for one that fell."""
    risen: dict[int, float] = {}
    for time, state in zip(times, states, strict=False):
        if (start := risen.pop(abs(state), None)) is not None:
            yield Marker(start, f"TTL {abs(state)}", time - start if state < 0 else 0.0, "TTL")
        if state > 0:
            risen[state] = time
    yield from (Marker(start, f"TTL {line}", channel="TTL") for line, start in risen.items())
