"""Reads the lines above a table: the rate, and the names and units of the columns."""

import math
import re
import unicodedata
from pathlib import Path
from string import digits
from typing import Literal

from pulsegate.formats.text.cells import WHITESPACE, Dialect, is_comment, trim
from pulsegate.formats.text.times import SECONDS_PER_UNIT
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import UserError

Kind = Literal["number", "clock", "text", "empty"]

_LONGEST_PROPERTY, _LONGEST_LABEL = 2000, 200  # letters
_PROPERTY = re.compile(r"[#%/\" ]*(?P<key>[^\W\d][^:=,;\t\"]{0,40})\"?(?P<mark>:=|[:=,;\t])(?P<value>.*)")
_NAMES_KEY = re.compile(r"(labels?|leads?|columns?|(channel|signal)s?)([ _]?(name|label|title)s?)?", re.IGNORECASE)
_UNITS_KEY = re.compile(r"units?", re.IGNORECASE)
_UNIT = re.compile(
    r"[kmuμn]?(v|a|s|g|l|hz|pa|ohms?|ω|volts?)(/(s|min))?|a\.? ?u\.?|n\.?u\.?|adu|counts?|raw|bpm|mmhg|cmh2o|%|°c"
    r"|(milli|micro)volts?|[hms:.]{5,}f*|-|" + "|".join(SECONDS_PER_UNIT),
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?: in |\s*[_/,]\s*| )(\S+)")
_STATED_RATE = re.compile(
    r"(?:(?P<sampling>sampl\w*[ _]?(?:rate|freq[a-z]*)|^\W*(?:fs|srate))|^\W*rate)(?![a-z\d])"
    r"(?:[\W_]*(?P<before>k?hz))?(?P<mark>[\s\"':=,;|)\]]*)"
    r"(?P<number>\d{1,3}(?:[ \xa0\u202f'’]000)+(?:[.,]\d+)?|\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
    r"[\s,;\"(\[]*(?P<after>[^\W\d][\w/]*|%)?",
    re.IGNORECASE,
)
_KILO = re.compile(r"k(hz|hertz|sps|(s|sa|samples?)/s(ec)?)?", re.IGNORECASE)
_NO_RATE = re.compile(r"bpm|.*/min|%|mhz|" + "|".join(SECONDS_PER_UNIT), re.IGNORECASE)


def stated_rate(lines: list[str]) -> float | None:
    """A bare `Rate` may be the stimulator's, and yields to a sampling rate. Lines that disagree state none."""
    found = [match for line in lines if (match := _STATED_RATE.search(line[:_LONGEST_PROPERTY]))]
    rates = {_hertz(match) for match in [match for match in found if match["sampling"]] or found} - {None}
    return rates.pop() if len(rates) == 1 else None


def speaks_of_rate(line: str) -> bool:
    return bool(_STATED_RATE.search(line[:_LONGEST_PROPERTY]))


def _hertz(match: re.Match[str]) -> float | None:
    number, unit = match["number"], match["before"] or match["after"] or ""
    if match["mark"].endswith(",") and len(cells := set(number.split(","))) == 1:
        number = cells.pop()  # once for each channel
    kilo = _KILO.fullmatch(unit)
    if _NO_RATE.fullmatch(unit) or (not kilo and re.fullmatch(r"\d+,\d{3}|\d\.\d{3}", number)):
        return None  # the mark could be for thousands
    if match["mark"].endswith(",") and re.fullmatch(r"\d+,[1-9]\d+", number) and not match["after"]:
        return None  # two channels' rates
    value = Dialect(WHITESPACE, "." if "." in number else ",").number(number)
    return value * (1000 if kilo else 1) if value and math.isfinite(value) else None


def find_header(path: Path, dialect: Dialect, kinds: list[Kind], lines: list[str]) -> tuple[list[str], list[str]]:
    """The names and the units of the columns, where the lines above the samples give any."""
    above = [(i, line) for i, line in enumerate(lines) if trim(line)]
    # A spreadsheet pads one column of samples to the width of the properties above it.
    keys = (key for key, _ in _properties(dialect, 1, above).values())
    if set(kinds[1:]) == {"empty"} and any(map(_UNITS_KEY.fullmatch, keys)):
        kinds = kinds[:1]
    properties = _properties(dialect, len(kinds), above)
    rest = [(i, line) for i, line in above if i not in properties and not speaks_of_rate(line)]
    # A comment ahead of the properties is a title.
    rest = [(i, line) for i, line in rest if i > max(properties, default=-1) or not is_comment(line)]
    labels, units = _header_rows(path, dialect, kinds, rest)

    def listed(key: re.Pattern[str]) -> list[str]:
        values = [value for name, value in properties.values() if key.fullmatch(name) and value.strip(digits)]
        values = [value for value in values if not speaks_of_rate(value)]
        cells = values[-1:] if len(kinds) == 1 or not values else _listed(values[-1], len(kinds))
        return [cell.strip("\"' ") for cell in cells] if len(cells) == len(kinds) else []

    if not labels or len(kinds) == 1:
        labels = listed(_NAMES_KEY) or labels
    return labels, units or listed(_UNITS_KEY)


def _listed(text: str, count: int) -> list[str]:
    return next((cells for mark in ("\t", ";", ",", None) if len(cells := text.split(mark)) == count), [])


def _properties(dialect: Dialect, width: int, above: list[tuple[int, str]]) -> dict[int, tuple[str, str]]:
    """The lines like `Labels:= ECG` or, above one column, `Unit,µV`: each with its key and its value."""
    found = {}
    for i, line in above:
        match = _PROPERTY.fullmatch(trim(line)[:_LONGEST_PROPERTY])
        if not match or guess_type(match["key"]):
            continue
        if width == 1 or (match["mark"] not in ",;\t" and (is_comment(line) or len(dialect.split(line)) < width)):
            found[i] = (match["key"].strip(), match["value"].strip(" ,;\t"))
    # One by itself may be a name after all, as `Lead II: chest` or `signal, mV` are.
    has_company = len(found) > 1
    return {
        i: (key, value)
        for i, (key, value) in found.items()
        if has_company or _UNITS_KEY.fullmatch(key) or (_NAMES_KEY.fullmatch(key) and not is_unit(value))
    }


def _header_rows(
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
    if len(rows) > 1 and names_columns(rows[-2][2]) and 2 * sum(map(is_unit, filled)) >= len(filled):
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


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text.strip("()[] "))))


def label_and_unit(label: str, unit: str) -> tuple[str, str]:
    label = " ".join(unicodedata.normalize("NFKC", label[:_LONGEST_LABEL]).replace("μ", "µ").split())
    if unit := unit.strip("()[] -"):
        return label.removesuffix(f"({unit})").removesuffix(f"[{unit}]").strip() or label, unit
    if (match := _BRACKETED.fullmatch(label)) and match[1] and (label.endswith("]") or is_unit(match[2])):
        return match[1], match[2].strip()
    # One letter is more often a lead or a side than a unit, as in ECG_V or EMG L.
    if (match := _SUFFIXED.fullmatch(label)) and (match[2].lower() in SECONDS_PER_UNIT or match[2][1:] == "V"):
        return (label, match[2]) if is_unit(match[2]) else (label, "")
    return label, ""
