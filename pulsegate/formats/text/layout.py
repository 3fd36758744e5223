"""Works out from the first lines of a text file how its table is laid out."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pulsegate.formats.text.cells import (
    WHITESPACE,
    Dialect,
    clock_time,
    from_code_page,
    is_comment,
    trim,
    warn_of_code_page,
)
from pulsegate.formats.text.times import SECONDS_PER_UNIT
from pulsegate.pipeline.errors import UserError

Kind = Literal["number", "clock", "text", "empty"]

_UNIT = re.compile(
    r"[kmuμn]?(v|a|s|g|l|hz|pa|ohms?|ω|volts?)(/(s|min))?|a\.? ?u\.?|n\.?u\.?|adu|counts?|raw|bpm|mmhg|cmh2o|%|°c"
    r"|(milli|micro)volts?|[hms:.]{5,}f*|-|" + "|".join(SECONDS_PER_UNIT),
    re.IGNORECASE,
)
# A column of these is a column of numbers gone wrong, which must not be passed over as text.
_MISSPELT_NUMBER = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|[+-]?\d+([.,]\d+ ?| )[a-zµμ%]{1,3}", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?: in |\s*[_/,]\s*| )(\S+)")
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|^\W*(?:fs|srate|rate))\b(?:\W*(?P<before>k?hz))?[\s\"':=,;|)\]]*"
    r"(?P<number>\d+(?:[.,]\d+)?)(?![\d.]|,\d)[\s,;]*(?P<after>k?hz)?",
    re.IGNORECASE,
)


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
    lines = [from_code_page(line) for line in raw_lines]
    filled = [i for i, line in enumerate(lines) if trim(line) and not is_comment(line)]
    numeric = [i for i in filled if re.search(r"\d", lines[i])]
    body = [lines[i] for i in numeric[len(numeric) // 2 :]]  # past any titles
    dialect = _find_dialect(path, body, [lines[i] for i in filled])
    kinds = _column_kinds(dialect, body)
    rows = {i: dialect.split(lines[i]) for i in filled}
    first = next((i for i in filled if _holds_samples(dialect, kinds, rows[i])), None)
    if first is None or "number" not in kinds:
        raise UserError(f"{path} has no columns of numbers. Export the samples as CSV, one row for each")
    first = _true_start(dialect, kinds, rows, first)

    rate = next(filter(None, map(_stated_rate, lines[:first])), None)
    above = [(i, line) for i, line in enumerate(lines[:first]) if trim(line) and not _stated_rate(line)]
    labels, units = _find_header(path, dialect, kinds, above)
    if lines[:first] != raw_lines[:first] and not "".join(labels + units).replace("µ", "").isascii():
        warn_of_code_page(path)
    width = max(len(kinds), len(labels), len(units))
    kinds.extend("empty" for _ in range(width - len(kinds)))
    labels, units = (cells + [""] * (width - len(cells)) for cells in (labels, units))
    columns = (Column(*_label_and_unit(*cells), kind) for *cells, kind in zip(labels, units, kinds, strict=True))
    return Layout(dialect, tuple(columns), first, rate)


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
        return len(cells) == 1 or (_is_unit(cells[1]) and not _is_unit(cells[0]) and len(cells[1]) > 1)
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
        if not values or _stated_rate(" ".join(cells)) or (all(map(str.isdigit, values)) and not under_header):
            break
        first = earlier.pop()
    return first


def _stated_rate(line: str) -> float | None:
    match = _STATED_RATE.search(line)
    if match is None:
        return None
    kilo = (match["before"] or match["after"] or "").lower() == "khz"
    if not kilo and re.fullmatch(r"\d+,\d{3}|\d\.\d{3}", match["number"]):
        return None  # the mark could be for thousands
    return float(match["number"].replace(",", ".")) * (1000 if kilo else 1) or None


def _find_header(
    path: Path, dialect: Dialect, kinds: list[Kind], above: list[tuple[int, str]]
) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, where there are any."""
    needed = [i for i, kind in enumerate(kinds) if kind in ("number", "clock")]
    rows = [(i, line, cells) for i, line in above if re.search(r"\w", "".join(cells := _names(dialect, line, kinds)))]
    if any(not is_comment(line) for _, line, _ in rows[-3:]):
        plain = [row for row in rows if not is_comment(row[1])]
        rows = plain if len(plain[-1][2]) >= len(kinds) else rows
    if not rows:
        return [], []

    def names_columns(cells: list[str]) -> bool:
        if dialect.delimiter == WHITESPACE and len(cells) != len(kinds):
            return False
        if len(cells) <= needed[-1]:
            return False
        # A title fills only the first cell. An index leaves only the first cell empty.
        fewest = max(len(needed) / 2, min(2, len(needed)) if cells[0] else 1)
        return sum(bool(cells[i]) for i in needed) >= fewest

    index, line, last = rows[-1]
    filled = [cell for cell in last if cell]
    if len(rows) > 1 and names_columns(rows[-2][2]) and 2 * sum(map(_is_unit, filled)) >= len(filled):
        return rows[-2][2], last
    if names_columns(last):
        return last, []
    if len(filled) > 1 and len(last) <= needed[-1] and not is_comment(line) and dialect.delimiter != WHITESPACE:
        raise UserError(
            f"{path}, line {index + 1}: {len(last)} names stand above {len(kinds)} columns. "
            "Name every column, and don't use commas both between cells and for decimals"
        )
    return [], []


def _names(dialect: Dialect, line: str, kinds: list[Kind]) -> list[str]:
    line = line.lstrip("#% \ufeff") if is_comment(line) else line
    if dialect.delimiter == WHITESPACE:
        spaced = re.split(r"\s{2,}|\t", trim(line))
        if len(spaced) == len(kinds):
            return [cell.strip("\"'") for cell in spaced]
        line = re.sub(r"(?<=\w) +(?=[(\[])", "", line)
    return dialect.split(line)


def _is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text.strip("()[] "))))


def _label_and_unit(label: str, unit: str) -> tuple[str, str]:
    label = " ".join(unicodedata.normalize("NFKC", label).replace("μ", "µ").split())
    if unit := unit.strip("()[] -"):
        return label, unit
    if (match := _BRACKETED.fullmatch(label)) and match[1] and (label.endswith("]") or _is_unit(match[2])):
        return match[1], match[2].strip()
    # One letter is more often a lead or a side than a unit, as in ECG_V or EMG L.
    if (match := _SUFFIXED.fullmatch(label)) and (match[2].lower() in SECONDS_PER_UNIT or match[2][1:] == "V"):
        return (label, match[2]) if _is_unit(match[2]) else (label, "")
    return label, ""
