"""Pulse Pal 2 with firmware 21, and the hazards that its source has. Custom trains are taken, but not played."""

import math
import struct
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from pulsegate.hardware.devices.pulse_pal import codec
from pulsegate.hardware.devices.pulse_pal.codec import Op, Parameter
from pulsegate.hardware.devices.voltage_output import Load
from pulsegate.hardware.kit.emulator import Emulator, Sent
from pulsegate.hardware.stimulus import Array

P = Parameter
_DEFAULTS = dict.fromkeys(P, 0) | {
    **{P.LEVEL: 49152, P.SECOND_LEVEL: 16384, P.RESTING_LEVEL: codec.ZERO, P.LINK_1: 1},
    **{P.WIDTH: 20, P.GAP: 20, P.SECOND_WIDTH: 20, P.PAUSE: 200, P.LENGTH: 20_000},
}
_ALL = ((*range(4, 12),), (2, 3, 17), (1, 14, 15, 16), (12,), (13,))  # command 73: each group, for each output in turn
_READ_SECONDS = 0.5
_LOOPED_PULSES = 20_000  # stand for no end


def _volts(code: int) -> float:
    return (code - codec.ZERO) * codec.VOLT_STEP


@dataclass
class _Train:
    values: dict[Parameter, int]
    start: float
    end: float
    onsets: Array  # in seconds from the start

    def level(self, time: float) -> int:
        values, begun = self.values, self.onsets[self.onsets <= time - self.start]
        if time >= self.end or not len(begun):
            return values[P.RESTING_LEVEL]
        ticks = (time - self.start - begun[-1]) / codec.TICK
        if ticks < values[P.WIDTH] or not values[P.WIDTH]:
            return values[P.LEVEL]
        in_second = values[P.BIPHASIC] and 0 <= ticks - values[P.WIDTH] - values[P.GAP] < values[P.SECOND_WIDTH]
        return values[P.SECOND_LEVEL if in_second else P.RESTING_LEVEL]


