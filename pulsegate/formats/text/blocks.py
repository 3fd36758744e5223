"""Opens a long, plain table without reading its numbers: its lines are counted, and its times spot-checked.

A file that is anything but one row for each sample is left to the reader that takes in the whole of it.
"""

import os
import weakref
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from io import StringIO
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from pulsegate.formats.limits import LONGEST_LINE, line_too_long
from pulsegate.formats.recording import Recording, settle_rate
from pulsegate.formats.text.cells import trim
from pulsegate.formats.text.layout import Layout
from pulsegate.formats.text.opening import is_packed
from pulsegate.formats.text.reader import column_channels, sort_columns, time_unit
from pulsegate.formats.text.table import Table
from pulsegate.formats.text.times import JITTER, check_jumps, fit_grid, guess_unit, rounding_of
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Array

LONG_BYTES = 1 << 22
BLOCK_BYTES = 1 << 19
KERNEL_BLOCKS = 100  # with fewer, loading the compiled reader takes longer than it saves


@dataclass(frozen=True)
class _Block:
    offset: int
    size: int
    first_row: int
    first_line: str


def open_in_blocks(path: Path, rate: float | None, layout: Layout, encoding: str) -> Recording | None:
    plain = encoding.startswith("utf-8") and all(c.kind == "number" or not c.label for c in layout.columns)
    if path.stat().st_size < LONG_BYTES or not plain or any(c.kind in ("text", "clock") for c in layout.columns):
        return None
    blocks = [] if is_packed(path) else _find_blocks(path, layout)
    if len(blocks) < 2:
        return None
    try:
        return _BlockRecording(path, rate, layout, blocks)
    except _Irregular:
        return None


class _Irregular(Exception):
    pass


def _find_blocks(path: Path, layout: Layout) -> list[_Block]:
    blocks, row = [], 0
    with path.open("rb") as file:
        if any(b"\r" in file.readline(BLOCK_BYTES).rstrip(b"\r\n") for _ in range(max(layout.first_row, 1))):
            return []
        if not layout.first_row:
            file.seek(0)
        while content := file.read(BLOCK_BYTES) + file.readline(LONGEST_LINE + 1):
            if len(content) > BLOCK_BYTES + LONGEST_LINE:
                if b"\r" in content[BLOCK_BYTES:]:
                    return []
                raise line_too_long(path, layout.first_row + row + content.count(b"\n", 0, BLOCK_BYTES) + 1)
            ends = np.flatnonzero(np.frombuffer(content.rstrip() + b"\n", np.uint8) == ord("\n"))
            blank = np.diff(ends, prepend=-1).min() <= 1 + (b"\r" in content)
            if blank or any(mark in content for mark in (b"#", b"%", b"/", b'"')):
                return []
            first_line = content[: ends[0] + 1].decode("utf-8-sig", errors="replace")
            blocks.append(_Block(file.tell() - len(content), len(content), row, first_line))
            row += len(ends) - 1 + content.count(b"\n", ends[-1])
    return blocks


