"""beats.csv and stimuli.csv. Their times count from `origin`, the source's first sample."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pulsegate.pipeline.streams import Event

Row = dict[str, Any]

BEAT_COLUMNS = ("time_s", "detected_s", "late")
STIMULUS_COLUMNS = (
    *("onset_s", "target_s", "pulses", "amplitude_mA", "pulse_width_us", "frequency_Hz", "duration_s", "charge_uC"),
    *("amplitude_V", "beat_s", "condition", "cut_short", "stimulator"),
)
_CUT_ARRIVES_WITHIN = 1.0  # seconds after the train would have ended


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


class Trains:
    """Holds each delivered train back until it can no longer be cut short, so that its row tells what was given."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, str], tuple[Event, Row]] = {}
        self._done: list[tuple[str, Event, Row]] = []

    def add(self, stimulator: str, event: Event) -> None:
        key = (stimulator, str(event.data.get("id")))
        if event.kind == "train":
            if key in self._open:
                self._done.append((stimulator, *self._open.pop(key)))
            self._open[key] = (event, {})
        elif event.kind == "train_cut" and key in self._open:
            self._open[key][1].update(event.data)

    def lose(self, stimulator: str, time: float) -> None:
        """A stimulator that crashed can't say how far its train had come."""
        for (name, _), (train, cut) in self._open.items():
            if name == stimulator and not cut and train.time + train["duration"] > time:
                cut.update(
                    pulses=None, charge=None, duration=max(time - train.time, 0), reason="the stimulator crashed"
                )

    def take_rows(self, origin: float, now: float = math.inf) -> list[Row]:
        for key, (train, cut) in list(self._open.items()):
            if train.time + cut.get("duration", train["duration"]) + _CUT_ARRIVES_WITHIN < now:
                self._done.append((key[0], *self._open.pop(key)))
        done, self._done = self._done, []
        return [_stimulus_row(*entry, origin) for entry in sorted(done, key=lambda entry: entry[1].time)]


def _stimulus_row(stimulator: str, train: Event, cut: Row, origin: float) -> Row:
    given, notes = {**train.data, **cut}, train.data.get("notes") or {}
    is_current = given["unit"] == "A"
    values = (
        *(train.time - origin, given["target"] - origin, given["pulses"]),
        given["amplitude"] * 1e3 if is_current else None,
        *(given["pulse_width"] * 1e6, given["frequency"], float(given["duration"])),
        None if given["charge"] is None else given["charge"] * 1e6,
        None if is_current else given["amplitude"],
        *(since(origin, notes.get("beat")), notes.get("condition"), cut.get("reason"), stimulator),
    )
    return dict(zip(STIMULUS_COLUMNS, values, strict=True))