class PulsePalEmulator(Emulator):
    def __init__(self, output: int = 1, load: Load | None = None, version: int = 21) -> None:
        """`load` is what that output is wired to."""
        self._wired, self._load, self._version = output - 1, load, version
        self.values = [dict(_DEFAULTS) for _ in range(codec.OUTPUTS)]
        self.loops = [False] * codec.OUTPUTS
        self.failed = False  # until the joystick is clicked
        self.unbalanced = 0  # pulses that were cut
        self._trains: dict[int, _Train] = {}
        self._remembered: set[int] = set()
        self._just_started: dict[int, float] = {}  # by the last command, and when
        self._held: dict[int, int] = {}
        self._now, self._half_read_since = 0.0, math.inf
        self._answers: deque[bytes] = deque()
        self._unread = b""
        self._reader = self._read()
        self._wanted = next(self._reader)

    def volts(self, output: int, now: float) -> float:
        now = min(now, self._half_read_since)  # it reads within its timer's interrupt, so the outputs stand still
        self._run_to(now)
        train, index = self._trains.get(output - 1), output - 1
        return _volts(train.level(now) if train else self._held.get(index, self.values[index][P.RESTING_LEVEL]))

    def trigger(self, now: float) -> None:
        """An edge on its first trigger input."""
        self._run_to(now)
        for index, values in enumerate(self.values):
            if values[P.LINK_1] and index not in self._trains:
                self._play(index, now)

    def receive(self, data: bytes, channel: str, now: float) -> None:
        self._run_to(now)
        if self.failed:
            return
        self._unread += data
        while len(self._unread) >= self._wanted:
            taken, self._unread = self._unread[: self._wanted], self._unread[self._wanted :]
            self._wanted = self._reader.send(taken)

    def advance(self, now: float) -> Sent:
        self._run_to(now)
        while self._answers:
            yield "", self._answers.popleft()

    def _run_to(self, now: float) -> None:
        if not self.failed and now - self._half_read_since > _READ_SECONDS:
            self.failed = True
            self.output.halt(now)
        self._now = now
        for index, train in list(self._trains.items()):
            if train.end <= min(now, self._half_read_since):
                self._kill(index, train.end)

    def _read(self) -> Generator[int, bytes, None]:
        """Yields how many bytes it wants next."""
        while True:
            self._half_read_since = math.inf
            if (yield 1)[0] != codec.PREFIX:
                continue
            self._half_read_since = self._now
            # It acts on a start in the next tick, after it has read that tick's command.
            pending = {index for index, time in self._just_started.items() if self._now - time < codec.TICK}
            self._just_started = {}
            match (yield 1)[0]:
                case Op.HELLO:
                    self._answers.append(b"K" + struct.pack("<I", self._version))
                    continue
                case Op.SET:
                    code, output = yield 2
                    if code in P._value2member_map_:
                        yield from self._take(P(code), (output - 1) % codec.OUTPUTS)
                case Op.SET_ALL:
                    for group in _ALL:
                        for index in range(codec.OUTPUTS):
                            for code in group:
                                yield from self._take(P(code), index)
                    yield 2
                case Op.CUSTOM_1 | Op.CUSTOM_2:
                    yield 6 * int.from_bytes((yield 4), "little")
                case Op.HOLD:
                    output, level = struct.unpack("<BH", (yield 3))
                    self._held[output - 1] = level
                case Op.LOOP:
                    output, on = yield 2
                    self.loops[index := (output - 1) % codec.OUTPUTS] = bool(on)
                    self._start(index) if on else self._kill(index, self._now)
                case op:
                    yield from self._unanswered(op, pending)
                    continue
            self._answers.append(b"\1")

    def _unanswered(self, op: int, pending: set[int]) -> Generator[int, bytes, None]:
        match op:
            case Op.START:
                (mask,) = yield 1
                for index in range(codec.OUTPUTS):
                    if mask >> index & 1:
                        self._start(index)
                        self._just_started[index] = self._now
            case Op.ABORT | Op.LEAVE:
                for index in set(range(codec.OUTPUTS)) - pending:
                    self._kill(index, self._now)
            case Op.DISPLAY:
                yield (yield 1)[0]
            case Op.NAME:
                yield 6

    def _take(self, parameter: Parameter, index: int) -> Generator[int, bytes, None]:
        (self.values[index][parameter],) = parameter.layout.unpack((yield parameter.layout.size))
        if parameter == P.RESTING_LEVEL:
            self._held.pop(index, None)

    def _start(self, index: int) -> None:
        if index in self._trains:
            self._remembered.add(index)
        else:
            self._play(index, self._now)

    def _play(self, index: int, now: float) -> None:
        values = dict(self.values[index])
        period = values[P.WIDTH] + values[P.PAUSE] + values[P.BIPHASIC] * (values[P.GAP] + values[P.SECOND_WIDTH])
        length = values[P.LENGTH] if not self.loops[index] else _LOOPED_PULSES * period
        onsets = np.arange(0, length, max(period, 1) if values[P.WIDTH] else max(length, 1))
        if values[P.BURST_LENGTH] and values[P.BURST_PAUSE]:
            within = np.arange(0, max(values[P.BURST_LENGTH] - values[P.WIDTH], 1), max(period, 1))
            onsets = (np.arange(0, length, values[P.BURST_LENGTH] + values[P.BURST_PAUSE])[:, None] + within).ravel()
        start = now + values[P.DELAY] * codec.TICK
        train = self._trains[index] = _Train(
            values, start, start + length * codec.TICK, onsets[onsets < length].astype(np.float64) * codec.TICK
        )
        if index == self._wired and self._load:
            self._load.emulate(self.output, now, list(train.onsets + start - now), _volts(values[P.LEVEL]))

    def _kill(self, index: int, now: float) -> None:
        self._held.pop(index, None)
        if train := self._trains.pop(index, None):
            just_before = now - codec.TICK / 2
            self.unbalanced += train.level(just_before) != train.values[P.RESTING_LEVEL]
            if index == self._wired and self._load and self._load.can_cut():
                self.output.halt(now)
        if index in self._remembered:
            self._remembered.remove(index)
            self._play(index, now)
