"""Lines of numbers, as an Arduino prints them for its serial plotter: `512,498` or `ecg:512 ppg:498`."""

import math
import re

import numpy as np

from pulsegate.hardware.kit.decoding import Decoded, Samples, Skipped
from pulsegate.hardware.stimulus import Array

_LONGEST_LINE = 4096
_LABEL = re.compile(rb"(?<![^\s,;])[A-Za-z_][\w ]{0,40}[:=]")
_CELL = re.compile(rb"[^\s,;]+")


def lines(values: Array) -> bytes:
    return "".join(",".join(f"{value:.4f}" for value in row) + "\r\n" for row in values).encode()


class TextDecoder:
    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._rest = b""
        self._whole = False  # the end of a line that began before we listened would pass for a smaller number

    def feed(self, data: bytes) -> list[Decoded]:
        *complete, self._rest = re.split(rb"[\r\n]", self._rest + data)
        found: list[Decoded] = []
        rows: list[list[float]] = []
        for line in complete:
            whole, self._whole = self._whole, True
            if row := whole and self._numbers(line):
                rows.append(row)
            elif line.strip():
                found += [Samples(np.array(rows))] if rows else []
                found.append(Skipped(len(line)))
                rows = []
        found += [Samples(np.array(rows))] if rows else []
        if len(self._rest) > _LONGEST_LINE:
            found.append(Skipped(len(self._rest)))
            self._rest, self._whole = b"", False
        return found

    def _numbers(self, line: bytes) -> list[float] | None:
        try:
            row = [float(cell) for cell in _CELL.findall(_LABEL.sub(b" ", line))]
        except ValueError:
            return None
        return row if len(row) == self._channels and all(map(math.isfinite, row)) else None
