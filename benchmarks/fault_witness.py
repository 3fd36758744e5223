"""Stands at the far end of a serial port, and works out from the bytes alone what a stimulator there has played.

It shares no code with the drivers or their emulators. Linux only.
"""

import math
import os
import termios
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from select import select
from typing import NamedTuple

from pulsegate.hardware.links.pty import Pty

_LOOK_SECONDS = 0.001


class Byte(NamedTuple):
    """It came after the last look that found nothing, and before it was read."""

    value: int
    earliest: float
    latest: float


class Played(NamedTuple):
    start: float  # at the latest
    fewest: int  # pulses, as far as the bytes' times can tell
    most: int
    amplitude: float  # in V or A


class Witness:
    def __init__(self) -> None:
        self.bytes: list[Byte] = []
        self._pty, self._turn, self._closed = Pty(), threading.Lock(), False
        self.path, self._empty_at = self._pty.path, time.monotonic()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def set_stalled(self, stalled: bool) -> None:
        handle = os.open(self.path, os.O_RDWR | os.O_NOCTTY)
        termios.tcflow(handle, termios.TCOOFF if stalled else termios.TCOON)
        os.close(handle)

    def set_unplugged(self, unplugged: bool) -> None:
        with self._turn:
            if unplugged:
                self.set_stalled(True)  # as on USB, what has left the host has reached the device
                self._look()
                self._pty.unplug()
            else:
                self._pty.plug()

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        self._pty.close()

    def _listen(self) -> None:
        while not self._closed:
            with suppress(OSError, ValueError):
                select([fd] if (fd := self._pty.fd) >= 0 else [], [], [], _LOOK_SECONDS)
            with self._turn:
                self._look()

    def _look(self) -> None:
        before = time.monotonic()
        while data := self._pty.read(0):
            self.bytes += [Byte(value, self._empty_at, time.monotonic()) for value in data]
        self._empty_at = before


def _commands(heard: list[Byte], size: int) -> Iterator[tuple[bytes, Byte]]:
    """Each with its last byte."""
    for start in range(0, len(heard) - size + 1, size):
        yield bytes(byte.value for byte in heard[start : start + size]), heard[start + size - 1]


def _repeated(switches: list[tuple[Byte, float, float]], end: float) -> list[Played]:
    """Each switch has the period and amplitude that it starts; a stop has no period."""
    played = []
    offs = [*(byte for byte, _, _ in switches[1:]), Byte(0, end, math.inf)]
    for (on, period, amplitude), off in zip(switches, offs, strict=False):
        if period:
            fewest = max(math.floor((off.earliest - on.latest) / period), 0) + 1
            played.append(Played(on.latest, fewest, int(min((off.latest - on.earliest) / period, 1e9)) + 1, amplitude))
    return played


def vienna(heard: list[Byte], end: float) -> list[Played]:
    """Built for 100 Hz and steps of 1 mV."""
    switches = [(at, 0.01 * (text[:1] == b"s"), int.from_bytes(text[1:]) / 1000) for text, at in _commands(heard, 3)]
    return _repeated(switches, end)


def ucla(heard: list[Byte], end: float) -> list[Played]:
    """A command is its number and six decimal digits: 3 starts or stops, 4 is the period, 9 the DAC, and 8 applies."""
    staged, applied, switches = {4: 0, 9: 0}, {4: 0, 9: 0}, []
    for text, at in _commands(heard, 4):
        staged[text[0]] = int(text[1:].hex())
        if text[0] == 8:
            applied = dict(staged)
        elif text[0] == 3:
            switches.append((at, applied[4] / 1e6 * bool(text[1]), applied[9] / 1e6 / 500))
    return _repeated(switches, end)


def triggers(heard: list[Byte], pulses: int, amplitude: float) -> list[Played]:
    return [Played(byte.latest, pulses, pulses, amplitude) for byte in heard]
