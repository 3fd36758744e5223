"""Works out from the first lines of a text file how its table is laid out."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from itertools import islice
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
from pulsegate.formats.text.first_row import end_of_header, is_setting, kind_of, past_stray_rows
from pulsegate.formats.text.header import Kind, find_header, is_unit, label_and_unit, stated_rate
from pulsegate.formats.text.opening import open_lines
from pulsegate.pipeline.errors import UserError

_MOST_COUNTED = 10_000_000  # rows; a larger number is more likely a reading of a clock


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
    first = end_of_header(dialect, kinds, rows)
    if first is None or "number" not in kinds:
        raise _no_numbers(path)

    rate = stated_rate(lines[:first])
    above = ["" if i in rows and is_setting(kinds, rows[i]) else line for i, line in enumerate(lines[:first])]
    labels, units = find_header(path, dialect, kinds, above)
    if lines[:first] != raw_lines[:first] and not "".join(labels + units).replace("µ", "").isascii():
        warn_of_code_page(path)
    width = max(len(kinds), len(labels), len(units))
    kinds.extend("empty" for _ in range(width - len(kinds)))
    labels, units = (cells + [""] * (width - len(cells)) for cells in (labels, units))
    columns = (Column(*label_and_unit(*cells), kind) for *cells, kind in zip(labels, units, kinds, strict=True))
    start = past_stray_rows(dialect, kinds, {i: rows[i] for i in rows if i >= first}, partial(_is_count, path))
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
        seen = Counter[Kind](kind for cell in column if (kind := kind_of(dialect, cell)) != "empty")
        kinds.append(max(seen, key=lambda kind: (seen[kind], kind != "text")) if seen else "empty")
    return kinds


def _is_count(path: Path, line: int, number: int) -> bool:
    if number > _MOST_COUNTED:
        return False
    with open_lines(path) as file:
        return sum(1 for _ in islice(filter(trim, islice(file, line + 1, None)), number + 1)) == number