class _BlockRecording(Recording):
    def __init__(self, path: Path, rate: float | None, layout: Layout, blocks: list[_Block]) -> None:
        self.path, self._layout, self._blocks = path, layout, blocks
        self._firsts = np.array([block.first_row for block in blocks])
        self._spilled: dict[int, int] = {}  # by block, where its numbers lie in the spill
        first, self._last = self._table(0), self._table(len(blocks) - 1)
        timers, counters, self._columns = sort_columns(layout.columns, first)
        samples = blocks[-1].first_row + len(self._last.values)
        if first.worded or first.blank_lines or self._last.worded or not self._columns:
            raise _Irregular
        if layout.rate is not None:
            rate = settle_rate(path, layout.rate, rate)
        self._clock = next(iter(timers + counters), None)
        stated = None
        if self._clock is not None:
            between = Table(path, layout, [block.first_line for block in blocks[1:-1]] or [blocks[1].first_line], False)
            parts = [first.values, between.values[: len(blocks) - 2], self._last.values]
            times = np.concatenate([part[:, self._clock] for part in parts])
            rows = np.concatenate(
                [np.arange(len(first.values)), self._firsts[1:-1], np.arange(self._firsts[-1], samples)]
            )
            if len(times) != len(rows) or np.isnan(times).any() or np.any(np.diff(times) <= 0):
                raise _Irregular
            self._check_longest_step(times, rows, rate)
            rounding = rounding_of(times)
            if (grid := fit_grid(times, rows, rounding)) is None:
                raise _Irregular
            self._origin, self._period = times[0], grid.period
            self._slack = rounding.max() + 2 * JITTER * grid.period
            # Rounding as coarse as a period could hide a missing row, unless it hides nothing.
            if np.ptp(times - rows * grid.period) > 2 * JITTER * grid.period:
                raise _Irregular
            if timers:
                unit = time_unit(layout.columns[self._clock]) or guess_unit(path, grid.period, rate)
                stated = float(f"{1 / (grid.period * unit):.12g}")
        rate = settle_rate(path, stated, rate)
        super().__init__(path, column_channels((layout.columns[i] for i in self._columns), rate, samples))
        if len(blocks) >= KERNEL_BLOCKS:
            self._parse(0)  # so that no replay has to wait for the compiler

    def _check_longest_step(self, times: Array, rows: np.ndarray, rate: float | None) -> None:
        """So that a leap past the limit is refused without reading the rest."""
        assert self._clock is not None
        at = int(np.diff(times).argmax())
        number = int(np.searchsorted(self._firsts, rows[at], side="right")) - 1
        within = self._table(number).values[:, self._clock]
        if np.isfinite(within).all():
            unit, line = time_unit(self._layout.columns[self._clock]), self._layout.first_row + 1 + self._firsts[number]
            check_jumps(self.path, np.append(within, max(times[at + 1], within[-1])), unit, rate, int(line))

    def _content(self, number: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self._blocks[number].offset)
            return file.read(self._blocks[number].size)

    def _shape(self, number: int) -> tuple[int, int]:
        return self._firsts[number + 1] - self._firsts[number], len(self._layout.columns)

    def _parse(self, number: int) -> Array:
        if len(self._blocks) >= KERNEL_BLOCKS:
            from pulsegate.formats.text.kernel import read_decimals

            if (values := read_decimals(self._content(number), self._layout.dialect, self._shape(number))) is not None:
                return values
        return self._table(number).values

    def _table(self, number: int) -> Table:
        block = self._blocks[number]
        text = self._content(number).decode("utf-8-sig", errors="surrogateescape")
        layout = replace(self._layout, first_row=self._layout.first_row + block.first_row)
        lines = StringIO(text if trim(text) else "\n", newline=None)
        return Table(self.path, layout, lines, is_end=number == len(self._blocks) - 1)

    @cached_property
    def _spill(self) -> IO[bytes]:
        file = TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _numbers(self, number: int) -> Array:
        """Parsing is slow and an analysis reads a file several times, so the result is kept on disk."""
        if number == len(self._blocks) - 1:
            return self._last.values
        shape = self._shape(number)
        if number in self._spilled:
            self._spill.seek(self._spilled[number])
            return np.fromfile(self._spill, count=shape[0] * shape[1]).reshape(shape)
        values = self._check(number)
        with suppress(OSError):  # a full disk only makes it slower
            offset = self._spill.seek(0, os.SEEK_END)
            if self._spill.write(values.tobytes()) == values.nbytes:
                self._spilled[number] = offset
        return values

    def _check(self, number: int) -> Array:
        values, rows = self._parse(number), np.arange(self._firsts[number], self._firsts[number + 1])
        line = self._layout.first_row + 1 + rows[0]
        if len(values) != len(rows):
            raise UserError(f"{self.path} has blank lines somewhere after line {line}. Remove them")
        if self._clock is not None:
            astray = np.abs(values[:, self._clock] - self._origin - rows * self._period) > self._slack
            if astray.any():
                raise UserError(f"{self.path}, line {line + astray.argmax()}: the time is out of step. Sort the rows")
        return values

    def _read(self, channels: list[int], start: int, stop: int) -> Array:
        first, last = np.searchsorted(self._firsts, start, side="right") - 1, np.searchsorted(self._firsts, stop)
        columns = [self._columns[index] for index in channels]
        values = np.concatenate([self._numbers(number)[:, columns] for number in range(first, last)])
        return values[start - self._firsts[first] : stop - self._firsts[first]]
