"""LabChart's text export."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from pulsegate.formats.recording import Marker, Recording, log
from pulsegate.formats.text.cells import DAY, from_code_page, trim, warn_of_code_page
from pulsegate.formats.text.layout import find_layout
from pulsegate.formats.text.opening import read_head
from pulsegate.formats.text.table import Table
from pulsegate.formats.text.times import SECONDS_PER_UNIT
from pulsegate.formats.tracks import LoadedRecording, Pieces, Track, loaded
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Array

_KEY = re.compile(r"\W*([A-Za-z]+)=\"?([\t;,]|\s*$)")
_COMMENT = re.compile(r"\"?#(?:\*|\d+) ([^#\t\r\n\"]*)\"?")


def open_labchart(path: Path, rate: float | None, lines: Iterable[str]) -> Recording:
    """Each block has a header of its own. Blocks keep their distance in time, where the headers give it."""
    blocks: list[tuple[dict[str, list[str]], Array, list[tuple[int, str]]]] = []
    header: dict[str, list[str]] = {}
    for is_header, group in groupby(filter(lambda row: trim(row[1]), enumerate(lines)), _is_header):
        if is_header:
            raw = [line for _, line in group]
            header = dict(_field(from_code_page(line)) for line in raw)
            if not blocks and any(from_code_page(line) != line for line in raw if "title" in line.lower()):
                warn_of_code_page(path)
        elif header:
            blocks.append((header, *_rows(path, group, len(header.get("channeltitle", ())))))
    if not blocks:
        raise UserError(f"{path} holds no samples. Check that it was saved or copied completely")
    header, width = blocks[0][0], blocks[0][1].shape[1]
    if any(other.get(key) != header.get(key) for other, _, _ in blocks for key in ("interval", "channeltitle")):
        raise UserError(f"the blocks of {path} differ in their rate or channels. Export one block at a time")
    if any(_units(other, width) != _units(header, width) for other, _, _ in blocks):
        raise UserError(f"the blocks of {path} differ in their units. Export one block at a time")
    number, unit = header["interval"][0].replace(",", ".").split()
    period = float(number) * SECONDS_PER_UNIT[unit.lower()]
    counts = np.array([len(values) for _, values, _ in blocks])
    firsts = np.cumsum(counts) - counts
    days = np.array([float(other.get("exceldatetime", ["0"])[0].replace(",", ".")) for other, _, _ in blocks])
    pieces = Pieces(np.maximum((days - days[0]) * DAY / period, firsts + np.arange(len(blocks))), counts)
    values = np.concatenate([values for _, values, _ in blocks])
    titles, fetch = header.get("channeltitle") or [""] * width, loaded(values)
    for title, column in zip(titles, values.T, strict=True):
        if np.isnan(column[len(column) * 3 // 4 :]).all() and not np.isnan(column[0]):
            log.warning("%s: %s ends early. If its rate is lower, export with all channels at one rate", path, title)
    units = _units(header, width)
    tracks = [Track(title, units[i], 1 / period, pieces, fetch, i) for i, title in enumerate(titles)]
    markers = [
        Marker(float(pieces.position(first + row)) * period, text)
        for first, (_, _, comments) in zip(firsts, blocks, strict=True)
        for row, text in comments
    ]
    return LoadedRecording(path, tracks, rate, markers)


def _is_header(row: tuple[int, str]) -> bool:
    return "=" in row[1] and bool(_KEY.match(row[1]))


def _field(line: str) -> tuple[str, list[str]]:
    match = _KEY.match(line)
    assert match
    cells = [" ".join(trim(cell).strip('"').split()) for cell in line[match.end() :].split(match[2] or "\t")]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return match[1].lower(), cells


def _units(header: dict[str, list[str]], width: int) -> list[str]:
    """A channel without a unit conversion, marked *, is in the unit of its range."""
    names = [*header.get("unitname", ["*"] * width), *[""] * width]
    ranges = [*header.get("range", []), *[""] * width]
    return [ranges[i].partition(" ")[2] if names[i] == "*" else names[i] for i in range(width)]


def _rows(path: Path, rows: Iterator[tuple[int, str]], width: int) -> tuple[Array, list[tuple[int, str]]]:
    comments: list[tuple[int, str]] = []

    def without_comments(row: int, line: str) -> str:
        if "#" in line:
            comments.extend((row, from_code_page(text).strip()) for text in _COMMENT.findall(line))
            return _COMMENT.sub("", line).rstrip("\t;, \n") + "\n"
        return line

    first_line, line = next(rows)
    lines = (without_comments(row, line) for row, line in enumerate(chain([line], (line for _, line in rows))))
    head = read_head(path, lines)
    layout = find_layout(path, head)
    values = Table(path, replace(layout, first_row=first_line), chain(head, lines)).values
    numbers = [i for i, c in enumerate(layout.columns) if c.kind in ("number", "empty")]
    while len(numbers) > (width + 1 if width else 0) and np.isnan(values[:, numbers[-1]]).all():
        numbers.pop()
    if len(numbers) < width:
        raise UserError(f"{path}: {width} titles stand above {len(numbers)} columns. Export it again")
    # Columns of dates and times come first. Without titles, only an even rise shows that there is one.
    timed = len(numbers) > 1 and bool(np.all(np.diff(values[:, numbers[0]]) > 0))
    return values[:, numbers[-width:] if width else numbers[timed:]], comments
