"""The CSV files of Empatica's E4 wristband: a row with the start time, a row with the rate, and then the samples."""

import re
from dataclasses import replace
from pathlib import Path

from pulsegate.formats.text.cells import clock_time, trim
from pulsegate.formats.text.layout import Column, Layout, find_layout

_UNITS = {"BVP": "", "EDA": "µS", "TEMP": "°C", "HR": "bpm", "ACC": "g/64"}
_SENSOR = re.compile(rf"(?<![a-z])({'|'.join(_UNITS)})(?![a-z])", re.IGNORECASE)
_UNIX_TIME = re.compile(r"[12]\d{9}(\.\d*)?")
_RATE = re.compile(r"[1-9]\d{0,3}(\.0*)?")


def empatica_layout(path: Path, head: list[str]) -> Layout | None:
    """None for any other file."""
    if len(head) < 3:
        return None
    starts, rates = ({trim(cell) for cell in line.split(",")} for line in head[:2])
    if len(starts) > 1 or len(rates) > 1 or not _RATE.fullmatch(rate := rates.pop()):
        return None
    if not (_UNIX_TIME.fullmatch(start := starts.pop()) or (":" in start and clock_time(start) is not None)):
        return None
    width = head[1].count(",") + 1
    sensor = found[1].upper() if (found := _SENSOR.search(path.name)) else ""
    labels = [f"{sensor} {axis}" for axis in "xyz"] if sensor and width == 3 else [sensor * (width == 1)] * width
    rows = find_layout(path, [",".join(["name"] * width), *head[2:]])
    columns = tuple(Column(label, _UNITS.get(sensor, ""), "number") for label in labels)
    return replace(rows, columns=columns, first_row=rows.first_row + 1, rate=float(rate))
