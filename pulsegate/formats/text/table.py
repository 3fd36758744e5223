"""Reads the rows of a text file into numbers, and names the line of whatever isn't one."""

import math
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np

from pulsegate.formats.recording import log
from pulsegate.formats.text.cells import WHITESPACE, clock_time, from_code_page, is_comment, trim
from pulsegate.formats.text.layout import Layout
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Array

BATCH = 20_000  # lines
LONGEST_FOOTER = 10  # lines


class Table:
    """`values[row, column]`, with NaN for empty cells and for text."""

    def __init__(self, path: Path, layout: Layout, lines: Iterable[str], is_end: bool = True) -> None:
        """`lines` start at the layout's first row. Unless they are the end of the file, no fault is excused."""
        self.notes: list[tuple[int, int, str]] = []  # row, column and text, wherever a column of text changes
        self._last_notes: dict[int, str] = {}
        self._rows = 0
        self.used_code_page = False
        self.worded = {i for i, column in enumerate(layout.columns) if column.kind == "text"}
        self.blank_lines: list[int] = []  # numbers of the lines that hold nothing, not even a delimiter
        self.last_line = 0  # the number of the last line of samples
        self._path = path
        self._quoted = False
        self._may_hold_notes = any(column.kind in ("text", "empty") for column in layout.columns)
        self._dialect = layout.dialect
        self._columns = layout.columns
        self._needed = 1 + max(i for i, column in enumerate(layout.columns) if column.kind in ("number", "clock"))
        self._faults: list[str] = []  # excused as a footer or a cut-off end, unless more samples follow

        lines = iter(lines)
        number = layout.first_row + 1
        parts: list[Array] = []
        ending: list[str] = []
        while batch := list(islice(lines, BATCH)):
            plain = self._read_plain(batch, number)
            parts.append(self._read_carefully(batch, number) if plain is None else plain)
            number += len(batch)
            self._rows += len(parts[-1])
            ending = (ending + batch[-20:])[-20:]
        self.values: Array = np.concatenate(parts)
        self.values[np.isinf(self.values)] = np.nan
        if self._faults:
            if not len(self.values) or not is_end:
                raise UserError(self._faults[0])
            log.warning("%s is cut short or ends in other text: reading it up to line %d", path, self.last_line)
        elif self._ends_within_a_number(ending):
            log.warning("%s is cut short: leaving out its last line", path)
            self.values = self.values[:-1]

    def _read_plain(self, lines: list[str], number: int) -> Array | None:
        """The quick way, for lines of nothing but numbers and empty cells."""
        text = "".join(lines)
        delimiter, point = self._dialect.delimiter, self._dialect.point
        if self._faults or not text.isascii() or (point == "," and ("." in text or delimiter == ",")):
            return None
        plain = text.replace(",", ".") if point == "," else text
        if delimiter != WHITESPACE and not self.worded:
            plain = _with_nan_for_nothing(plain, delimiter)
        if plain != text:
            lines = plain.removesuffix("\n").split("\n")
        try:
            with warnings.catch_warnings(action="ignore"):  # of a batch with only blank lines
                values = np.loadtxt(
                    lines, delimiter=None if delimiter == WHITESPACE else delimiter, comments=None, ndmin=2
                )
        except ValueError:
            return None
        if values.shape != (len(lines), len(self._columns)) or any(c.kind == "clock" for c in self._columns):
            return None
        self.last_line = number + len(lines) - 1
        return values

    def _read_carefully(self, lines: list[str], first_number: int) -> Array:
        rows: list[list[float]] = []
        for number, line in enumerate(lines, first_number):
            if not trim(line) and self._dialect.delimiter not in line.replace(WHITESPACE, ""):
                self.blank_lines.append(number)
                continue
            if is_comment(line):
                continue
            if self._may_hold_notes:
                # A note in quotes may run over several lines; the cells after it would then be missing.
                was_quoted, self._quoted = self._quoted, self._quoted ^ bool(line.count('"') % 2)
                if was_quoted and len(self._dialect.split(line)) < self._needed:
                    continue
            cells = self._dialect.split(decoded := from_code_page(line))
            self.used_code_page |= decoded != line
            if not any(cells):
                if not self._faults:
                    rows.append([math.nan] * len(self._columns))
                continue
            try:
                rows.append(self._read_row(cells))
            except ValueError as error:
                self._faults.append(f"{self._path}, line {number}: {error}")
                if len(self._faults) <= LONGEST_FOOTER:
                    continue
            if self._faults:
                raise UserError(self._faults[0])
            self.last_line = number
            if self.worded:
                self._take_notes(cells, self._rows + len(rows) - 1)
        return np.array(rows, dtype=np.float64).reshape(-1, len(self._columns))

    def _take_notes(self, cells: list[str], row: int) -> None:
        for i in sorted(self.worded):
            text = cells[i] if i < len(cells) else ""
            if text and text != self._last_notes.get(i):
                self.notes.append((row, i, text))
            self._last_notes[i] = text

    def _read_row(self, cells: list[str]) -> list[float]:
        width = len(self._columns)
        if len(cells) < self._needed or (any(cells[width:]) and width - 1 not in self.worded):
            raise ValueError(f"it has {len(cells)} cells where the other rows have {width}. Mend or remove the row")
        row = [math.nan] * width
        for i, (cell, column) in enumerate(zip(cells, self._columns, strict=False)):
            if i in self.worded:
                continue
            value = clock_time(cell) if column.kind == "clock" else self._dialect.number(cell)
            if value is not None:
                row[i] = value
            elif column.kind == "empty":
                self.worded.add(i)  # notes, of which the first rows had none
            else:
                what = "a time" if column.kind == "clock" else f"a number like 0{self._dialect.point}5"
                raise ValueError(
                    f"'{cell[:40]}' in column {column.label or i + 1} is not {what}. Mend it, or empty the cell"
                )
        return row

    def _ends_within_a_number(self, ending: list[str]) -> bool:
        """Only a file that is written with fixed decimals shows it."""
        if ending[-1].endswith("\n") or len(ending) < 10 or not trim(ending[-1]):
            return False
        cells = [self._dialect.split(line)[-1] for line in ending if trim(line)]
        *usual, last = (len(cell.partition(self._dialect.point)[2]) for cell in cells)
        return len(set(usual)) == 1 and last < usual[0] and len(set(cells[:-1])) > 1 and cells[-1][-1:].isdigit()


def _with_nan_for_nothing(text: str, delimiter: str) -> str:
    text = f"\n{text}".replace("n/a", "nan")
    for left, right in ((delimiter, delimiter), (delimiter, delimiter), (delimiter, "\n"), ("\n", delimiter)):
        text = text.replace(left + right, f"{left}nan{right}")
    return text[1:]
