"""Finds the first row of samples, below a header that may hold numbers of its own."""

import math
import re
from collections.abc import Callable
from itertools import dropwhile, pairwise
from statistics import median

from pulsegate.formats.text.cells import Dialect, clock_time
from pulsegate.formats.text.header import Kind, is_unit, speaks_of_rate
from pulsegate.pipeline.channels import guess_type

Rows = dict[int, list[str]]  # the cells of the lines that are neither blank nor comments, by index

_MOST_STRAY_ROWS = 3
_LONGEST_RUN_IN_HEADER = 5  # rows that look like samples
_FEWEST_TELLING_ROWS = 50
_FAR, _FAR_IF_UNLIKE = 50, 3  # ranges of the rows below
_FAR_ZERO = 10  # usual steps between the rows below
_CLOCK_READING = 1e8
# A column of these is a column of numbers gone wrong, which must not be passed over as text.
_MISSPELT_NUMBER = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|[+-]?\d+([.,]\d+ ?| )[a-zµμ%]{1,3}", re.IGNORECASE)
_SETTING = re.compile(
    r".*[:=]|(gain|offset|range|scal(e|ing)|resolution|sensitivity|samples|counts?|points|start|sequence|min|max)\b.*",
    re.IGNORECASE,
)


def kind_of(dialect: Dialect, cell: str) -> Kind:
    number = dialect.number(cell)
    if number is not None:
        return "empty" if math.isnan(number) else "number"
    if _MISSPELT_NUMBER.fullmatch(cell) and not guess_type(cell):  # Spike2 calls a channel `1 ECG`
        return "number"
    return "text" if clock_time(cell) is None else "clock"


def end_of_header(dialect: Dialect, kinds: list[Kind], rows: Rows) -> int | None:
    """The index of the first line of samples. A damaged one counts, so that it is refused and not passed over."""
    fitting = [i for i, cells in rows.items() if _holds_samples(dialect, kinds, cells)]
    fitting = list(dropwhile(lambda i: speaks_of_rate(" ".join(rows[i])), fitting))
    if not fitting:
        return None
    first = _past_numbers_in_header(dialect, rows, fitting)
    later = [i for i in rows if i > first]
    earlier = [i for i in rows if i < first and (len(rows[i]) >= len(kinds) or _is_wordy(dialect, rows[i]))]
    if len(kinds) > 1 and later and all(len(rows[i]) < len(kinds) for i in earlier):
        numbered = [str(i) for i in range(len(kinds) + 1)]
        # What pandas writes above columns that have no names, or a logger's numbers for its channels.
        if rows[first] in (numbered[:-1], numbered[1:], ["", *numbered[:-2]]):
            cells = [cell for i in later for cell in rows[i][rows[first][0] == "1" :]]
            return first if rows[first][0] and all(re.fullmatch(r"-?\d*", cell) for cell in cells) else later[0]
    while earlier and len(cells := rows[earlier[-1]]) >= len(kinds):
        values = [cell for cell in cells if kind_of(dialect, cell) in ("number", "clock")]
        above = rows[earlier[-2]][: len(kinds)] if len(earlier) > 1 else []
        under_header = len(above) == len(kinds) and all(above)
        if under_header:
            values += [cell for cell in cells if re.search(r"\s[+-]?\d+[.,]\d\d+$", cell)]
        if not values or is_setting(kinds, cells) or speaks_of_rate(" ".join(cells)) or any(map(_is_spelt_unit, cells)):
            break
        if not under_header and (all(map(str.isdigit, values)) or _is_wordy(dialect, cells)):
            break
        first = earlier.pop()
    return first


def is_setting(kinds: list[Kind], cells: list[str]) -> bool:
    """Whether the row describes the columns, as `Gain,1000,500` does."""
    return kinds[0] != "text" and bool(_SETTING.fullmatch(cells[0])) and any(re.match(r"-?\d", c) for c in cells[1:])


def _is_spelt_unit(cell: str) -> bool:
    return cell.isalpha() and is_unit(cell)


