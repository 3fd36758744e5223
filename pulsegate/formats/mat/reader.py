"""MATLAB files: the exports of Spike2, LabChart and AcqKnowledge, and plain variables."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsegate.formats.mat.file import Numbers, Value, open_mat
from pulsegate.formats.recording import Marker, settle_rate
from pulsegate.formats.spike2.markers import level_markers, marker_code
from pulsegate.formats.text.times import place_rows
from pulsegate.formats.tracks import Pieces, Track, TrackRecording
from pulsegate.pipeline.errors import SettingError, UserError

Struct = dict[str, Value]

_RATE = re.compile(r"(f_?s|sr|srate|sfreq|rate|fsample|samp(le|ling)?_?(rate|freq(uency)?))(_?hz)?", re.IGNORECASE)
_TIME = re.compile(r"(t|time|times|timestamps?)(_(?P<unit>s|ms))?", re.IGNORECASE)
_LABELS = ("labels", "label", "channels", "channel_names", "names")
_FEWEST_SAMPLES = 32  # a shorter array holds parameters
_SLAB = 1 << 20


class MatRecording(TrackRecording):
    def __init__(self, path: Path, rate: float | None) -> None:
        self.path, self._given_rate = path, rate
        self._events: list[tuple[str, Struct]] = []
        self._comments: list[Marker] = []
        tree = open_mat(path)
        is_labchart = {"data", "datastart", "dataend", "samplerate"} <= tree.keys()
        tracks = list(self._labchart(tree) if is_labchart else self._walk(tree, "", None))
        if not tracks:
            raise UserError(
                f"{path} holds no array of {_FEWEST_SAMPLES} or more real numbers. Tables and other objects can't be "
                "read: save the samples as a plain vector or matrix"
            )
        super().__init__(path, tracks, rate)

    def _walk(self, struct: Struct, prefix: str, rate: float | None) -> Iterator[Track]:
        """A rate holds for the arrays beside it and below it."""
        rate = next(filter(None, (_scalar(struct, key) for key in struct if _RATE.fullmatch(key))), rate)
        if (interval := _scalar(struct, "isi")) and _text(struct, "isi_units") in ("ms", "s"):
            rate = (1000 if _text(struct, "isi_units") == "ms" else 1) / interval
        clocks = {
            max(value.rows, value.columns): key
            for key, value in struct.items()
            if _TIME.fullmatch(key) and isinstance(value, Numbers) and 1 in (value.rows, value.columns)
        }
        for key, value in struct.items():
            if isinstance(value, dict):
                if "values" in value and _scalar(value, "interval") and "codes" not in value:
                    yield _spike2_waveform(value, prefix + key)
                elif "title" in value and ("resolution" in value or "length" in value):
                    self._events.append((prefix + key, value))
                else:
                    yield from self._walk(value, f"{prefix}{key}/", rate)
            elif isinstance(value, Numbers) and key not in clocks.values():
                length = max(value.rows, value.columns)
                if length >= _FEWEST_SAMPLES and value.rows != value.columns:
                    own_rate, pieces = self._timing(struct, clocks.get(length), rate)
                    yield from _matrix_tracks(value, prefix + key, struct, own_rate, pieces)

    def _timing(self, struct: Struct, clock: str | None, rate: float | None) -> tuple[float, Pieces | None]:
        times = struct[clock] if clock else None
        if rate is not None or clock is None or not isinstance(times, Numbers):
            return rate or settle_rate(self.path, None, self._given_rate), None
        unit = {"_s": 1.0, "_ms": 1e-3}.get(clock[clock.rfind("_") :].lower())
        rate, positions = place_rows(self.path, times.all().astype(np.float64), unit, self._given_rate)
        return rate, Pieces(positions, np.ones(len(positions)))

    def _labchart(self, tree: Struct) -> Iterator[Track]:
        """Every block of every channel lies somewhere in the one vector `data`. Blocks follow with a second between."""
        data, titles, units = tree["data"], _texts(tree, "titles"), _texts(tree, "unittext")
        assert isinstance(data, Numbers)
        starts, ends, rates = (_matrix(tree, key) for key in ("datastart", "dataend", "samplerate"))
        if "scaleunits" in tree:
            raise UserError(f"{self.path} holds 16-bit counts. Export it from LabChart as floating point")
        counts = np.where(starts > 0, np.maximum(np.minimum(ends, data.whole) - starts + 1, 0), 0).astype(np.int64)
        lengths = (counts / np.where(rates > 0, rates, 1)).max(axis=0) + 1.0
        begins = np.cumsum(lengths) - lengths
        for row in np.flatnonzero(counts.any(axis=1)):
            if len(own := set(rates[row, counts[row] > 0].tolist())) > 1:
                raise SettingError("rate", f"the blocks of {self.path.name} differ in rate. Export one block at a time")
            rate = own.pop()
            unit = int(_matrix(tree, "unittextmap")[row].max()) if "unittextmap" in tree else 0
            fetch = partial(_scattered, data, starts[row].astype(np.int64) - 1, counts[row])
            label = titles[row] if row < len(titles) else ""
            yield Track(label, units[unit - 1] if unit > 0 else "", rate, Pieces(begins * rate, counts[row]), fetch)
        if {"com", "comtext", "tickrate"} <= tree.keys():
            ticks, texts = _matrix(tree, "tickrate").ravel(), _texts(tree, "comtext")
            for _, block, tick, _, text in _matrix(tree, "com").astype(np.int64).tolist():
                self._comments.append(Marker(float(begins[block - 1] + tick / ticks[block - 1]), texts[text - 1]))

    def _markers(self) -> Iterator[Marker]:
        yield from self._comments
        for name, struct in self._events:
            if "times" not in struct:
                continue
            title, times = _text(struct, "title") or name, _matrix(struct, "times").ravel().tolist()
            if "level" in struct:
                yield from level_markers(times, bool(_matrix(struct, "level").flat[0]), title)
                continue
            values = _texts(struct, "text")
            if len(values) != len(times):
                values = [title] * len(times)
                if "codes" in struct and "values" not in struct:
                    values = [marker_code(int(code)) for code in _matrix(struct, "codes")[:, 0]]
            durations = _matrix(struct, "durations").ravel().tolist() if "durations" in struct else [0.0] * len(times)
            yield from (Marker(*marker, title) for marker in zip(times, values, durations, strict=False))


def _spike2_waveform(struct: Struct, name: str) -> Track:
    values, times, period = struct["values"], struct.get("times"), _scalar(struct, "interval") or 0.0
    assert isinstance(values, Numbers)
    pieces = Pieces(np.floor((_scalar(struct, "start") or 0.0) / period + 1e-6), values.whole)
    if isinstance(times, Numbers) and times.whole >= values.whole > 1:
        first, last = times.flat(0, 1)[0], times.flat(values.whole - 1, values.whole)[0]
        if last - first > (values.whole - 0.5) * period:
            pieces = _paused(times, values.whole, period)
    # Values that were exported as integers are counts.
    scale = (1.0, 0.0) if values.is_float else (_scalar(struct, "scale") or 1.0, _scalar(struct, "offset") or 0.0)
    return Track(_text(struct, "title") or name, _text(struct, "units"), 1 / period, pieces, values.flat, None, *scale)


def _paused(times: Numbers, count: int, period: float) -> Pieces:
    rows, starts = [0], [float(times.flat(0, 1)[0])]
    for at in range(0, count - 1, _SLAB):
        slab = times.flat(at, min(at + _SLAB + 1, count))
        resumed = np.flatnonzero(np.diff(slab) > 1.5 * period) + 1
        rows += (at + resumed).tolist()
        starts += slab[resumed].tolist()
    return Pieces(np.floor(np.array(starts) / period + 1e-6), np.diff([*rows, count]))


def _matrix_tracks(matrix: Numbers, name: str, beside: Struct, rate: float, timed: Pieces | None) -> Iterator[Track]:
    length, width = max(matrix.rows, matrix.columns), min(matrix.rows, matrix.columns)
    labels = next((texts for key in _LABELS if len(texts := _texts(beside, key)) == width), None)
    units = next((texts for key in ("units", "unit") if len(texts := _texts(beside, key)) == width), [""] * width)
    if labels is None or (width == 1 and name.rpartition("/")[2] != "data"):
        labels = [name] if width == 1 else [f"{name}/{column + 1}" for column in range(width)]
    by_rows = partial(_interleaved, matrix)
    for column, (label, unit) in enumerate(zip(labels, units, strict=True)):
        if matrix.rows == length:
            count, fetch, part = min(length, matrix.whole - column * length), partial(_column, matrix, column), None
        else:
            count, fetch, part = matrix.whole // width, by_rows, column
        yield Track(label, unit, rate, timed if timed and timed.stored == count else Pieces(0, count), fetch, part)


def _column(matrix: Numbers, column: int, start: int, stop: int) -> NDArray[Any]:
    return matrix.flat(column * matrix.rows + start, column * matrix.rows + stop)


def _interleaved(matrix: Numbers, start: int, stop: int) -> NDArray[Any]:
    return matrix.flat(start * matrix.rows, stop * matrix.rows).reshape(-1, matrix.rows)


def _scattered(data: Numbers, offsets: NDArray[np.int64], counts: NDArray[np.int64], start: int, stop: int) -> Any:
    firsts = np.cumsum(counts) - counts
    ranges = offsets[:, None] + np.clip(np.array([start, stop]) - firsts[:, None], 0, counts[:, None])
    return np.concatenate([data.flat(first, last) for first, last in ranges.tolist() if first < last])


def _matrix(struct: Struct, key: str) -> NDArray[np.float64]:
    numbers = struct[key]
    assert isinstance(numbers, Numbers)
    values = numbers.all().astype(np.float64)
    return values.reshape(-1, numbers.rows).T if numbers.whole % numbers.rows == 0 else values[:, None]


def _scalar(struct: Struct, key: str) -> float | None:
    numbers = struct.get(key)
    return float(numbers.all()[0]) if isinstance(numbers, Numbers) and numbers.whole == 1 else None


def _texts(struct: Struct, key: str) -> list[str]:
    """The rows of a character matrix, or the strings of a cell array."""
    value = struct.get(key)
    if isinstance(value, dict):
        return [cell[0] for cell in value.values() if isinstance(cell, list)]
    return value if isinstance(value, list) else []


def _text(struct: Struct, key: str) -> str:
    return "".join(_texts(struct, key))
