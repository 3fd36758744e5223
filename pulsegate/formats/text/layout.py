"""Works out from the first lines of a text file how its table is laid out."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from pulsegate.formats.recording import log
from pulsegate.formats.text.cells import (
    WHITESPACE,
    Dialect,
    clock_time,
    from_code_page,
    is_comment,
    trim,
    warn_of_code_page,
)
from pulsegate.formats.text.header import Kind, find_header, is_unit, label_and_unit, speaks_of_rate, stated_rate
from pulsegate.pipeline.errors import UserError

_MOST_STRAY_ROWS = 3
_FEWEST_TELLING_ROWS = 50
_FAR, _FAR_IF_UNLIKE = 50, 3  # ranges of the rows below
_CLOCK_READING = 1e8
# A column of these is a column of numbers gone wrong, which must not be passed over as text.
_MISSPELT_NUMBER = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|[+-]?\d+([.,]\d+ ?| )[a-zµμ%]{1,3}", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    label: str  # empty if the file gives none
    unit: str
    kind: Kind


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    columns: tuple[Column, ...]
    first_row: int  # the index of the first line of samples
    rate: float | None  # as stated above the table


def find_layout(path: Path, raw_lines: list[str]) -> Layout:
    if not re.search(r"\d", "".join(raw_lines)):
        raise _no_numbers(path)
    lines = [from_code_page(line) for line in raw_lines]
    filled = [i for i, line in enumerate(lines) if trim(line) and not is_comment(line)]
    numeric = [i for i in filled if re.search(r"\d", lines[i])]
    body = [lines[i] for i in numeric[len(numeric) // 2 :]]  # past any titles
    dialect = _find_dialect(path, body, [lines[i] for i in filled])
    kinds = _column_kinds(dialect, body)
    rows = {i: dialect.split(lines[i]) for i in filled}
    first = next((i for i in filled if _holds_samples(dialect, kinds, rows[i])), None)
    if first is None or "number" not in kinds:
        raise _no_numbers(path)
    first = _true_start(dialect, kinds, rows, first)

    rate = stated_rate(lines[:first])
    labels, units = find_header(path, dialect, kinds, lines[:first])
    if lines[:first] != raw_lines[:first] and not "".join(labels + units).replace("µ", "").isascii():
        warn_of_code_page(path)
    width = max(len(kinds), len(labels), len(units))
    kinds.extend("empty" for _ in range(width - len(kinds)))
    labels, units = (cells + [""] * (width - len(cells)) for cells in (labels, units))
    columns = (Column(*label_and_unit(*cells), kind) for *cells, kind in zip(labels, units, kinds, strict=True))
    start = _past_stray_rows(dialect, kinds, {i: cells for i, cells in rows.items() if i >= first})
    for i in (i for i in range(first, start) if i in rows):
        log.warning("%s: leaving out line %d, '%s', which is no row of samples", path, i + 1, trim(lines[i])[:40])
    return Layout(dialect, tuple(columns), start, rate)


def _no_numbers(path: Path) -> UserError:
    return UserError(f"{path} has no columns of numbers. Export the samples as CSV, one row for each")


def _find_dialect(path: Path, body: list[str], lines: list[str]) -> Dialect:
    """The one under which most digits are part of a value."""

    def score(dialect: Dialect) -> int:
        cells = [cell for line in body for cell in dialect.split(line)]
        read = [cell for cell in cells if dialect.number(cell) is not None or clock_time(cell) is not None]
        return sum(map(str.isdigit, "".join(read)))

    present = [mark for mark in "\t;|," if 2 * sum(mark in line for line in body) > len(body)]
    scores = {Dialect(mark, point): 0 for mark in [*present, WHITESPACE] for point in ".,"}
    scores = {dialect: score(dialect) for dialect in scores}
    best = max(scores, key=lambda dialect: scores[dialect])
    one_column = Dialect(WHITESPACE, ",")
    if best.delimiter == "," and scores[one_column] == scores[best] and _commas_are_decimal(path, body, lines):
        return Dialect("\t", ",")  # a tab, so that spaces in the header don't split it
    if all(len(best.split(line)) == 1 for line in body):
        best = Dialect("\t", best.point)
    cells = [cell for line in lines for cell in best.split(line)]
    comma = Dialect(best.delimiter, ",")
    # A cell that only one decimal mark can explain settles it.
    for_point = sum(Dialect(best.delimiter, ".").number(c) is not None and comma.number(c) is None for c in cells)
    for_comma = sum(Dialect(best.delimiter, ".").number(c) is None and comma.number(c) is not None for c in cells)
    if for_point or for_comma:
        return Dialect(best.delimiter, "," if for_comma > for_point else ".")
    if unclear := next((cell for cell in cells if "," in cell and comma.number(cell) is not None), None):
        if best.delimiter == ";":
            return comma
        raise UserError(f"{path}: the comma in '{unclear}' could mark decimals or thousands. Save numbers as 1234.5")
    return Dialect(best.delimiter, ".")


def _commas_are_decimal(path: Path, body: list[str], lines: list[str]) -> bool:
    """Whether rows like 0,25 are one column and not two."""
    if any(len(Dialect(WHITESPACE, ",").split(line)) > 1 for line in body) or '"' in body[0]:
        return False
    if any(re.search(r"^-0,|,0\d", trim(line)) or "," not in line for line in body):
        return True
    if headers := [line for line in lines[: lines.index(body[0])] if re.search(r"[^\W\deE]", line)]:
        cells = Dialect(",", ".").split(headers[-1])
        return len(cells) == 1 or (is_unit(cells[1]) and not is_unit(cells[0]) and len(cells[1]) > 1)
    raise UserError(
        f"{path}: '{trim(body[0])}' could be one number with a decimal comma, or two. "
        "Add a first row that names each column"
    )


def _column_kinds(dialect: Dialect, body: list[str]) -> list[Kind]:
    rows = [dialect.split(line) for line in body]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda size: (widths[size], size), default=0)
    kinds: list[Kind] = []
    for column in zip(*(row for row in rows if len(row) == width), strict=True):
        seen = Counter[Kind](kind for cell in column if (kind := _kind(dialect, cell)) != "empty")
        kinds.append(max(seen, key=lambda kind: (seen[kind], kind != "text"), default="empty"))
    return kinds


def _kind(dialect: Dialect, cell: str) -> Kind:
    number = dialect.number(cell)
    if number is not None:
        return "empty" if math.isnan(number) else "number"
    if _MISSPELT_NUMBER.fullmatch(cell):
        return "number"
    return "text" if clock_time(cell) is None else "clock"


def _holds_samples(dialect: Dialect, kinds: list[Kind], cells: list[str]) -> bool:
    wanted = [i for i, kind in enumerate(kinds) if kind in ("number", "clock")]
    if not wanted or len(cells) <= wanted[-1] or not any(cells[i].strip("-") for i in wanted):
        return False
    return all(_kind(dialect, cells[i]) in (kinds[i], "empty") for i in wanted)


def _true_start(dialect: Dialect, kinds: list[Kind], rows: dict[int, list[str]], first: int) -> int:
    """Tells a header of numbers from a row of samples, and a damaged row of samples from a header."""
    later = [i for i in rows if i > first]
    earlier = [i for i in rows if i < first and len(rows[i]) >= len(kinds)]
    numbered = [str(i) for i in range(len(kinds))]
    if not earlier and later and len(kinds) > 1 and rows[first] in (numbered, ["", *numbered[:-1]]):
        # What pandas writes above columns that have no names.
        whole = all(re.fullmatch(r"-?\d*", cell) for i in later for cell in rows[i])
        return first if whole and rows[first][0] else later[0]
    while earlier:
        cells = rows[earlier[-1]]
        values = [cell for cell in cells if _kind(dialect, cell) in ("number", "clock")]
        under_header = len(earlier) > 1 and all(rows[earlier[-2]][: len(kinds)])
        if under_header:
            values += [cell for cell in cells if re.search(r"\s[+-]?\d+[.,]\d\d+$", cell)]
        if not values or speaks_of_rate(" ".join(cells)) or (all(map(str.isdigit, values)) and not under_header):
            break
        first = earlier.pop()
    return first


def _past_stray_rows(dialect: Dialect, kinds: list[Kind], rows: dict[int, list[str]]) -> int:
    """A start time, a rate or a count may stand above the samples with no word beside it."""
    lines = list(rows)
    below = [rows[i] for i in lines[_MOST_STRAY_ROWS:] if len(rows[i]) >= len(kinds)]
    if len(below) < _FEWEST_TELLING_ROWS:
        return lines[0]

    def is_stray(column: int, cell: str) -> bool:
        value = dialect.number(cell)
        if value is None or not value.is_integer() or column >= len(kinds):
            return False
        written = [row[column] for row in below]
        values = [one for one in map(dialect.number, written) if one is not None and math.isfinite(one)]
        if not values or not (span := max(values) - min(values)):
            return False
        distance = max(value - max(values), min(values) - value) / span
        if dialect.point not in cell and all(dialect.point in other for other in written):
            return distance > _FAR_IF_UNLIKE
        has_fractions = not all(one.is_integer() for one in values)
        return distance > _FAR and value > (max(values) if has_fractions else max(_CLOCK_READING, *values))

    def are_counts(cells: list[str]) -> bool:
        """The same under every title, but for that of the times."""
        counts = set(filter(None, cells))
        is_count = len(counts) == 1 and counts.pop() not in ("0", "1") and "".join(cells).isdigit()
        return is_count and len(kinds) > 2 and not cells[0] and all(cells[1:3]) and all(row[0] for row in below)

    for line in lines[:_MOST_STRAY_ROWS]:
        filled = [(column, cell) for column, cell in enumerate(rows[line]) if cell]
        if not filled or not (are_counts(rows[line]) or all(is_stray(*one) for one in filled)):
            return line
    return lines[_MOST_STRAY_ROWS]
