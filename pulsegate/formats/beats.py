"""Files that hold no signal, but the times of beats or the intervals between them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pulsegate.formats.limits import check_span
from pulsegate.formats.readers import is_table
from pulsegate.formats.recording import log, reading
from pulsegate.formats.text.cells import DAY
from pulsegate.formats.text.layout import Column, Layout, find_layout
from pulsegate.formats.text.opening import open_lines, read_head
from pulsegate.formats.text.table import Table
from pulsegate.formats.text.times import SECONDS_PER_UNIT
from pulsegate.pipeline.channels import guess_type, pick_channel
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.streams import Array, Channel

TIMES, INTERVALS = "beats", "intervals"
ANNOTATIONS = (".atr", ".qrs")

_INTERVAL = re.compile(r"(r-?r|nn|pp|ibi|rri|nni|ppi|inter.?beat|(?=interval))(.?intervals?)?(.?m?s(ec)?)?", re.I)
_BEAT = re.compile(r"((ecg|ppg)_)?(beat|(r.?)?peak|qrs|r.?wave|r(?=.?time))s?(.?(times?|samples?|index|m?s))*", re.I)
_TIME = re.compile(r"((phone )?time(stamp)?s?|t|samples?)(.?m?s)?", re.I)
_BESIDE = re.compile(r"unnamed: 0|(detected|foot|peak)_s|late|normal|bpm|hr|heart.?rate.*|index|n|", re.I)
_NAMED_FOR_INTERVALS = re.compile(r"(?<![a-z])(rri?|nni?|ibis?|hrv|intervals?)(?![a-z])", re.I)
_EMPATICA = re.compile(r"[\d.: -]+, *IBI\s*")
_PLAUSIBLE = (0.05, 3.0)  # seconds between the beats of any species
_MOST_SECONDS = 20  # a usual interval above this is in milliseconds or samples
_LOST_SECONDS = 3.0  # by which times of arrival must run ahead of the intervals to show a loss
_LONGEST_BURST = 15  # intervals that arrive together
_SHORT_TABLE = 5000  # rows


@dataclass(frozen=True)
class BeatSeries:
    times: Array
    after_gap: NDArray[np.bool_]
    origin: str  # in words
    start: float = 0.0  # what the file's clock read at time zero


def read_beats(path: Path, kind: str | None, column: str | None, rate: float | None) -> BeatSeries | None:
    """`kind` is TIMES or INTERVALS. Without it, a file that doesn't look like either gives None.

    `rate` says that the numbers count samples.
    """
    with reading(path):
        if path.suffix.lower() in ANNOTATIONS:
            from pulsegate.formats.wfdb import annotated_beats

            series = _from_times(annotated_beats(path, rate), "the annotations")
        elif is_table(path) and (kind or (kind := _guess_kind(path, rate))):
            series = _read_table(path, kind, column, rate)
        elif kind:
            cause = f"{path} is no table" if path.exists() else f"there is no file {path}"
            raise SettingError("signal", f"{cause}. Beats come as text, .xlsx or {' or '.join(ANNOTATIONS)}")
        else:
            return None
    if len(series.times) < 2:
        raise UserError(f"{path} holds fewer than two beats. It must be complete, with a row for each beat")
    check_span(str(path), float(series.times[-1]))
    return series


@contextmanager
def _table_of(path: Path) -> Iterator[tuple[Layout, Iterator[str]]]:
    with open_lines(path) as file:
        head = read_head(path, file)
        if head and _EMPATICA.fullmatch(head[0]):
            head[0] = "time [s],IBI [s]\n"
        layout = find_layout(path, head)
        yield layout, chain(head[layout.first_row :], file)


def _guess_kind(path: Path, rate: float | None) -> str | None:
    """Quietly, since what it can't make sense of is left to the readers of signals."""
    log.disabled = True
    try:
        with _table_of(path) as (layout, lines):
            labels = [column.label for column in layout.columns if column.kind in ("number", "clock")]
            named = [label for label in labels if _INTERVAL.fullmatch(label) or _BEAT.fullmatch(label)]
            others = [label for label in labels if label not in named and not _BESIDE.fullmatch(label)]
            if layout.rate or any(map(guess_type, others)) or (not named and not all(map(_TIME.fullmatch, others))):
                return None
            if not named and len(labels) > 2 and not all(labels[1:]):
                return None
            rows = [line for _, line in zip(range(_SHORT_TABLE + 1), lines, strict=False)]
            values = Table(path, layout, rows).values
    except UserError:
        return None
    finally:
        log.disabled = False
    layout = _by_content(layout, values)
    columns = [column for column in layout.columns if column.kind in ("number", "clock")]
    if not named and len(columns) > 1 and not all(column.label for column in columns[1:]):
        return None
    if (i := _find(layout, _INTERVAL)) is not None:
        return INTERVALS if _are_plausible(values[:, i], layout.columns[i], rate) else None
    i = _find(layout, _BEAT, _TIME) or layout.columns.index(columns[0])
    numbers = values[np.isfinite(values[:, i]), i]
    if len(numbers) > 2 and np.all(np.diff(numbers) > 0):
        # Even times beside another column are those of a trend, such as the heart rate of each second.
        steps = np.diff(numbers)
        is_even = np.ptp(steps[steps < 1.5 * np.median(steps)]) < 0.01 * steps.min()
        is_trend = is_even and len(labels) > 1 and not named and "detected_s" not in labels
        return TIMES if not is_trend and _are_plausible(steps, layout.columns[i], rate) else None
    if any(labels) or len(labels) > 1 or rate or not _are_plausible(numbers, columns[0], None):
        return None
    # A converter's counts lie in the same range as milliseconds, but a signal is long, or else smooth.
    is_rough = len(numbers) <= _SHORT_TABLE and np.diff(numbers).std() > 0.25 * numbers.std()
    return INTERVALS if is_rough or _NAMED_FOR_INTERVALS.search(path.name) else None


