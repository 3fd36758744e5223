"""BITalino (r)evolution's commands and frames.

Read as a little-endian number, a frame has from the top: a counter, a CRC and the digital pins, of 4 bits each, and
then the chosen inputs in rising order. The first four have 10 bits, and the others 6.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from pulsegate.hardware.kit.decoding import Decoded, Samples, Skipped

BAUD = 115_200
STOP, VERSION = b"\xff", b"\x07"  # a zero stops it too, but sets the battery's threshold if it is idle
RATES = {1: b"\x03", 10: b"\x43", 100: b"\x83", 1000: b"\xc3"}
FULL_SCALE = 1024
SURE_AFTER = 4  # frames. One in 16 passes the CRC by chance, so the framing is trusted only after a row of them

_SIZES = (3, 4, 6, 7, 8, 8)
_FIELDS = ((42, 10), (32, 10), (22, 10), (12, 10), (6, 6), (0, 6))  # the lowest bit and the width, in 64 bits
_VERSION_LINE = re.compile(rb"BITalino[ -~]*\r?\n")


def _after(crc: int, byte: int) -> int:
    for bit in range(7, -1, -1):
        crc = (crc << 1 ^ (0x13 if crc & 8 else 0)) ^ (byte >> bit & 1)
    return crc


_CRC_AFTER = [[_after(crc, byte) for byte in range(256)] for crc in range(16)]


def crc(frame: bytes | bytearray) -> int:
    """x^4 + x + 1 over the bytes as sent, with zero in its own place."""
    value = 0
    for byte in frame[:-1]:
        value = _CRC_AFTER[value][byte]
    return _CRC_AFTER[value][frame[-1] & 0xF0]


def start(inputs: Iterable[int]) -> bytes:
    """A1 is input 0."""
    return bytes([sum(4 << one for one in inputs) | 1])


def frame(counter: int, codes: Sequence[int], digital: int = 0) -> bytes:
    number = counter % 16 << 60 | digital << 52
    for code, (lowest, width) in zip(codes, _FIELDS, strict=False):
        number |= code >> 10 - width << lowest
    data = bytearray(number.to_bytes(8, "little")[-_SIZES[len(codes) - 1] :])
    data[-1] |= crc(data)
    return bytes(data)


class BitalinoDecoder:
    """Gives 10-bit codes. It takes nothing before the version's line, so no frame of an earlier start gets through."""

    def __init__(self, channels: int) -> None:
        self._size = _SIZES[channels - 1]
        self._lowest, self._widths = np.array(_FIELDS[:channels]).T
        self._buffer = bytearray()
        self._greeted = False
        self._next: int | None = None  # the counter, while the framing is trusted

    def feed(self, data: bytes) -> list[Decoded]:
        buffer, size = self._buffer, self._size
        buffer += data
        if not self._greeted:
            line = _VERSION_LINE.search(buffer)
            self._greeted = bool(line)
            del buffer[: line.end() if line else -64]
            if not line:
                return []
        found: list[Decoded] = []
        at = 0
        while True:
            if self._next is None:
                began = at
                while (whole := len(buffer) - at >= SURE_AFTER * size) and not self._is_row(at):
                    at += 1
                if at > began:
                    found.append(Skipped(at - began))
                if not whole:
                    break
                self._next = buffer[at + size - 1] >> 4
            began = at
            while (whole := len(buffer) - at >= size) and self._is_frame(at, self._next):
                at, self._next = at + size, self._next + 1
            if at > began:
                found.append(self._samples(buffer[began:at]))
            if not whole:
                break
            self._next = None
            found.append(Skipped(0))  # a full buffer drops whole frames, and the counter runs on
        del buffer[:at]
        return found

    def _is_frame(self, at: int, counter: int) -> bool:
        data = self._buffer[at : at + self._size]
        return data[-1] == (counter % 16 << 4 | crc(data))

    def _is_row(self, at: int) -> bool:
        first = self._buffer[at + self._size - 1] >> 4
        return all(self._is_frame(at + index * self._size, first + index) for index in range(SURE_AFTER))

    def _samples(self, frames: bytearray) -> Samples:
        padded = np.zeros((len(frames) // self._size, 8), np.uint8)
        padded[:, -self._size :] = np.frombuffer(frames, np.uint8).reshape(-1, self._size)
        codes = (padded.view("<i8") >> self._lowest & (1 << self._widths) - 1) << 10 - self._widths
        return Samples(codes.astype(np.float64))
