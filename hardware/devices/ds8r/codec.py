"""A DS8R's state, as DGD128_Update lays it out. That of DGD128_UpdateEx has one more field, before the width."""

import struct
from typing import NamedTuple, Self

HEADER = struct.Struct("<i")  # how many devices follow
DEVICE = struct.Struct("<8i4I")
SETTINGS = struct.Struct("<5i")  # within a device, after its id, version and error
SETTINGS_AT = 12
READ = b"?"  # a request that sets nothing
ANSWER = rb".{%d}" % DEVICE.size

ON, OFF = 1, 2
MONOPHASIC, BIPHASIC = 1, 2
POSITIVE, NEGATIVE = 1, 2
INTERNAL = 1
TRIGGER_BIT = 1 << 13  # fires a pulse
DEMAND_STEP = 1e-4  # A
FLAGS = {1: "too much energy", 2: "a hardware error"}


class Panel(NamedTuple):
    enable: int
    mode: int
    polarity: int
    demand: int
    width: int  # us
    recovery: int = 100  # the second phase's amplitude, in %
    dwell: int = 1  # us
    source: int = INTERNAL

    def packed(self) -> bytes:
        control = self.enable | self.mode << 2 | self.polarity << 5 | self.source << 8
        return SETTINGS.pack(control, self.demand, self.width, self.recovery, self.dwell)

    @classmethod
    def unpacked(cls, data: bytes) -> Self:
        control, demand, width, recovery, dwell = SETTINGS.unpack(data)
        enable = ON if control & 3 == ON else OFF
        return cls(enable, control >> 2 & 7, control >> 5 & 7, demand, width, recovery, dwell, control >> 8 & 7)

    def __str__(self) -> str:
        shape = "biphasic" if self.mode == BIPHASIC else "monophasic"
        output = "enabled" if self.enable == ON else "disabled"
        return f"{self.demand / 10:.1f} mA, {self.width} us, {shape}, with the output {output}"


class Counters(NamedTuple):
    pulses: int
    out_of_compliance: int
    too_fast: int


class State(NamedTuple):
    serial: int
    error: int
    panel: Panel
    counters: Counters
    flags: int

    def packed(self) -> bytes:
        return DEVICE.pack(
            self.serial, 0, self.error, *SETTINGS.unpack(self.panel.packed()), *self.counters, self.flags
        )

    @classmethod
    def unpacked(cls, data: bytes) -> Self:
        serial, _, error, *_, pulses, out_of_compliance, too_fast, flags = DEVICE.unpack(data)
        panel = Panel.unpacked(data[SETTINGS_AT : SETTINGS_AT + SETTINGS.size])
        return cls(serial, error, panel, Counters(pulses, out_of_compliance, too_fast), flags)
