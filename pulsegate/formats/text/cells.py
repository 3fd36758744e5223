"""Turns a line into cells, and a cell into a number or a clock time."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pulsegate.formats.recording import log

WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
DAY = 86400.0

_MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "#num!",
    "#div/0!",
    "#value!",
    "null",
    "none",
    "-",
    "--",
    "?",
}
_MISSING |= {"inf", "+inf", "-inf", "infinity", "-infinity"}
_PADDING = " \t\r\n\xa0\u202f\u200b\ufeff\x00\x1a"
_SPACES = " \xa0\u202f\u2009'’"  # all used between groups of thousands
_NUMBERS = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)(?:[{point}]\d+|\.)?|[{point}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for point, group in (".,", ",.")
}
_PLAIN = {point: str.maketrans({point: ".", group: None} | dict.fromkeys(_SPACES)) for point, group in (".,", ",.")}
_CLOCK = re.compile(
    r"\[?(?:(?:(?P<iso>\d{4}-\d\d-\d\d)|(?P<days>\d+) days?,?|(?:\w+,? )?\w{1,9}[./ -]\w{1,9}[./ ,-]+\d{1,4},?)"
    r"[T ]+)?"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>[0-6]\d)(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?(?: \d\d/\d\d/\d{4})?\]?",
    re.IGNORECASE,
)


def from_code_page(line: str) -> str:
    """The line itself if it was valid Unicode, or else its bytes read as Windows-1252."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    return line


def warn_of_code_page(path: Path) -> None:
    log.warning("%s is not UTF-8, so its words are read as Windows-1252. If they look wrong, save it as UTF-8", path)


def trim(text: str) -> str:
    return text.strip(_PADDING)


def is_comment(line: str) -> bool:
    line = trim(line)
    return line.startswith(("#", "%", "//")) and re.split(r"[,;\s|]", line)[0].lower() not in _MISSING


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    point: str  # the decimal mark

    def split(self, line: str) -> list[str]:
        if self.delimiter == WHITESPACE:
            cells = re.findall(r"\"[^\"]*\"|'[^']*'|[^ \t]+", trim(line))
        elif '"' in line:
            cells = next(csv.reader([line.rstrip("\n")], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        return [cell.strip(_PADDING + "\"'") for cell in cells]

    def number(self, cell: str) -> float | None:
        """NaN for a cell that stands for a missing value, and None for one that is no number."""
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
        if _NUMBERS[self.point].fullmatch(cell):
            return float(cell.translate(_PLAIN[self.point]))
        return math.nan if cell.lower() in _MISSING else None


def clock_time(cell: str) -> float | None:
    """Seconds, as `Dialect.number`. A date in which day and month could be swapped is ignored."""
    match = _CLOCK.fullmatch(cell)
    if match is None:
        return math.nan if cell.lower() in _MISSING else None
    hours, days = int(match["hours"] or 0), int(match["days"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    if match["iso"]:
        try:
            days = (date.fromisoformat(match["iso"]) - date(2020, 1, 1)).days
        except ValueError:
            return None
    zone = match["zone"] or "+0"
    minutes = (hours - int(zone)) * 60 + int(match["minutes"]) - int(zone[0] + (match["zone_minutes"] or "0"))
    return days * DAY + minutes * 60 + float(f"{match['seconds']}.{match['fraction'] or 0}")
