"""Pulse Pal 2's commands.

The driver sets one value at a time. Two firmwares that both call themselves version 21 order the fields of command 73
differently, and swap those of command 82, so that "end the loop" for one is "stimulate without end" for the other.
"""

import struct
from enum import IntEnum

BAUD = 115_200  # it is USB, so any rate will do but 1200, which erases an Arduino Due
TICK = 50e-6
LONGEST = 72_000_000  # ticks: an hour, the most that its own menu takes
VOLT_STEP = 20 / 65536
ZERO = 32768
OUTPUTS = 4
PREFIX = 213


class Op(IntEnum):
    HELLO = 72
    SET_ALL = 73
    SET = 74
    CUSTOM_1 = 75
    CUSTOM_2 = 76
    START = 77
    DISPLAY = 78
    HOLD = 79
    ABORT = 80
    LEAVE = 81
    LOOP = 82
    NAME = 89

    def __call__(self, *payload: int) -> bytes:
        return bytes([PREFIX, self, *payload])


class Parameter(IntEnum):
    BIPHASIC = 1
    LEVEL = 2
    SECOND_LEVEL = 3
    WIDTH = 4
    GAP = 5
    SECOND_WIDTH = 6
    PAUSE = 7  # between pulses, so not their period
    BURST_LENGTH = 8
    BURST_PAUSE = 9
    LENGTH = 10
    DELAY = 11
    LINK_1 = 12
    LINK_2 = 13
    CUSTOM_TRAIN = 14
    CUSTOM_TARGET = 15
    CUSTOM_LOOP = 16
    RESTING_LEVEL = 17
    TRIGGER_MODE = 128

    @property
    def layout(self) -> struct.Struct:
        return struct.Struct("<H" if self in (2, 3, 17) else "<I" if 4 <= self <= 11 else "B")

    def __call__(self, output: int, value: int) -> bytes:
        return Op.SET(self, output) + self.layout.pack(value)


GREETING = rb"K(.{4})"  # with the firmware's version
