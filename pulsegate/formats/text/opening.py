"""Opens a text file, packed with gzip or not, in the encoding that it shows, and reads its first lines."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import Any, TextIO

from pulsegate.formats.limits import LONGEST_LINE, MOST_COLUMNS, check_columns, line_too_long
from pulsegate.formats.recording import log
from pulsegate.formats.text.cells import is_comment
from pulsegate.pipeline.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_READ_BYTES = 1 << 16
SPREADSHEETS = (".xlsx", ".xlsm")
HEAD_LINES = 600  # the layout is worked out from these
_WIDE_LINE, _FEWEST_WIDE_LINES = 400, 12  # of wide rows, fewer show as much
_LONGEST_HEAD = 1 << 22  # letters
_DIGIT = re.compile(r"\d")


def open_lines(path: Path) -> AbstractContextManager[Iterator[str]]:
    """Of a text file, or of a spreadsheet as if it were one."""
    if path.suffix.lower() in SPREADSHEETS:
        from pulsegate.formats.xlsx import sheet_lines

        return closing(sheet_lines(path))
    return open_text(path)


def read_head(path: Path, file: Iterator[str]) -> list[str]:
    """Enough lines to show the layout. A recording may begin with a long run of missing values."""
    head: list[str] = []
    letters = numeric = wide = 0
    for line in file:
        head.append(line)
        if len(line) > MOST_COLUMNS and not is_comment(line):
            cells = next((count + 1 for mark in "\t;|," if (count := line.count(mark))), 0) or len(line.split())
            check_columns(f"{path}, line {len(head)}", cells)
        letters += len(line) + 8  # so that blank lines count too
        if _DIGIT.search(line):
            numeric, wide = numeric + 1, wide + (len(line) > _WIDE_LINE)
        is_enough = len(head) >= HEAD_LINES and numeric >= HEAD_LINES // 4
        is_wide = letters > HEAD_LINES * _WIDE_LINE and wide >= max(_FEWEST_WIDE_LINES, 2 * (numeric - wide))
        if is_enough or is_wide or letters > _LONGEST_HEAD:
            break
    return head


def is_packed(path: Path) -> bool:
    """By its content, since browsers unpack a download and leave its name alone."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_text(path: Path) -> TextIO:
    """Bytes that aren't UTF-8 come through as surrogates, for `from_code_page`."""
    with _Lines(path, quiet=True) as file:
        start = file.read(4096)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and b"\0" in start.rstrip(b"\0"):
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 40:
            remedy = "Put its .hea header beside it" if path.suffix.lower() == ".dat" else "Export it as CSV"
            remedy = "Unpack it first" if is_packed(path) else remedy
            raise UserError(f"{path} is not a text file. {remedy}")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    content = io.BufferedReader(_Lines(path), _READ_BYTES)
    return io.TextIOWrapper(content, encoding or "utf-8-sig", "replace" if encoding else "surrogateescape")


class _Lines(io.RawIOBase):
    """The unpacked bytes. An endless line is refused here, before it fills the memory."""

    def __init__(self, path: Path, quiet: bool = False) -> None:
        self._path, self._quiet = path, quiet
        self._file = gzip.GzipFile(path) if is_packed(path) else path.open("rb")
        self._newlines = self._returns = self._line_length = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = min(len(buffer), _READ_BYTES)
        try:
            # A recorder that lost power may leave any number of NULs.
            while (content := self._file.read1(size)) == bytes(_READ_BYTES):
                pass
        except EOFError:
            if not self._quiet:
                log.warning("%s is cut short: reading what can be unpacked", self._path)
            self._quiet, content = True, b""
        except gzip.BadGzipFile as error:
            raise UserError(f"{self._path} is damaged, and can't be unpacked ({error}). Copy it again") from error
        ends = [at for mark in b"\r\n" if (at := content.find(mark)) >= 0]
        self._line_length += min(ends, default=len(content))
        if self._line_length > LONGEST_LINE:
            raise line_too_long(self._path, max(self._newlines, self._returns) + 1)
        if ends:
            self._line_length = len(content) - 1 - max(content.rfind(b"\n"), content.rfind(b"\r"))
            self._newlines += content.count(b"\n")
            self._returns += 0 if self._newlines else content.count(b"\r")
        buffer[: len(content)] = content
        return len(content)

    def close(self) -> None:
        self._file.close()
        super().close()
