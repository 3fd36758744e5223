"""Finds the sampling rate, and the rows that are missing, from a column of times whose digits may be rounded."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pulsegate.formats.limits import check_span
from pulsegate.formats.recording import RATE_TOLERANCE, log, settle_rate
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.streams import Array

Positions = NDArray[np.int64]

SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "µsec", "micros", "microsec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("hrs", "hours"), 3600.0),
}
JITTER = 0.3  # of a period: how far a time may be off its place, besides rounding
PLAUSIBLE_RATES = (5.0, 49_000.0)  # for telling the unit of a column that names none
_JUMP = 100_000  # usual steps
DRIFT = 0.02  # between a given rate and the mean rate of uneven times


@dataclass(frozen=True)
class Grid:
    period: float  # in the unit of the times
    positions: Positions  # the sample number of each row


def place_rows(
    path: Path, times: Array, unit: float | None, rate: float | None, first_line: int | None = None
) -> tuple[float, Positions]:
    """The rate, and each row's sample number. `unit` is the column's, in seconds, if known; `rate` is the user's."""
    rows = np.arange(len(times))
    if len(times) < 2 or times.min() == times.max():
        return settle_rate(path, None, rate), rows
    steps = np.diff(times)
    if steps.min() < -5 * np.abs(steps).mean() or times[-1] <= times[0]:
        row = int(steps.argmin())
        raise UserError(
            f"{path}: time runs backwards at row {row + 2} of the samples, from {times[row]:g} to {times[row + 1]:g}. "
            "Sort the rows by time, and keep each recording in a file of its own"
        )
    check_jumps(path, times, unit, rate, first_line)
    grid = find_grid(times)
    period = grid.period if grid else (times[-1] - times[0]) / (len(times) - 1)
    if grid is None and rate is None:
        raise SettingError(
            "rate", f"the times in {path.name} are unevenly spaced. Give the rate to take its rows as evenly spaced"
        )
    stated = float(f"{1 / (period * (unit or guess_unit(path, period, rate))):.12g}")
    if grid is None:
        assert rate is not None
        if not math.isclose(rate, stated, rel_tol=DRIFT):
            raise SettingError(
                "rate", f"the times in {path.name} are uneven and average {stated:.5g} Hz, not {rate:g} Hz. Resample it"
            )
        log.warning("the times in %s are unevenly spaced: taking its rows as samples at %g Hz", path, rate)
        return rate, rows
    if missing := int(grid.positions[-1]) + 1 - len(times):
        log.warning("by its times, %s lacks %d rows: they are read as missing samples", path, missing)
    return settle_rate(path, stated, rate), grid.positions


def check_jumps(path: Path, times: Array, unit: float | None, rate: float | None, first_line: int | None) -> None:
    """Names the row at which the times leap past the longest span that is allowed."""
    steps = np.diff(times)
    row, usual = int(steps.argmax()), float(np.median(steps[steps > 0])) if steps.max() > 0 else math.inf
    if steps[row] > _JUMP * usual:
        where = f"row {row + 2} of the samples" if first_line is None else f"line {first_line + row + 1}"
        place = f"{path}, {where}: time jumps from {times[row]:.15g} to {times[row + 1]:.15g}"
        check_span(place, (times[-1] - times[0]) * (unit or guess_unit(path, usual, rate)))


