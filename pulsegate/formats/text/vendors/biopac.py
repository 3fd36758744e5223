"""AcqKnowledge's text export: the period, each channel's name and unit, and rows of titles and of counts."""

import re
from pathlib import Path

from pulsegate.formats.text.cells import from_code_page, trim
from pulsegate.formats.text.layout import Column, Layout, find_layout
from pulsegate.formats.text.times import SECONDS_PER_UNIT
from pulsegate.pipeline.errors import UserError

PERIOD = re.compile(r"^\W*(\d+(?:[.,]\d+)?(?:e-?\d+)?) *([mµu]?sec)/sample\W+(\d+) channels?\b", re.MULTILINE)
_TITLES = re.compile(r"\W*(?:([a-z]+)\W+)?CH\d+\b", re.IGNORECASE)
_COUNTS = re.compile(r"\W*(\d+( samples)?[\s,;\"]*)+")
_PADDING = '",;\t '


def biopac_layout(path: Path, head: list[str], period: re.Match[str]) -> Layout:
    """`period` is the match of PERIOD in the joined lines."""
    count, at = int(period[3]), period.string.count("\n", 0, period.end()) + 1
    words = [trim(from_code_page(line)).strip(_PADDING) for line in head[at : at + 2 * count]]
    at += 2 * count
    while at < len(head) and not trim(head[at]):
        at += 1
    time_unit = ""
    if at < len(head) and (titles := _TITLES.match(head[at])):
        time_unit, at = titles[1] or "", at + 1
        # With a column of times, the row of counts leaves that one empty.
        if at < len(head) and _COUNTS.fullmatch(head[at]) and _are_counts(head[at], count):
            at += 1
    if at >= len(head):
        raise UserError(f"{path} holds no samples. Check that it was saved or copied completely")
    rows = find_layout(path, head[at:])
    width = max(i for i, column in enumerate(rows.columns) if column.kind != "empty") + 1
    if width not in (count, count + 1):
        raise UserError(f"{path}: its header names {count} channels, and its rows have {width} cells. Export it again")
    names = [("time", time_unit.lower())] * (width - count) + list(zip(words[::2], words[1::2], strict=True))
    columns = [Column(label, unit, "number") for label, unit in names]
    rate = 1 / (float(period[1].replace(",", ".")) * SECONDS_PER_UNIT[period[2]])
    return Layout(rows.dialect, (*columns, *rows.columns[width:]), at + rows.first_row, float(f"{rate:.12g}"))


def _are_counts(line: str, channels: int) -> bool:
    numbers = re.findall(r"\d+", line)
    return len(numbers) == channels and all(map(int, numbers))