def _by_content(layout: Layout, values: Array) -> Layout:
    """A first column that counts the beats is left out. Of two with no names, one may hold the steps of the other."""
    columns = list(layout.columns)
    numeric = [i for i, column in enumerate(columns) if column.kind in ("number", "clock")]
    is_time = _TIME.fullmatch(columns[numeric[0]].label) or _stated_unit(columns[numeric[0]])
    if len(numeric) > 1 and len(values) > 2 and not is_time and np.all(np.diff(values[:, numeric[0]]) == 1):
        columns[numeric.pop(0)] = Column("", "", "text")
    if len(numeric) == 2 and len(values) > 2 and not any(columns[i].label for i in numeric):
        steps, second = np.diff(values[:, numeric[0]]), values[:, numeric[1]]
        pairs = ((steps * scale, part) for scale in (1, 1000) for part in (second[1:], second[:-1]))
        if np.ptp(steps) > 0 and any(np.isclose(*pair, rtol=0.005).mean() > 0.8 for pair in pairs):
            for i, label in zip(numeric, ("time", "RR"), strict=True):
                columns[i] = replace(columns[i], label=label)
    return replace(layout, columns=tuple(columns))


def _find(layout: Layout, *patterns: re.Pattern[str]) -> int | None:
    usable = [(i, c.label) for i, c in enumerate(layout.columns) if c.kind in ("number", "clock") and c.label]
    if "detected_s" in dict(usable).values():  # our own table, in which peak_s is not the beat's time
        patterns = tuple(pattern for pattern in patterns if pattern is not _BEAT)
    return next((i for pattern in patterns for i, label in usable if pattern.fullmatch(label)), None)


def _are_plausible(intervals: Array, column: Column, rate: float | None) -> bool:
    intervals = intervals[np.isfinite(intervals)]
    if len(intervals) < 2:
        return False
    seconds = intervals * (_stated_unit(column) or (1 / rate if rate else _likely_unit(intervals)))
    return bool(np.mean((seconds > _PLAUSIBLE[0]) & (seconds < _PLAUSIBLE[1])) > 0.9)


def _stated_unit(column: Column) -> float | None:
    return 1.0 if column.kind == "clock" else SECONDS_PER_UNIT.get(column.unit.lower())


def _likely_unit(intervals: Array) -> float:
    return 1e-3 if np.nanmedian(intervals) > _MOST_SECONDS else 1.0


