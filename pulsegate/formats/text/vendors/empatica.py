"""The CSV files of Empatica's E4 wristband: a row with the start time, a row with the rate, and then the samples."""

import re
from dataclasses import replace
from pathlib import Path

from pulsegate.formats.text.cells import trim
from pulsegate.formats.text.layout import Column, Layout, find_layout

_UNITS = {"BVP": "", "EDA": "µS", "TEMP": "°C", "HR": "bpm", "ACC": "g/64"}
_SENSOR = re.compile(rf"(?<![a-z])({'|'.join(_UNITS)})(?![a-z])", re.IGNORECASE)
# Each is repeated for every column.
_START = re.compile(r"\W*([12]\d{9}(?:[.,]\d+)?|\d{4}-\d\d-\d\d[ T][\d:.]+)(?:[\s,;\"]+\1)*[\s,;\"]*")
_RATE = re.compile(r"[\s\"]*(([1-9]\d{0,3})(?:[.,]0+)?)(?:[\s,;\"]+\1)*[\s,;\"]*")
_TOP_LINES = 12


def empatica_layout(path: Path, head: list[str]) -> Layout | None:
    """None for any other file."""
    top = [(i, trim(line)) for i, line in enumerate(head[:_TOP_LINES]) if re.match(r"\W*\d", line[:20])]
    if len(top) < 3 or not _START.fullmatch(top[0][1]) or not (rate := _RATE.fullmatch(top[1][1])):
        return None
    width, first = top[1][1].count(rate[1]), top[1][0] + 1
    sensor = found[1].upper() if (found := _SENSOR.search(path.name)) else ""
    labels = [f"{sensor} {axis}" for axis in "xyz"] if sensor and width == 3 else [sensor * (width == 1)] * width
    rows = find_layout(path, [",".join(["name"] * width), *head[first:]])
    columns = (*(Column(label, _UNITS.get(sensor, ""), "number") for label in labels), *rows.columns[width:])
    return replace(rows, columns=columns, first_row=first + rows.first_row - 1, rate=float(rate[2]))
