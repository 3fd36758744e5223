"""The BLE protocol of Madrid's RHS2116 board: samples and pulse events from it, one packet of parameters to it."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pulsegate.hardware.kit.decoding import INTAN_MICROVOLTS, INTAN_ZERO, Decoded, Samples, Skipped
from pulsegate.hardware.stimulus import Array

SERVICE, PARAMETERS, NOTIFICATIONS = (f"6e40000{n}-b5a3-f393-e0a9-e50e24dcca9e" for n in (1, 2, 3))
PULSE_ON, PULSE_OFF = b"STIM_ON", b"STIM_OFF"
NOTIFICATION_SAMPLES = 40
STEPS_NA = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
LOW_CUTOFFS_HZ = (0.1, 0.25, 0.3, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 5, 7.5, 10, 15, 20, 25, 30, 50, 75, 100, 150, 200, 300)
HIGH_CUTOFFS_HZ = (1000, 1500, 2000, 2500, 3000, 5000, 7500, 10_000, 15_000, 20_000)
# A write sets the board's count of finished trains to 100, so a packet that asks for as many can start it unbidden.
MOST_TRAINS = 99
USUAL_RATE = 2877.0  # of each channel, by its author's notebooks. The board runs free, so it is not certain

# VISNE counts its rest in passes of its sampling loop, although its sender calls the unit a millisecond.
_PASSES_A_UNIT, _SAMPLES_A_PASS = Fraction(20, 11), 10
_TAGS = 0x31, 0x71
_PAIR = 6
_PAIRS = re.compile(rb"(?:\x31..\x71..)+", re.DOTALL)
_NOT_SAMPLES = 0x0000, 0xFFFF  # the chip's replies to other commands, which the board passes on


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """As they stand, no current flows even if the button is pressed."""

    low_cutoff_hz: float = 0.1
    high_cutoff_khz: float = 1.0  # one build takes it as kHz whatever unit is sent
    trains: int = 0
    rest: int = 1  # STRIKE reads this and the next in seconds. For VISNE, see `visne_rest`
    train_time: int = 0
    on_us: int = 500
    off_ms: int = 50
    alternating: bool = False
    steps: int = 0
    step_na: int = STEPS_NA[0]

    def packet(self) -> bytes:
        """Always 21 fields: with more the board overruns an array."""
        if not 0 <= self.trains <= MOST_TRAINS:
            raise ValueError(f"a count of {self.trains} trains could start the board without its button")
        times = self.rest, self.train_time, self.on_us, self.off_ms
        if not (all(0 <= time <= 0xFFFF for time in times) and 0 <= self.steps <= 255 and self.step_na in STEPS_NA):
            raise ValueError(f"{self} does not fit the board's fields")
        low = f"{self.low_cutoff_hz:g}"
        recording = "1.3", 40, 1, 0, 1, f"{self.high_cutoff_khz:g}", "kHz", low, low, "A", 0, 0
        current = int(self.alternating), self.steps, self.steps * self.alternating, self.step_na
        return ",".join(map(str, (*recording, self.trains, *times, *current))).encode()

    @classmethod
    def from_packet(cls, packet: bytes) -> "Parameters":
        fields = packet.decode().split(",")
        trains, rest, train_time, on_us, off_ms, alternating, steps, _, step_na = map(int, fields[12:])
        return cls(
            low_cutoff_hz=float(fields[7]),
            high_cutoff_khz=float(fields[5]),
            trains=trains,
            rest=rest,
            train_time=train_time,
            on_us=on_us,
            off_ms=off_ms,
            alternating=bool(alternating),
            steps=steps,
            step_na=step_na,
        )


def visne_rest(field: int, rate: float) -> float:
    """In seconds, from a burst's last pause to the next burst. That begins one pass after the count is full."""
    return (max(math.floor(field * _PASSES_A_UNIT), 1) + 1) * _SAMPLES_A_PASS / rate


def visne_rest_field(seconds: float, rate: float) -> int:
    """The least that rests so long."""
    return max(math.ceil((math.ceil(seconds * rate / _SAMPLES_A_PASS - 1e-6) - 1) / _PASSES_A_UNIT), 1)


def notification(microvolts: Array) -> bytes:
    """Of `microvolts[sample, 2]`."""
    records = np.empty(microvolts.shape, dtype=[("tag", "u1"), ("code", ">u2")])
    records["tag"] = _TAGS
    records["code"] = np.clip(np.round(microvolts / INTAN_MICROVOLTS) + INTAN_ZERO, 1, 0xFFFE)
    return records.tobytes()


class MadridDecoder:
    """Takes the notifications that are no events, and gives both channels in microvolts."""

    def __init__(self) -> None:
        self._rest = b""
        self._last = np.full(2, INTAN_ZERO)

    def feed(self, data: bytes) -> list[Decoded]:
        buffer, done = self._rest + data, 0
        found: list[Decoded] = []
        for run in _PAIRS.finditer(buffer):
            if run.start() > done:
                found.append(Skipped(run.start() - done))
            found.append(Samples(self._microvolts(run[0])))
            done = run.end()
        kept = max(done, len(buffer) - _PAIR + 1)
        if kept > done:
            found.append(Skipped(kept - done))
        self._rest = buffer[kept:]
        return found

    def _microvolts(self, pairs: bytes) -> Array:
        records = np.frombuffer(pairs, np.uint8).reshape(-1, 2, 3).astype(np.int64)
        codes = np.vstack([self._last, records[..., 1] << 8 | records[..., 2]])
        # A 6 mV spike would pass for a beat, so the sample before stands in.
        source = np.where(np.isin(codes, _NOT_SAMPLES), 0, np.arange(len(codes))[:, None])
        codes = np.take_along_axis(codes, np.maximum.accumulate(source), axis=0)
        self._last = codes[-1]
        return (codes[1:] - INTAN_ZERO) * INTAN_MICROVOLTS
