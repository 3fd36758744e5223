"""Tables of samples in CSV, TSV or other text. This reader takes in the whole file on opening."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pulsegate.formats.recording import Marker, RecordedChannel, Recording, log, settle_rate
from pulsegate.formats.text.cells import DAY, warn_of_code_page
from pulsegate.formats.text.layout import Column, Layout
from pulsegate.formats.text.table import Table
from pulsegate.formats.text.times import SECONDS_PER_UNIT, Positions, find_grid, place_rows
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.streams import Array

_SHORTEST_PAUSE = 10.0  # seconds; fewer missing rows are missing samples of one stretch
_ON_ITS_SIDE = 20  # columns for each row
_POLAR_PPG = ("channel 0", "channel 1", "channel 2", "ambient")
_TIME_LABEL = re.compile(
    r"(elapsed|rel(ative)?|abs(olute)?|unix|lsl|sample|date)?[ _]?"
    r"(time[ _]?(stamps?)?|times|t|elapsed|zeit|temps|tiempo|tempo|tijd|tid|czas|x_value)([\W_].*|[mun]?s|sec)?",
    re.IGNORECASE,
)
_COUNTER_LABEL = re.compile(
    r"|(sample|frame|row)s?[ _]?(#|no\.?|nr\.?|num(ber)?|index)?|index|idx|n|no\.?|#|unnamed: 0"
)


def sort_columns(columns: tuple[Column, ...], table: Table) -> tuple[list[int], list[int], list[int]]:
    """The columns of times (the one to go by first), of row numbers, and of samples."""
    values = table.values
    filled = np.count_nonzero(~np.isnan(values), axis=1) > 0
    timers = _time_columns(columns, values, filled)
    counters = [i for i, c in enumerate(columns) if i not in timers and _counts(c, i, values[:, i], filled)]
    others = {*timers, *counters, *table.worded}
    signals = [i for i, c in enumerate(columns) if i not in others and (c.label or not np.isnan(values[:, i]).all())]
    return timers, counters, signals


def column_channels(columns: Iterable[Column], rate: float, samples: int, missing: int = 0) -> list[RecordedChannel]:
    named = [(column.label or f"ch{number}", column.unit) for number, column in enumerate(columns)]
    # Polar's optical sensors number their channels, and add the light that they subtract.
    is_polar = tuple(label for label, _ in named) == _POLAR_PPG
    types: dict[str, str] = dict.fromkeys(_POLAR_PPG[:-1] if is_polar else (), "PPG")
    return [
        RecordedChannel(label, unit, types.get(label) or guess_type(label), rate=rate, samples=samples, missing=missing)
        for label, unit in named
    ]


class TextRecording(Recording):
    def __init__(self, path: Path, rate: float | None, layout: Layout, lines: Iterable[str]) -> None:
        table = Table(path, layout, lines)
        if layout.rate is not None:
            rate = settle_rate(path, layout.rate, rate)
        columns = layout.columns
        filled = np.count_nonzero(~np.isnan(table.values), axis=1) > 0
        timers, counters, self._columns = sort_columns(columns, table)
        if not self._columns:
            raise UserError(f"{path} holds times or row numbers but no samples. Export it with the signal's column")

        self._positions: Positions | None = None
        self._values = table.values if filled.all() or not (timers or counters) else table.values[filled]
        if timers:
            column = columns[timers[0]]
            times = _mended_times(path, self._values[:, timers[0]], column.kind == "clock")
            rate, self._positions = _place(path, layout, times, time_unit(column), rate)
        elif counters:
            rate = settle_rate(path, None, rate)
            rate, self._positions = _place(path, layout, self._values[:, counters[0]], 1 / rate, rate)
        else:
            rate = settle_rate(path, None, rate)
            self._values = self._values[: np.flatnonzero(filled).max(initial=-1) + 1]
            _warn_of_empty_rows(path, table, filled[: len(self._values)])
        samples = len(self._values) if self._positions is None else int(self._positions[-1]) + 1
        if samples == len(self._values):
            self._positions = None
        _warn_of_notes(path, columns, table)
        if len(self._columns) > _ON_ITS_SIDE * samples:
            log.warning("%s has far more columns than rows. If each row is a channel, make it a column", path)
        rows = np.cumsum(filled) - 1 if table.notes and (timers or counters) else None
        self._notes = []
        for row, i, text in table.notes:
            kept = row if rows is None else max(rows[row], 0)
            position = kept if self._positions is None else self._positions[kept]
            self._notes.append(Marker(float(position / rate), text, channel=columns[i].label))
        self._stretches = [(0, samples)] if self._positions is None else _between_pauses(self._positions, rate)
        missing = samples - sum(stop - start for start, stop in self._stretches)
        super().__init__(path, column_channels((columns[i] for i in self._columns), rate, samples, missing))

    def stretches(self, channel: int) -> list[tuple[int, int]]:
        return self._stretches

    def _markers(self) -> list[Marker]:
        return self._notes

    def _read(self, channels: list[int], start: int, stop: int) -> Array:
        columns = [self._columns[index] for index in channels]
        if self._positions is None:
            return self._values[start:stop, columns]
        first, last = np.searchsorted(self._positions, [start, stop])
        data = np.full((stop - start, len(columns)), np.nan)
        data[self._positions[first:last] - start] = self._values[first:last, columns]
        return data


def _place(path: Path, layout: Layout, times: Array, unit: float | None, rate: float | None) -> tuple[float, Positions]:
    try:
        return place_rows(path, times, unit, rate, layout.first_row + 1)
    except SettingError as error:
        if layout.rate is None:
            raise
        raise UserError(
            f"{path} states {layout.rate:g} Hz above its table, which its times contradict. "
            "Correct that line, or remove the column of times"
        ) from error


def _between_pauses(positions: Positions, rate: float) -> list[tuple[int, int]]:
    last = np.flatnonzero(np.diff(positions) > max(_SHORTEST_PAUSE * rate, 1))
    starts, stops = positions[np.append(0, last + 1)], positions[np.append(last, -1)] + 1
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def time_unit(column: Column) -> float | None:
    if column.kind == "clock":
        return 1.0
    name = column.unit or re.sub(r"^time(stamp)?", "", column.label, flags=re.IGNORECASE)
    return SECONDS_PER_UNIT.get(name.lower())


def _time_columns(columns: tuple[Column, ...], values: Array, filled: np.ndarray) -> list[int]:
    """The one to go by comes first."""
    found = []
    for i, column in enumerate(columns):
        if column.kind not in ("number", "clock"):
            continue
        named = bool(_TIME_LABEL.fullmatch(column.label))
        if column.kind == "clock" or (named and i == 0 and len(columns) > 1 and column.label != "T"):
            found.append(i)
        elif named or time_unit(column):
            # T may be a temperature, and a column in ms may hold beat intervals.
            steps = np.diff(values[:, i])
            if np.count_nonzero(steps > 0) > 20 * np.count_nonzero(steps < 0):
                found.append(i)
    if not found and len(columns) > 1 and not columns[0].label and np.count_nonzero(filled) > 10:
        first = values[filled, 0]
        steps = np.diff(first)
        if steps.min() >= 0 and np.median(steps) not in (0, 1) and find_grid(first):
            found.append(0)
    return sorted(found, key=lambda i: (time_unit(columns[i]) is None, columns[i].kind == "clock"))


def _counts(column: Column, index: int, values: Array, filled: np.ndarray) -> bool:
    """Whether the column numbers the rows."""
    if column.kind != "number" or not _COUNTER_LABEL.fullmatch(column.label.lower()) or (index and not column.label):
        return False
    steps = np.diff(values[filled])
    return len(steps) > 1 and bool(np.all((steps >= 1) & (steps % 1 == 0))) and np.median(steps) == 1


def _mended_times(path: Path, times: Array, clock: bool) -> Array:
    """With the clock's turns undone, and empty cells filled in from their neighbours."""
    known = np.flatnonzero(~np.isnan(times))
    if len(known) < min(2, len(times)):
        raise UserError(f"{path}: its column of times is empty. Fill it in, or remove the column")
    given = times[known]
    if clock:
        steps = np.diff(given, prepend=given[0])
        for turn in (3600.0, DAY / 2, DAY):  # spreadsheets show minutes and seconds only
            given = given + turn * np.cumsum((steps >= -turn) & (steps < -turn + 60))
    if len(known) == len(times):
        return given
    rows = np.arange(len(times))
    beyond = rows - np.clip(rows, known[0], known[-1])
    mended: Array = np.interp(rows, known, given) + beyond * np.median(np.diff(given) / np.diff(known))
    return mended


def _warn_of_notes(path: Path, columns: tuple[Column, ...], table: Table) -> None:
    if table.used_code_page:
        warn_of_code_page(path)
    numbers = Counter(i for _, i, text in table.notes if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text))
    for i in (i for i, count in numbers.items() if count > len(table.values) / 2):
        name = columns[i].label or f"column {i + 1}"
        log.warning("%s: %s is read as text, since its numbers are not written like the others", path, name)


def _warn_of_empty_rows(path: Path, table: Table, filled: np.ndarray) -> None:
    """With no times to go by, an empty row may or may not stand for a sample."""
    inside = [number for number in table.blank_lines if number < table.last_line]
    if inside and table.values.shape[1] == 1 and len(inside) < len(filled) - 1:
        log.warning(
            "%s: skipping %d blank lines, the first at line %d. If they are missing samples, write NaN in them",
            path,
            len(inside),
            inside[0],
        )
    if empty := np.count_nonzero(~filled):
        log.warning("%s has %d rows with no value: they are read as missing samples", path, empty)