def _read_table(path: Path, kind: str, wanted: str | None, rate: float | None) -> BeatSeries:
    with _table_of(path) as (layout, lines):
        values = Table(path, layout, lines).values
    numeric = [i for i, column in enumerate(layout.columns) if column.kind in ("number", "clock")]
    if wanted is None:
        layout = _by_content(layout, values)
    index = _find(layout, _INTERVAL) if kind == INTERVALS else _find(layout, _BEAT, _TIME)
    if wanted is None and index is None and len(left := [i for i in numeric if layout.columns[i].kind != "text"]) == 1:
        index = left[0]
    if wanted is not None or index is None:
        choices = [Channel(layout.columns[i].label or f"ch{number}") for number, i in enumerate(numeric)]
        index = numeric[pick_channel(choices, wanted)]
    column, rows = layout.columns[index], np.flatnonzero(np.isfinite(values[:, index]))
    if kind == INTERVALS and len(rows) and values[rows[0], index] == 0:  # the first beat ends no interval
        rows = rows[1:]
    numbers = values[rows, index]
    steps = numbers if kind == INTERVALS else np.diff(numbers)
    if len(numbers) < 2:
        return _from_times(numbers, "")
    if (wrong := np.flatnonzero(steps <= 0 if kind == INTERVALS else steps < 0)).size:
        line = layout.first_row + 1 + rows[wrong[0] + (kind == TIMES)]
        fault = "the interval is not above zero" if kind == INTERVALS else "time runs backwards"
        raise UserError(f"{path}, line {line}: {fault}. Mend the row, or check --signal")
    unit, words = _unit(path, column, kind, steps, rate)
    origin = f"the {'intervals' if kind == INTERVALS else 'times'} in {column.label or path.name}, in {words}"
    if not _stated_unit(column) and not rate:
        log.warning("%s states no unit: taking it for %s", path, origin.replace(f" in {path.name},", ""))
    if kind == TIMES:
        return _from_times(numbers * unit, origin)
    intervals, layout = numbers * unit, _by_content(layout, values)
    if (clock := _find(layout, _BEAT, _TIME)) is None:
        clock = next((i for i in numeric if layout.columns[i].kind == "clock"), None)
    if clock is None or clock == index or np.isnan(stamps := values[rows, clock]).any():
        empty = np.diff(rows, prepend=rows[0] - 1) - 1
        if empty.any():
            message = "%s lacks %d intervals, and has no times: each counts as a gap of the usual length"
            log.warning(message, path, empty.sum())
        return _from_intervals(intervals, empty * float(np.median(intervals)), origin)
    stamp_unit = _stated_unit(layout.columns[clock]) or (unit if rate else _likely_unit(np.diff(stamps)))
    pauses = _pauses(intervals, stamps * stamp_unit)
    start = _start_of(pauses[0])
    pauses[0] -= start
    return replace(_from_intervals(intervals, pauses, origin), start=start)


def _unit(path: Path, column: Column, kind: str, steps: Array, rate: float | None) -> tuple[float, str]:
    if stated := _stated_unit(column):
        if rate:
            raise SettingError("rate", f"{column.label} in {path.name} counts time, not samples. Leave the rate out")
        return stated, column.unit or "s"
    if rate:
        return 1 / rate, f"samples at {rate:g} Hz"
    unit = _likely_unit(steps)
    if unit < 1 and kind == TIMES and not np.any(steps % 1):
        raise SettingError(
            "rate", f"{path.name} holds beats as whole numbers. Give the rate of their samples, or 1000Hz for ms"
        )
    return unit, "ms" if unit < 1 else "s"


def _start_of(first: float) -> float:
    """Times on a clock of days count from the first beat."""
    return 0.0 if 0 <= first < DAY / 24 else float(first)


def _from_times(times: Array, origin: str) -> BeatSeries:
    start = _start_of(times[0]) if len(times) else 0.0
    return BeatSeries(times - start, np.zeros(len(times), bool), origin, start)


def _pauses(intervals: Array, stamps: Array) -> Array:
    """The time lost ahead of each interval, and for the first, when it begins. Stamps are exact, or of arrival."""
    # A stamp is that of the beat which ends its interval, or of the one which begins it.
    late, ends = min(
        ((np.diff(ends) - intervals[1:], ends) for ends in (stamps, stamps + intervals)),
        key=lambda pair: np.abs(pair[0]).mean() + np.median(np.abs(pair[0])),
    )
    half = float(np.median(intervals)) / 2
    if np.quantile(np.abs(late), 0.6) < 0.02 * half:
        return np.append(ends[0] - intervals[0], np.where(late > half, late, 0.0))
    # Intervals may arrive several at a time. Only a delay that is never made up is a loss.
    delays = np.minimum.accumulate((ends - np.cumsum(intervals))[::-1])[::-1]
    pauses, previous = np.zeros(len(intervals)), 0
    for i in (np.flatnonzero(np.diff(delays) > _LOST_SECONDS) + 1).tolist():
        pauses[i], previous = delays[i] - delays[max(i - _LONGEST_BURST, previous)], i
    return np.append(ends[0] - intervals[0], pauses[1:])


def _from_intervals(intervals: Array, pauses: Array, origin: str) -> BeatSeries:
    ends = np.cumsum(intervals + pauses)
    resumed = np.union1d([0], np.flatnonzero(pauses))
    times = np.insert(ends, resumed, ends[resumed] - intervals[resumed])
    return BeatSeries(times, np.insert(np.zeros(len(ends), bool), resumed, True), origin)
