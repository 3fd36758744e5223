"""CSV tables, and the rows of beats.csv. Times count from `origin`, the source's first sample."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pulsegate.pipeline.streams import Event

Row = dict[str, Any]

BEAT_COLUMNS = ("time_s", "detected_s", "late")


class Table:
    """A CSV file that grows. The first row sets its columns; with no rows, `columns` do."""

    def __init__(self, path: Path, columns: Iterable[str], mode: str = "x") -> None:
        self._file = path.open(mode, newline="", encoding="utf-8")
        self._columns = list(columns)
        self._writer: csv.DictWriter[str] | None = None
        self.rows = 0

    def write(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self._started(list(row)).writerow({column: cell(column, value) for column, value in row.items()})
            self.rows += 1
        self._file.flush()

    def close(self) -> None:
        with self._file:
            self._started(self._columns)

    def _started(self, columns: list[str]) -> "csv.DictWriter[str]":
        if self._writer is None:
            self._writer = csv.DictWriter(self._file, columns, extrasaction="ignore", lineterminator="\n")
            self._writer.writeheader()
        return self._writer


def cell(column: str, value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.6f}" if column.endswith("_s") else f"{value:.9g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value


def since(origin: float, time: object) -> float | None:
    return time - origin if isinstance(time, int | float) else None


def beat_row(beat: Event, origin: float = 0.0) -> Row:
    row: Row = {
        "time_s": beat.time - origin,
        "detected_s": beat.known - origin,
        "late": int(bool(beat.data.get("late"))),
    }
    return row | {f"{name}_s": since(origin, beat[name]) for name in ("foot", "peak") if name in beat.data}
