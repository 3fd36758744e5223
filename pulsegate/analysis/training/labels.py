"""Reads which state a recording was in at each time: from a channel, from markers or from a table."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pulsegate.analysis.training.options import plain_label
from pulsegate.formats.recording import Recording, log, reading
from pulsegate.formats.text.cells import (
    WHITESPACE,
    Dialect,
    clock_time,
    from_code_page,
    is_comment,
    trim,
)
from pulsegate.formats.text.opening import open_text
from pulsegate.pipeline.errors import UserError, suggest
from pulsegate.pipeline.quantities import TIME
from pulsegate.pipeline.streams import Array

MOST_LABELS = 20
_TABLES = (".csv", ".tsv", ".txt")
_HEADING = re.compile(r"(start|end|state)(?:[ _]*[(\[]?(s|ms|min)[)\]]?)?")
_SECONDS = {"s": 1.0, "ms": 0.001, "min": 60.0}


class Stretch(NamedTuple):
    start: float
    end: float
    label: str


def read_labels(recording: Recording, name: str) -> list[Stretch]:
    """In order of time, and with no overlap."""
    if (channel := label_channel(recording, name)) is not None:
        return _from_channel(recording, channel)
    if Path(name).suffix.lower() in _TABLES:
        return read_table(Path(name))
    markers = [marker for marker in recording.markers if marker.channel.lower() == name.lower()]
    if name.lower() == "markers" and not markers:
        markers = list(recording.markers)
    if not markers:
        choices = [channel.label for channel in recording.channels]
        choices += dict.fromkeys(marker.channel or "markers" for marker in recording.markers)
        raise UserError(f"--labels: {recording.path} has no channel or markers '{name}'. {suggest(name, choices)}")
    ends = [marker.time for marker in markers[1:]] + [math.inf]
    return [
        Stretch(marker.time, min(end, marker.time + (marker.duration or math.inf)), plain_label(marker.value))
        for marker, end in zip(markers, ends, strict=True)
    ]


def label_channel(recording: Recording, name: str) -> int | None:
    labels = [channel.label.lower() for channel in recording.channels]
    return labels.index(name.lower()) if name.lower() in labels else None


def labels_at(stretches: list[Stretch], times: Array) -> np.ndarray:
    """An empty text where there is none."""
    index = np.searchsorted([stretch.start for stretch in stretches], times, side="right")
    ends = np.array([-math.inf, *(stretch.end for stretch in stretches)])
    return np.array(["", *(stretch.label for stretch in stretches)], dtype=object)[index * (times < ends[index])]


def _from_channel(recording: Recording, index: int) -> list[Stretch]:
    channel, values = recording.channels[index], recording.read(index)
    if len(np.unique(values[np.isfinite(values)])) > MOST_LABELS:
        cause = f"{channel.label} takes over {MOST_LABELS} values, so it looks like a signal"
        raise UserError(f"--labels: {cause}. Name a channel that holds one number for each state")
    values = np.where(np.isfinite(values), values, math.inf) + 0.0
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [
        Stretch((start - 0.5) / channel.rate, (end - 0.5) / channel.rate, f"{values[start]:.15g}")
        for start, end in pairwise(edges)
        if end > start and values[start] < math.inf
    ]


def read_table(path: Path) -> list[Stretch]:
    with reading(path), open_text(path) as file:
        raw = list(file)
    lines = list(enumerate(map(from_code_page, raw), 1))
    if [line for _, line in lines] != raw:
        log.warning("%s is not Unicode, and is read as Windows-1252. If the states look wrong, save it as UTF-8", path)
    rows = iter([(number, line) for number, line in lines if trim(line) and not is_comment(line)])
    delimiter, columns, width = _find_header(path, rows)
    found = []
    for number, line in rows:
        cells = Dialect(delimiter, ".").split(line)
        if not any(cells):
            continue
        place = f"{path}:{number}"
        if len(cells) <= max(column for column, _ in columns.values()) or any(cells[width:]):
            raise UserError(f"{place}: this row has {len(cells)} cells, and the header {width}. Give it one for each")
        start, end = (_seconds(cells[columns[key][0]], columns[key][1], place) for key in ("start", "end"))
        if not (label := " ".join(cells[columns["state"][0]].split())):
            raise UserError(f"{place}: the state is empty. Fill it in, or remove the row")
        if end <= start:
            raise UserError(f"{place}: the end, {end:g} s, is not after the start, {start:g} s. Correct it")
        found.append((Stretch(start, end, plain_label(label)), number))
    found.sort()
    for (one, first), (other, second) in pairwise(found):
        if other.start < one.end - 1e-9 and other != one:
            raise UserError(f"{path}:{second}: this stretch overlaps that of line {first}. A time can have one state")
    if not found:
        raise UserError(f"{path} has a header, but no rows. Add one for each stretch, as in: 0,12.5,empty")
    spellings: dict[str, str] = {}
    return [
        stretch._replace(label=spellings.setdefault(stretch.label.casefold(), stretch.label)) for stretch, _ in found
    ]


def _find_header(path: Path, rows: Iterable[tuple[int, str]]) -> tuple[str, dict[str, tuple[int, float]], int]:
    """The delimiter, each column's place and unit, and the number of columns."""
    for number, line in rows:
        for delimiter in ("\t", ";", ",", "|", WHITESPACE):
            cells = Dialect(delimiter, ".").split(line)
            headings = [(i, match) for i, cell in enumerate(cells) if (match := _HEADING.fullmatch(cell.lower()))]
            columns = {match[1]: (i, _SECONDS[match[2] or "s"]) for i, match in headings}
            if len(columns) == 3:
                if len(headings) > 3:
                    raise UserError(f"{path}:{number}: two columns have the same name. Remove or rename one")
                return delimiter, columns, len(cells)
    raise UserError(f"{path} has no header that names the columns start, end and state. Add one: start,end,state")


def _seconds(cell: str, unit: float, place: str) -> float:
    if TIME.reads(cell):
        value: float | None = TIME.parse(cell)
    elif re.fullmatch(r"[\d:.,]+", cell) and ":" in cell:
        value = clock_time(cell)
    elif re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise UserError(
            f"{place}: the comma in '{cell}' could mark decimals or thousands. Write it with a point or none"
        )
    else:
        value = Dialect(",", "," if cell.rfind(",") > cell.rfind(".") else ".").number(cell)
        value = value and value * unit
    if value is None or not 0 <= value < math.inf:
        raise UserError(f"{place}: '{cell}' is no time. Write seconds from the start of the recording, as in 12.5")
    return value
