"""Electrode impedance at 1 kHz through an Intan chip, by lock-in detection."""

import cmath
import math
import struct
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pulsegate.hardware.board.connection import PATIENCE_SECONDS, Connection, News
from pulsegate.hardware.board.protocol import Cause, ImpedanceSums, Kind
from pulsegate.hardware.board.recording import INTAN_VOLTS, Recording
from pulsegate.hardware.errors import DeviceError

IntanName = Literal["rhs2116", "rhd2132"]

FREQUENCY = 1000.0
CAPACITORS = (0.1e-12, 1e-12, 10e-12)
INPUT_CAPACITANCE = {"rhs2116": 10e-12, "rhd2132": 12e-12}
HIGHEST_OHMS = 5e6  # above this, the input's own capacitance carries so much of the current that its spread decides

_POINTS = 20
_CYCLES = 100  # a whole number of mains periods, at 50 Hz and at 60 Hz
_TRIAL_CYCLES = 20
# The generator's steps leave tones at 19 and 21 kHz that alias onto 1 kHz. With 7.5 kHz, a resistor reads 2.4 % high.
_HIGH_PASS, _LOW_PASS = 100, 3000
_LINEAR_VOLTS = 4.5e-3
_LEAST_SIGNAL_TO_ERROR = 10
_GENERATOR_VOLTS = 4.785e-3  # a step
_GENERATOR_CUTOFF = 10_000
_WRITE_AFTER_SAMPLE = 2.6e-6  # one word on the bus, and the first bits of the next


@dataclass(frozen=True)
class Impedance:
    """`value` is None, and `problem` says why, if there is no number to give."""

    channel: int
    value: complex | None = None
    spread: float = 0.0  # of the magnitude: the interquartile range of the repeats, in ohms
    capacitor: float = 0.0
    problem: Literal["", "over range", "under the noise"] = ""


@dataclass(frozen=True)
class _Reading:
    volts: complex  # the peak of the 1 kHz part
    error: float  # its standard error
    peak: float


class ImpedanceMeter:
    """Takes over the chip's settings. The board must be disarmed, and not sampling."""

    def __init__(self, connection: Connection, chip: IntanName, parasitic: float | None = None) -> None:
        self._connection = connection
        self._parasitic = INPUT_CAPACITANCE[chip] if parasitic is None else parasitic
        connection.configure(Recording(chip, high_pass=_HIGH_PASS, low_pass=_LOW_PASS).settings)

    def measure(self, channel: int, repeats: int = 5) -> Impedance:
        """The median of the repeats, with the largest capacitor that keeps the amplifier linear."""
        capacitor = 0
        while capacitor < len(CAPACITORS) - 1:  # from the smallest current up
            trial = self._read(channel, capacitor, _TRIAL_CYCLES)
            if trial.peak + 9 * abs(trial.volts) > _LINEAR_VOLTS:
                break
            capacitor += 1
        readings = [self._read(channel, capacitor, _CYCLES) for _ in range(repeats)]
        if np.median([reading.peak for reading in readings]) > _LINEAR_VOLTS * 1.1:
            return Impedance(channel, problem="over range")
        if np.median([abs(r.volts) - _LEAST_SIGNAL_TO_ERROR * r.error for r in readings]) <= 0:
            return Impedance(channel, problem="under the noise")
        values = np.array([self._impedance(reading.volts, CAPACITORS[capacitor]) for reading in readings])
        low, magnitude, high = np.percentile(np.abs(values), [25, 50, 75])
        if magnitude > HIGHEST_OHMS:
            return Impedance(channel, problem="over range")
        value = cmath.rect(magnitude, float(np.median(np.angle(values))))
        return Impedance(channel, value, float(high - low), CAPACITORS[capacitor])

    def _impedance(self, volts: complex, series: float) -> complex:
        """The generator drives the electrode through `series`, which like the parasitic capacitance also shunts it."""
        s = 2j * math.pi * FREQUENCY
        return 1 / (s * series * _generator() * _amplifier() / volts - s * (series + self._parasitic))

    def _read(self, channel: int, capacitor: int, cycles: int) -> _Reading:
        connection, asked = self._connection, (channel, capacitor, cycles)
        results: list[ImpedanceSums] = []

        def hear(news: News) -> None:
            if not isinstance(news, ImpedanceSums) or news.cause == Cause.CANCELLED:
                return
            if (news.channel, news.capacitor, news.cycles) == asked:
                results.append(news)

        with connection.lock:
            connection.subscribers.append(hear)
            try:
                connection.ask(Kind.MEASURE, struct.pack("<BBI", *asked))
                connection.wait(lambda: results, PATIENCE_SECONDS)
            finally:
                connection.subscribers.remove(hear)
        if not results or results[0].cause:
            why = results[0].cause.text if results else "the board has stopped answering"
            raise DeviceError(f"the impedance of channel {channel} could not be measured: {why}")
        return _lock_in(results[0])


def _fundamental(cycle: np.ndarray) -> complex:
    return complex(2 * np.fft.rfft(cycle)[1] / len(cycle))


def _lock_in(result: ImpedanceSums) -> _Reading:
    cycle, count = np.array(result.sums) / result.cycles, result.cycles * _POINTS
    variance = max(result.squares / count - float(np.mean(cycle**2)), 1 / 12)  # of all that does not repeat
    error = math.sqrt(2 * variance / count)
    return _Reading(_fundamental(cycle) * INTAN_VOLTS, error * INTAN_VOLTS, result.peak * INTAN_VOLTS)


def _generator() -> complex:
    """Its 1 kHz part: the firmware's table, held for a point each, through the chip's two-pole low-pass."""
    table = np.round(127 * np.sin(2 * np.pi * np.arange(_POINTS) / _POINTS))
    lag = 0.5 / _POINTS + _WRITE_AFTER_SAMPLE * FREQUENCY  # in cycles
    held = _fundamental(table) * _GENERATOR_VOLTS * float(np.sinc(1 / _POINTS)) * cmath.exp(-2j * math.pi * lag)
    x = 1j * FREQUENCY / _GENERATOR_CUTOFF
    return held / (1 + math.sqrt(2) * x + x * x)


def _amplifier() -> complex:
    high, low = 1j * FREQUENCY / _HIGH_PASS, 1j * FREQUENCY / _LOW_PASS
    return high / (1 + high) / ((1 + low) * (1 + low + low * low))
