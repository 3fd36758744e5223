"""Excel's .xlsx, through openpyxl. A sheet becomes lines of text, to be read and checked like a CSV file."""

import re
import warnings
from collections.abc import Generator, Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

from openpyxl import load_workbook

from pulsegate.formats.recording import log
from pulsegate.pipeline.errors import UserError

_GLIMPSE = 200  # rows, by which the sheets are compared


def sheet_lines(path: Path) -> Generator[str]:
    """Of the first sheet that is full of numbers, or else the fullest. Line numbers are the sheet's row numbers."""
    if not is_zipfile(path):
        raise UserError(f"{path} is cut short, has a password or is no .xlsx file. Save it again, with no password")
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it doesn't know
        book = load_workbook(path, read_only=True, data_only=True, keep_links=False)
    try:
        counts = {sheet: sum(map(_has_number, islice(_rows(sheet), _GLIMPSE))) for sheet in book.worksheets}
        full = [sheet for sheet, count in counts.items() if count > _GLIMPSE / 2] or [
            max(counts, key=counts.__getitem__)
        ]
        if len(full) > 1:
            message = "%s has several sheets of numbers: reading '%s'. To read another, move it to the front"
            log.warning(message, path, full[0].title)
        # A row ends at its last filled cell.
        width = max((_width(row) for row in islice(_rows(full[0]), _GLIMPSE)), default=0)
        for row in _rows(full[0]):
            cells = [_text(value) for value in row[: _width(row)]]
            yield "\t".join(cells + [""] * (width - len(cells))) + "\n"
    finally:
        book.close()


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return iter(sheet.iter_rows(values_only=True))


def _has_number(row: tuple[Any, ...]) -> bool:
    return any(re.fullmatch(r"[-+\d.,eE]*\d", _text(value)) for value in row)


def _width(row: tuple[Any, ...]) -> int:
    return next((i + 1 for i in reversed(range(len(row))) if row[i] is not None), 0)


def _text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, str):
        return " ".join(value.replace('"', "'").split())
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
