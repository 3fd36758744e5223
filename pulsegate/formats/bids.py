"""BIDS' physio and stim tables. They have no header: sidecars name the columns and the rate, and may be inherited."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pulsegate.formats.events import read_events
from pulsegate.formats.recording import Marker, Recording, log, settle_rate
from pulsegate.formats.text.cells import WHITESPACE, Dialect
from pulsegate.formats.text.layout import Column, Layout
from pulsegate.formats.text.opening import open_text, read_head
from pulsegate.formats.text.table import Table
from pulsegate.formats.tracks import Pieces, Track, TrackRecording, loaded
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Array

_DIALECT = Dialect("\t", ".")
_DEEPEST = 4  # folders: the data set's, the subject's, the session's and the data type's
_GLIMPSE = 60.0  # seconds
_QRS_BAND, _LEAST_IN_QRS_BAND = 10.0, 0.03  # a pulse wave has less of its power above this many Hz


def open_bids(path: Path, rate: float | None) -> Recording:
    sidecar: dict[str, Any] = {}
    for file in _inherited(path, _entities(path)[1], ".json"):
        sidecar |= _read_json(file)
    if sidecar:
        return BidsRecording(path, rate, sidecar)
    from pulsegate.formats.text.formats import open_text_recording

    log.warning("%s has no .json sidecar, beside it or above it, to give its rate and name its columns", path)
    return open_text_recording(path, rate)


class BidsRecording(TrackRecording):
    def __init__(self, path: Path, rate: float | None, sidecar: dict[str, Any]) -> None:
        stated, start, names = (sidecar.get(key) for key in ("SamplingFrequency", "StartTime", "Columns"))
        if not isinstance(names, list) or not names:
            raise UserError(f"{path}: its .json sidecar has no list of Columns. Name each column there")
        self._start = 0.0 if start in (None, "n/a") else _number(path, "StartTime", start)
        own_rate = settle_rate(path, None if stated is None else _number(path, "SamplingFrequency", stated), rate)
        values = _read_rows(path, [str(name) for name in names])
        pieces, tracks = _without_pauses(values, own_rate), []
        fetch = loaded(values if pieces.stored == len(values) else values[pieces.position(np.arange(pieces.stored))])
        for column, name in enumerate(map(str, names)):
            about = sidecar[name] if isinstance(sidecar.get(name), dict) else {}
            words = [name, *(str(about.get(key, "")) for key in ("MeasureType", "LongName", "Description"))]
            kind = next(filter(None, map(guess_type, words)), "")
            if not kind and name.startswith("cardiac"):
                kind = _cardiac_type(values[: round(_GLIMPSE * own_rate), column], own_rate)
            tracks.append(Track(name, str(about.get("Units", "")), own_rate, pieces, fetch, column, type=kind))
        super().__init__(path, tracks, None)

    def _markers(self) -> Iterator[Marker]:
        """Onsets count from the start of the scan or task, and the first sample lies at StartTime."""
        for table in _inherited(self.path, "events", ".tsv")[-1:]:
            yield from (replace(marker, time=marker.time - self._start) for marker in read_events(table))


def _entities(path: Path) -> tuple[set[str], str]:
    """Of sub-01_task-rest_physio.tsv.gz, {sub-01, task-rest} and physio."""
    *entities, suffix = path.name.partition(".")[0].split("_")
    return set(entities), suffix


def _inherited(path: Path, suffix: str, extension: str) -> list[Path]:
    """The files that apply to this one, the most general first. Each has no entity that this one lacks."""
    own, found = _entities(path)[0], list[Path]()
    for folder in path.absolute().parents[:_DEEPEST]:
        here = [(_entities(file), file) for file in folder.glob(f"*{suffix}{extension}")]
        fitting = sorted((len(keys), file) for (keys, last), file in here if last == suffix and keys <= own)
        found = [file for _, file in fitting] + found
        if (folder / "dataset_description.json").is_file():
            break
    return found


def _read_json(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        try:
            content = json.load(file)
        except json.JSONDecodeError as error:
            raise UserError(f"{path}, line {error.lineno}: this is not JSON ({error.msg}). Mend the sidecar") from None
    if not isinstance(content, dict):
        raise UserError(f"{path} is no sidecar. It must hold SamplingFrequency, StartTime and Columns, in braces")
    return content


def _number(path: Path, key: str, value: object) -> float:
    number = _DIALECT.number(str(value))
    if number is None or not number > (0 if key == "SamplingFrequency" else -np.inf):
        raise UserError(f"{path}: its .json sidecar gives {key} as {json.dumps(value)}. Write a number there")
    return number


def _read_rows(path: Path, names: list[str]) -> Array:
    with open_text(path) as file:
        head = read_head(path, file)
        # BIDS allows neither spaces for tabs nor a header, but some write them.
        dialect = _DIALECT if len(names) == 1 or "\t" in "".join(head) else Dialect(WHITESPACE, ".")
        first = int(bool(head) and dialect.split(head[0]) == names)
        if len(head) <= first:
            raise UserError(f"{path} holds no samples. Check that it was saved or copied completely")
        cells = dialect.split(head[first])
        if len(cells) < len(names) or any(cells[len(names) :]):
            cause = f"{path} has {len(cells)} columns, and its .json sidecar names {len(names)}"
            raise UserError(f"{cause}. Correct Columns")
        layout = Layout(dialect, tuple(Column(name, "", "number") for name in names), first, None)
        return Table(path, layout, chain(head[first:], file)).values


def _without_pauses(values: Array, rate: float) -> Pieces:
    """BIDS has no pauses but rows of n/a. A second or more of them is one."""
    edges = np.flatnonzero(np.diff(np.isnan(values).all(axis=1), prepend=False, append=False)).reshape(-1, 2)
    pauses = edges[(edges[:, 1] - edges[:, 0] >= rate) & (edges[:, 1] < len(values))]
    starts, stops = np.append(0, pauses[:, 1]), np.append(pauses[:, 0], len(values))
    return Pieces(starts, stops - starts)


def _cardiac_type(values: Array, rate: float) -> str:
    """BIDS calls an ECG and a pulse wave alike `cardiac`. Only the ECG has sharp waves."""
    values = values[np.isfinite(values)]
    if len(values) < 2 * rate or not np.ptp(values):
        return ""
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    frequencies = np.fft.rfftfreq(len(values), 1 / rate)
    sharp, whole = (power[(frequencies > low) & (frequencies < 45)].sum() for low in (_QRS_BAND, 0.7))
    return "ECG" if sharp > _LEAST_IN_QRS_BAND * whole else "PPG"
