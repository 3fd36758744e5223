"""The serial protocol of UCLA's BLE adapter: unframed 16-bit samples from it, four-byte commands to it."""

from enum import IntEnum
from typing import Literal

import numpy as np

from pulsegate.hardware.kit.decoding import Decoded, Samples, Skipped
from pulsegate.hardware.stimulus import Array

ByteOrder = Literal["big", "little"]

BAUD = 921_600
RATE = 15_625.0
BLOCK_SAMPLES = 488  # the adapter forwards 976 bytes at a time
MICROVOLTS = 2.4e6 / 16 / 65536  # one step, at the firmware's gain of 16
COMMAND_SIZE = 4

_GROUP = 16  # steps between samples that are judged together
_SMOOTHER = 8  # how much smoother the other pairing of bytes must be, to be the true one
_NOISE = 6000  # a median step that no amplifier gives; that of random bytes is about 19000


class Command(IntEnum):
    LONG_PACKETS = 0
    RADIO_MODE = 1
    NOTIFY = 2
    STIMULATE = 3
    PERIOD = 4  # us, from burst to burst
    PULSE_WIDTH = 5  # us
    BURST_PERIOD = 6  # us, from pulse to pulse
    BURST_COUNT = 7
    APPLY = 8
    DAC = 9
    GAP = 10  # us
    RATIO = 11  # tenths
    RANDOM_WIDTH = 12
    RANDOM_PERIOD = 13
    ADC = 14

    @property
    def digits(self) -> int:
        return 2 * _SIZES.get(self, 1)

    @property
    def most(self) -> int:
        return int("9" * self.digits)

    def __call__(self, value: int) -> bytes:
        """The command with this value, in packed decimal and padded on the right."""
        if not 0 <= value <= self.most:
            raise ValueError(f"{self.name} takes 0 to {self.most}, not {value}")
        return bytes([self]) + bytes.fromhex(f"{value:0{self.digits}d}".ljust(6, "0"))


_SIZES = {Command.PERIOD: 3, Command.PULSE_WIDTH: 2, Command.BURST_PERIOD: 2, Command.DAC: 3}


def read_command(data: bytes) -> tuple[Command, int]:
    command = Command(data[0])
    return command, int(data[1:].hex()[: command.digits])


def stream(microvolts: Array, byte_order: ByteOrder = "big") -> bytes:
    return np.clip(np.round(microvolts / MICROVOLTS), -32768, 32767).astype(_type(byte_order)).tobytes()


def _type(byte_order: ByteOrder) -> str:
    return ">i2" if byte_order == "big" else "<i2"


class UclaDecoder:
    """Gives microvolts. Nothing marks where a sample starts, but bytes that are paired wrongly make a rough signal."""

    def __init__(self, byte_order: ByteOrder = "big") -> None:
        self._type = _type(byte_order)
        self._buffer = b""

    def feed(self, data: bytes) -> list[Decoded]:
        buffer = self._buffer = self._buffer + data
        if len(buffer) < 2 * (_GROUP + 2):
            return []
        count = (len(buffer) - 1) // 2
        ours, other = (self._roughness(np.frombuffer(buffer, self._type, count, offset)) for offset in (0, 1))
        slipped = other * _SMOOTHER < ours
        wrong = np.flatnonzero(slipped | (ours > _NOISE))
        if len(wrong):
            # The group after the last wrong one goes too, since it may begin wrongly.
            size = min(2 * _GROUP * (int(wrong[-1]) + 2), 2 * count) + bool(slipped[-1])
            self._buffer = buffer[size:]
            return [Skipped(size), *self.feed(b"")]
        self._buffer = buffer[len(buffer) // 2 * 2 :]
        return [Samples(np.frombuffer(buffer, self._type, len(buffer) // 2)[:, None] * MICROVOLTS)]

    @staticmethod
    def _roughness(codes: np.ndarray) -> Array:
        """The median step of each group, which a stimulus artifact's few edges leave as it is."""
        steps = np.abs(np.diff(codes.astype(np.int64)))
        groups = np.append(steps[: (len(steps) - 1) // _GROUP * _GROUP], steps[-_GROUP:]).reshape(-1, _GROUP)
        return np.sort(groups, axis=1)[:, _GROUP // 2].astype(np.float64)