def _is_wordy(dialect: Dialect, cells: list[str]) -> bool:
    """With words, and no plain number."""
    if any(dialect.number(cell) is not None and re.search(r"\d", cell) for cell in cells):
        return False
    return any(kind_of(dialect, cell) == "text" and re.search(r"[^\W\d]", cell) for cell in cells)


def _holds_samples(dialect: Dialect, kinds: list[Kind], cells: list[str]) -> bool:
    wanted = [i for i, kind in enumerate(kinds) if kind in ("number", "clock")]
    if not wanted or len(cells) <= wanted[-1] or not any(cells[i].strip("-") for i in wanted):
        return False
    return all(kind_of(dialect, cells[i]) in (kinds[i], "empty") for i in wanted)


def _past_numbers_in_header(dialect: Dialect, rows: Rows, fitting: list[int]) -> int:
    """Rows that look like samples belong to the header if more rows of words than those follow them."""
    first, fits = fitting[0], set(fitting)
    numbers = words = run = 0
    for i in (i for i in rows if fitting[0] <= i < fitting[-1]):
        run = run + 1 if i in fits else 0
        if run > _LONGEST_RUN_IN_HEADER:
            break
        if i in fits:
            numbers += any(dialect.number(cell) is not None for cell in rows[i])
        elif any(kind_of(dialect, cell) == "text" for cell in rows[i]):
            words += 1
            if words > numbers and _is_wordy(dialect, rows[i]):
                first = next(later for later in fitting if later > i)
    return first


def past_stray_rows(dialect: Dialect, kinds: list[Kind], rows: Rows, is_count: Callable[[int, int], bool]) -> int:
    """A start time, a rate or a count may stand above the samples with no word beside it.

    `is_count(line, number)` says whether that many rows follow the line.
    """
    lines = list(rows)
    below = [rows[i] for i in lines[_MOST_STRAY_ROWS:] if len(rows[i]) >= len(kinds)]
    if len(below) < _FEWEST_TELLING_ROWS:
        return lines[0]

    def is_stray(line: int, column: int, cell: str) -> bool:
        value = dialect.number(cell)
        if value is None or not value.is_integer() or column >= len(kinds):
            return False
        written = [row[column] for row in below]
        values = [one for one in map(dialect.number, written) if one is not None and math.isfinite(one)]
        if not values or not (span := max(values) - min(values)):
            return False
        distance = max(value - max(values), min(values) - value)
        if cell == "0" and line == 0 and len(kinds) == 1:  # pandas' name for a column that has none
            return distance > _FAR_ZERO * max(median(abs(b - a) for a, b in pairwise(values)), span / _FAR)
        if cell.isdigit() and distance > 0 and value >= len(below) and is_count(line, int(value)):
            return True
        if dialect.point not in cell and all(dialect.point in other for other in written):
            return distance > _FAR_IF_UNLIKE * span
        has_fractions = not all(one.is_integer() for one in values)
        return distance > _FAR * span and value > (max(values) if has_fractions else max(_CLOCK_READING, *values))

    def are_counts(line: int) -> bool:
        """The same under every title, but for that of the times; or the numbers of rows and of columns."""
        cells = rows[line]
        counts = set(filter(None, cells))
        if len(cells) == 2 and cells[1] == str(len(kinds)) and is_stray(line, 0, cells[0]):
            return cells[0].isdigit() and is_count(line, int(cells[0]))
        is_same = len(counts) == 1 and counts.pop() not in ("0", "1") and "".join(cells).isdigit()
        return is_same and len(kinds) > 2 and not cells[0] and all(cells[1:3]) and all(row[0] for row in below)

    start = lines[0]
    for line, following in pairwise(lines[: _MOST_STRAY_ROWS + 1]):
        filled = [(column, cell) for column, cell in enumerate(rows[line]) if cell]
        if filled and (are_counts(line) or all(is_stray(line, *one) for one in filled)):
            start = following
    return start
