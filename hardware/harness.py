"""What `check_device` needs of an emulated instrument: a clock that it steps, the output's pulses, and the cable."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple


class Pulse(NamedTuple):
    time: float
    amplitude: float  # of its leading phase, without sign, in A or V


class Output:
    """The pulses that an emulated stimulator gives."""

    def __init__(self) -> None:
        self._given: deque[Pulse] = deque(maxlen=100_000)
        self._coming: Iterator[Pulse] = iter(())
        self._next: Pulse | None = None
        self.width: float | None = None  # of a phase in the last train, if the emulator says

    def play(self, now: float, offsets: Iterable[float], amplitude: float, width: float | None = None) -> None:
        """A pulse at each of these times from now, in the place of any that were still to come."""
        self.until(now)
        self.width = self.width if width is None else width
        self._coming = (Pulse(now + offset, abs(amplitude)) for offset in offsets)
        self._next = next(self._coming, None)

    def repeat(self, now: float, frequency: float, amplitude: float, width: float | None = None) -> None:
        """Pulses from now until `halt`."""
        self.play(now, (index / frequency for index in count()), amplitude, width)

    def halt(self, now: float) -> None:
        self.play(now, (), math.nan)

    def until(self, now: float) -> deque[Pulse]:
        """Those given up to this time."""
        while self._next and self._next.time <= now:
            self._given.append(self._next)
            self._next = next(self._coming, None)
        return self._given


class Harness(ABC):
    now = 0.0  # the host's clock
    has_cable = True
    can_stall = False

    @abstractmethod
    def advance(self, until: float) -> None:
        """Let the instrument run, and set `now`."""

    @abstractmethod
    def pulses(self) -> list[Pulse]:
        """All that the instrument has given so far, on the host's clock."""

    @abstractmethod
    def set_cable(self, plugged: bool) -> None: ...

    def set_stalled(self, stalled: bool) -> None:
        """For one that `can_stall`: the cable stays in, but every write fails."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Called after the device's own `close`."""
