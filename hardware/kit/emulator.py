"""What an emulator is, and the signals that the emulated devices record."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from pulsegate.hardware.harness import Output
from pulsegate.hardware.stimulus import Array

Sent = Iterator[tuple[str, bytes]]  # by BLE characteristic; "" is the serial port

_WAVES = ((-0.19, 0.025, 0.12), (-0.03, 0.01, -0.1), (0.0, 0.012, 1.0), (0.035, 0.011, -0.2), (0.28, 0.06, 0.25))


class Emulator:
    """A device's firmware, as far as it is published. It is pure: a Bench gives it a port and a clock."""

    serial: ClassVar[bool] = True
    ble_name: ClassVar[str] = ""
    services: ClassVar[Mapping[str, Sequence[str]]] = {}
    indicated: ClassVar[tuple[str, ...]] = ()
    secured: ClassVar[tuple[str, ...]] = ()  # can be written only after pairing
    advertises_once: ClassVar[bool] = False

    @cached_property
    def output(self) -> Output:
        """A stimulator's emulator plays its pulses here, where `check_device` looks for them."""
        return Output()

    def receive(self, data: bytes, channel: str, now: float) -> None:
        """Take what the host has written."""

    def set_lines(self, dtr: bool | None, rts: bool | None, now: float) -> None:
        """The levels of DTR and RTS, which no emulated cable carries."""

    def advance(self, now: float) -> Sent:
        """All that it sends up to this time."""
        return iter(())


class Sampling:
    """The times of an emulator's samples, in blocks."""

    def __init__(self, rate: float, block: int, since: float | None = 0.0) -> None:
        self._rate, self._block = rate, block
        self.since = since  # the time of the next sample; None while it is off

    def blocks(self, now: float) -> Iterator[Array]:
        while self.since is not None and self.since + (self._block - 1) / self._rate <= now:
            times = self.since + np.arange(self._block) / self._rate
            self.since += self._block / self._rate
            yield times


class Commands:
    """Cuts what the host writes into commands of one size, as a UART's DMA does."""

    def __init__(self, size: int) -> None:
        self._size, self._rest = size, b""

    def feed(self, data: bytes) -> list[bytes]:
        data = self._rest + data
        whole = len(data) - len(data) % self._size
        self._rest = data[whole:]
        return [data[start : start + self._size] for start in range(0, whole, self._size)]


class Slow:
    """What a device has been asked and has yet to get to. It takes one request at a time."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._requests: deque[tuple[float, bytes]] = deque()

    def put(self, request: bytes, now: float) -> None:
        self._requests.append((max(now, self._requests[-1][0] if self._requests else now) + self._seconds, request))

    def due(self, now: float) -> Iterator[tuple[float, bytes]]:
        while self._requests and self._requests[0][0] <= now:
            yield self._requests.popleft()


def ecg(times: Array, bpm: float = 72.0) -> Array:
    """In mV, with an R peak of 1 at every whole cycle. It does not answer to stimulation."""
    phase = (times * bpm / 60 + 0.4) % 1 - 0.4
    waves = sum(height * np.exp(-0.5 * ((phase - centre) / width) ** 2) for centre, width, height in _WAVES)
    return np.asarray(waves + 0.004 * _noise(times))


def belt(times: Array) -> Array:
    """From -1 to 1, at 15 breaths a minute."""
    return np.sin(2 * np.pi * times / 4) + 0.005 * _noise(times + 0.5)


def nerve(times: Array, channel: int = 0) -> Array:
    """In uV: a tone that tells the channel, over noise."""
    return 100 * np.sin(2 * np.pi * 200 * (channel + 1) * times) + 5 * _noise(times + channel)


def _noise(times: Array) -> Array:
    return 2 * (np.sin(times * 129_898.0) * 43_758.5 % 1) - 1
