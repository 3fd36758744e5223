"""Reads rows of short, plain decimals three times as fast as NumPy, and declines all else.

A whole number below 2**53 and a power of ten up to 1e22 are both exact as floats, so one multiplication or division
gives the very number that `float` would.
"""

import numba
import numpy as np

from pulsegate.formats.text.cells import Dialect
from pulsegate.pipeline.streams import Array

_POWERS = np.array([float(10**n) for n in range(23)])
_EXACT = 2**53
_ZERO, _NINE, _PLUS, _MINUS, _SMALL_E, _LARGE_E, _RETURN, _NEWLINE = b"09+-eE\r\n"


def read_decimals(content: bytes, dialect: Dialect, shape: tuple[int, int]) -> Array | None:
    """None unless `content` is exactly that many whole rows and columns of such numbers."""
    marks = (dialect.delimiter + dialect.point).encode()
    if len(marks) != 2 or marks[0] == marks[1] or not content.endswith(b"\n"):  # the last newline ends every scan
        return None
    values = np.empty(shape)
    return values if _read_rows(np.frombuffer(content, np.uint8), marks[0], marks[1], values) else None


@numba.njit(cache=True, nogil=True)
def _read_rows(text: np.ndarray, delimiter: int, point: int, values: Array) -> bool:
    """One function, since handing `text` to a helper counts references, which takes four times as long."""
    at = 0
    for row in range(values.shape[0]):
        if at == len(text):
            return False
        for column in range(values.shape[1]):
            negative = text[at] == _MINUS
            at += negative or text[at] == _PLUS
            whole = digits = 0
            before_point = -1
            while _ZERO <= text[at] <= _NINE or (text[at] == point and before_point < 0):
                if text[at] == point:
                    before_point = digits
                else:
                    whole, digits = _appended(whole, text[at]), digits + 1
                at += 1
            power = 0 if before_point < 0 else before_point - digits

            if text[at] == _SMALL_E or text[at] == _LARGE_E:
                downward = text[at + 1] == _MINUS
                at += 1 + (downward or text[at + 1] == _PLUS)
                exponent, start = 0, at
                while _ZERO <= text[at] <= _NINE:
                    exponent, at = _appended(exponent, text[at]), at + 1
                if at == start:
                    return False
                power += -exponent if downward else exponent

            last = column == values.shape[1] - 1
            at += last and text[at] == _RETURN
            ended = text[at] == (_NEWLINE if last else delimiter)
            if not (ended and digits and whole < _EXACT and abs(power) < len(_POWERS)):
                return False
            size = whole * _POWERS[power] if power > 0 else whole / _POWERS[-power]
            values[row, column] = -size if negative else size
            at += 1
    return at == len(text)


@numba.njit(cache=True)
def _appended(whole: int, digit: int) -> int:
    return min(10 * whole + (digit - _ZERO), _EXACT)
