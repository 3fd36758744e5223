"""Tells the text formats apart, and reads those of OpenSignals, LabChart and OpenBCI."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from pulsegate.formats.madrid import is_events, is_timeline, open_timeline, timeline_beside
from pulsegate.formats.recording import Marker, Recording, log, settle_rate
from pulsegate.formats.text.blocks import open_in_blocks
from pulsegate.formats.text.cells import DAY, from_code_page, trim, warn_of_code_page
from pulsegate.formats.text.layout import Layout, find_layout
from pulsegate.formats.text.opening import open_text
from pulsegate.formats.text.reader import TextRecording, read_head
from pulsegate.formats.text.table import Table
from pulsegate.formats.text.times import SECONDS_PER_UNIT
from pulsegate.formats.tracks import LoadedRecording, Pieces, Track, loaded
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Array

_LABCHART_KEY = re.compile(r"\W*([A-Za-z]+)=\"?([\t;,]|\s*$)")
_LABCHART_COMMENT = re.compile(r"\"?#(?:\*|\d+) ([^#\t\r\n\"]*)\"?")
_TITLE_LINES = 20


def open_text_recording(path: Path, rate: float | None) -> Recording:
    with open_text(path) as file:
        head = read_head(file)
        top = "".join(head[:_TITLE_LINES]).lower()
        if re.search(r"^\W*interval=", top, re.MULTILINE):
            return _labchart(path, rate, chain(head, file))
        if is_events(top):
            return open_text_recording(timeline_beside(path), rate)
        layout = find_layout(path, head)
        lines = chain(head[layout.first_row :], file)
        if is_timeline(layout):
            return open_timeline(path, rate, layout, lines)
        if "opensignals" in top and "endofheader" in top:
            return _opensignals(path, rate, head[: layout.first_row], Table(path, layout, lines).values)
        if "openbci raw" in top:
            return _openbci(path, rate, layout, top, Table(path, layout, lines).values)
        return open_in_blocks(path, rate, layout, file.encoding) or TextRecording(path, rate, layout, lines)


def _counted(path: Path, counter: Array) -> Pieces:
    """From a packet counter that wraps round. One that is mostly out of step is not believed."""
    steps = np.diff(counter)
    usual = float(np.median(steps)) if len(steps) else 0.0
    if not usual > 0:
        return Pieces(0, len(counter))
    modulus = counter.max() + usual
    steps = np.maximum(np.where(steps < 0, steps + modulus, steps) // usual, 1)
    if np.mean(steps == 1) < 0.9:
        return Pieces(0, len(counter))
    if lost := int(steps.sum()) - len(steps):
        log.warning("by its counter, %s lacks %d rows: they are read as missing samples", path, lost)
    return Pieces(np.cumsum([0, *steps]), np.ones(len(counter)))


def _opensignals(path: Path, rate: float | None, header: list[str], values: Array) -> Recording:
    line = from_code_page(next((line for line in header if "{" in line), ""))
    try:
        devices = list(json.loads(line[line.find("{") : line.rfind("}") + 1]).values())
    except ValueError:
        raise UserError(f"{path}: its OpenSignals header has been altered. Use the file as it was saved") from None
    devices.sort(key=lambda device: device.get("position", 0))
    names = [(device, name) for device in devices for name in device["column"]]
    if len(names) > values.shape[1] or not np.isnan(values[:, len(names) :]).all():
        raise UserError(f"{path}: its header names {len(names)} columns, which its rows don't have. Export it again")
    values = values[~np.isnan(values).all(axis=1)]
    pieces = _counted(path, values[:, 0]) if names[0][1] == "nSeq" else Pieces(0, len(values))
    tracks, fetch = [], loaded(values)
    for column, (device, name) in enumerate(names):
        if name != "nSeq":
            sensors = dict(zip(device["column"][-len(device["sensor"]) :], device["sensor"], strict=False))
            sensor = str(sensors.get(name, ""))
            unit = "counts" if sensor and not device.get("convertedValues") else ""
            label = name if len(devices) == 1 else f"{devices.index(device) + 1}/{name}"
            kind = guess_type(sensor) or {"PZT": "Respiration", "RIP": "Respiration", "RAW": ""}.get(sensor, sensor)
            tracks.append(Track(label, unit, float(device["sampling rate"]), pieces, fetch, column, type=kind))
    return LoadedRecording(path, tracks, rate)


def _openbci(path: Path, rate: float | None, layout: Layout, top: str, values: Array) -> Recording:
    own_rate = settle_rate(path, layout.rate, rate)
    labels = [column.label for column in layout.columns]
    if not any(label.lower().startswith("exg") for label in labels):  # older versions write no row of names
        stated = re.search(r"number of channels\W*(\d+)", top)
        numbers = [i for i, column in enumerate(layout.columns) if column.kind == "number"]
        count = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n < len(numbers))
        labels = ["Sample Index", *(f"EXG Channel {i}" for i in range(count)), *(f"Aux {i}" for i in range(3))]
    values = values[~np.isnan(values).all(axis=1)]
    pieces, fetch = _counted(path, values[:, 0]), loaded(values)
    tracks, markers = [], []
    for column, label in enumerate(labels[: values.shape[1]]):
        word = label.lower().partition(" ")[0]
        if word == "marker":
            rows = np.flatnonzero(np.nan_to_num(values[:, column]))
            times = (pieces.position(rows) / own_rate).tolist()
            markers += [Marker(t, f"{v:g}", channel=label) for t, v in zip(times, values[rows, column], strict=True)]
        elif word not in ("", "sample", "not", "other", "timestamp") and layout.columns[column].kind == "number":
            tracks.append(Track(label, {"exg": "µV", "accel": "g"}.get(word, ""), own_rate, pieces, fetch, column))
    return LoadedRecording(path, tracks, rate, markers)


def _labchart(path: Path, rate: float | None, lines: Iterable[str]) -> Recording:
    """Each block has a header of its own. Blocks keep their distance in time, where the headers give it."""
    blocks: list[tuple[dict[str, list[str]], Array, list[tuple[int, str]]]] = []
    header: dict[str, list[str]] = {}
    for is_header, group in groupby(filter(lambda row: trim(row[1]), enumerate(lines)), _is_labchart_header):
        if is_header:
            raw = [line for _, line in group]
            header = dict(_labchart_field(from_code_page(line)) for line in raw)
            if not blocks and any(from_code_page(line) != line for line in raw if "title" in line.lower()):
                warn_of_code_page(path)
        elif header:
            blocks.append((header, *_labchart_rows(path, group, len(header.get("channeltitle", ())))))
    if not blocks:
        raise UserError(f"{path} holds no samples. Check that it was saved or copied completely")
    header, width = blocks[0][0], blocks[0][1].shape[1]
    if any(other.get(key) != header.get(key) for other, _, _ in blocks for key in ("interval", "channeltitle")):
        raise UserError(f"the blocks of {path} differ in their rate or channels. Export one block at a time")
    if any(_labchart_units(other, width) != _labchart_units(header, width) for other, _, _ in blocks):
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
    units = _labchart_units(header, width)
    tracks = [Track(title, units[i], 1 / period, pieces, fetch, i) for i, title in enumerate(titles)]
    markers = [
        Marker(float(pieces.position(first + row)) * period, text)
        for first, (_, _, comments) in zip(firsts, blocks, strict=True)
        for row, text in comments
    ]
    return LoadedRecording(path, tracks, rate, markers)


def _is_labchart_header(row: tuple[int, str]) -> bool:
    return "=" in row[1] and bool(_LABCHART_KEY.match(row[1]))


def _labchart_field(line: str) -> tuple[str, list[str]]:
    match = _LABCHART_KEY.match(line)
    assert match
    cells = [" ".join(trim(cell).strip('"').split()) for cell in line[match.end() :].split(match[2] or "\t")]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return match[1].lower(), cells


def _labchart_units(header: dict[str, list[str]], width: int) -> list[str]:
    """A channel without a unit conversion, marked *, is in the unit of its range."""
    names = [*header.get("unitname", ["*"] * width), *[""] * width]
    ranges = [*header.get("range", []), *[""] * width]
    return [ranges[i].partition(" ")[2] if names[i] == "*" else names[i] for i in range(width)]


def _labchart_rows(path: Path, rows: Iterator[tuple[int, str]], width: int) -> tuple[Array, list[tuple[int, str]]]:
    comments: list[tuple[int, str]] = []

    def without_comments(row: int, line: str) -> str:
        if "#" in line:
            comments.extend((row, from_code_page(text).strip()) for text in _LABCHART_COMMENT.findall(line))
            return _LABCHART_COMMENT.sub("", line).rstrip("\t;, \n") + "\n"
        return line

    first_line, line = next(rows)
    lines = (without_comments(row, line) for row, line in enumerate(chain([line], (line for _, line in rows))))
    head = read_head(lines)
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
