"""The lines that StimJim's stimjimPulser firmware takes and prints."""

import re
from typing import NamedTuple

BAUD = 115_200
VOLTAGE, CURRENT, GROUNDED = 0, 1, 3
# The firmware checks no amplitude, and one past the DAC's end wraps round to the other sign. Its offsets need room too.
MOST_MICROAMPS, MOST_MILLIVOLTS = 3300, 14_900
NARROWEST = 20  # us

ECHO = rb"Parameters for PulseTrain\[%d\](.*?)-{20}"
STARTED, STOPPED = rb"Started T train", rb"Forcing T train to stop"
SUMMARY = rb"Delivered (\d+) pulses"
STAGE = rb"Stage \d\s*(-?\d+)(?:uA|mV),\s*(-?\d+)(?:uA|mV),"


class Stage(NamedTuple):
    first: int  # uA or mV, on each of the two channels
    second: int
    microseconds: int


class PulseTrain(NamedTuple):
    modes: tuple[int, int]
    period: int
    length: int  # no pulse begins this long after the first
    stages: tuple[Stage, ...] = ()

    def line(self, index: int) -> bytes:
        head = b"S%d,%d,%d,%d,%d" % (index, *self.modes, self.period, self.length)
        return b";".join([head, *(b"%d,%d,%d" % stage for stage in self.stages)]) + b"\n"


def read_echo(text: bytes) -> PulseTrain | None:
    """Of what the firmware prints between a train's title and the closing rule."""
    head = re.search(rb"ch0\]: (\d).*?ch1\]: (\d).*?period:\s*(\d+) usec.*?duration:\s*(\d+) usec", text, re.DOTALL)
    if not head:
        return None
    first, second, period, length = map(int, head.groups())
    rows = re.findall(rb"\d\s+(\d+) usec\s*(-?\d+)(?:uA|mV)\s*(-?\d+)(?:uA|mV)", text)
    return PulseTrain((first, second), period, length, tuple(Stage(int(a), int(b), int(time)) for time, a, b in rows))