def find_grid(times: Array) -> Grid | None:
    """An even grid, perhaps with holes, that explains every time to within its rounding."""
    steps = np.diff(times)
    rounding = rounding_of(times)
    rows = np.arange(len(times))
    typical = float(np.quantile(steps, 0.5, method="lower"))
    long_steps = int(np.count_nonzero(steps > 1.5 * typical))
    # A few long steps among exact ones are missing rows. Many, evenly spread, are the work of rounding.
    exact = typical > 0 and steps.min() > 0.5 * typical
    if (not exact or not 0 < long_steps < 5) and (grid := fit_grid(times, rows, rounding)):
        return grid
    if exact and (grid := fit_grid(times, _positions(steps, steps[steps <= 1.5 * typical].mean(), 0.0), 0.0)):
        return grid
    span = max(1, min(250, len(times) // 8))
    period = float(np.median(times[span:] - times[:-span])) / span
    if period <= 0:
        return None
    if grid := fit_grid(times, _positions(steps, period, np.maximum(rounding[1:], rounding[:-1])), rounding):
        return grid
    # Rounding can hide a missing row from its neighbours, but then all later rows are late.
    for digits in (2, 3, 4):
        guess = 1 / float(f"{1 / period:.{digits}g}")
        earliest = np.ceil((times - times[0] - rounding / 2) / guess - 1e-3).astype(np.int64)
        positions = rows + np.maximum.accumulate(np.maximum(earliest - rows, 0))
        if np.all(np.abs(times - times[0] - positions * guess) <= rounding / 2 + 1e-3 * guess):
            return Grid(guess, positions)
    return None


def _positions(steps: Array, period: float, rounding: Array | float) -> Positions:
    jumps = np.where(steps > np.maximum(1.5 * period, 1.01 * (period + rounding)), np.rint(steps / period), 1)
    return np.concatenate([[0], np.cumsum(jumps)]).astype(np.int64)


def fit_grid(times: Array, positions: Positions, rounding: Array | float) -> Grid | None:
    elapsed = times - times[0]
    ticks = np.flatnonzero(np.diff(times)) + 1
    # Where many rows share a time, only the first of each says when it was taken.
    telling = ticks if 2 * len(ticks) < len(times) else slice(None)
    x, y = positions[telling].astype(np.float64), elapsed[telling]
    if len(x) < 2:
        return None
    x -= x.mean()
    period = float(x @ (y - y.mean()) / (x @ x))
    if period <= 0:
        return None
    scatter = np.ptp(y - x * period)
    for digits in range(1, 8):
        simple = 1 / float(f"{1 / period:.{digits}g}")
        if (
            math.isclose(simple, period, rel_tol=RATE_TOLERANCE)
            and np.ptp(y - x * simple) <= 1.3 * scatter + 1e-6 * period
        ):
            period = simple
            break
    errors = elapsed - positions * period
    allowed = rounding / 2 + JITTER * period
    return Grid(period, positions) if np.max(errors - allowed) <= np.min(errors + allowed) else None


def rounding_of(times: Array) -> Array:
    """The last place of each time, whether they were written with fixed decimals or fixed significant digits."""
    some = times[:: max(1, len(times) // 5000) | 1]
    some = np.concatenate([some, times[:500], times[-500:]])

    def fits(place: Array | float) -> bool:
        return bool(np.all(np.abs(some - np.rint(some / place) * place) <= 4 * np.spacing(np.abs(some)) + 1e-12))

    def magnitude(values: Array) -> Array:
        return np.asarray(10 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-12))))

    fixed = next((10.0**-decimals for decimals in range(10) if fits(10.0**-decimals)), 0.0)
    relative = next((10.0**-digits for digits in range(3, 10) if fits(magnitude(some) * 10.0**-digits)), 0.0)
    return np.maximum(fixed, magnitude(times) * relative)


def guess_unit(path: Path, period: float, rate: float | None) -> float:
    units = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
    counts = math.isclose(period, 1.0)  # sample numbers, for all we know
    if rate is not None:
        if counts:
            return 1 / rate
        return min(units.values(), key=lambda unit: abs(math.log(rate * period * unit)))
    fitting = [name for name, unit in units.items() if PLAUSIBLE_RATES[0] <= 1 / (period * unit) <= PLAUSIBLE_RATES[1]]
    if counts or len(fitting) != 1:
        raise SettingError(
            "rate",
            f"the times in {path.name} go up by {period:g} and have no unit. "
            "Give the rate, or name the column as in 'time [ms]'",
        )
    if fitting != ["seconds"]:
        log.warning("the times in %s have no unit: taking them as %s", path, fitting[0])
    return units[fitting[0]]
