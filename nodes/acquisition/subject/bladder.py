"""A simulated bladder, and what a cuff on its nerve picks up. docs/subject.md gives the equations."""

import math

import numpy as np

from pulsegate.pipeline.streams import Array, Event

FULL = 0.6  # of the capacity
VOIDING_SHARE = 0.1  # of the time that filling takes
EXTRA_CAPACITY = 0.5  # that the strongest stimulation gives
HALF_INHIBITION = 2.0  # whole-nerve volleys a second
NOISE = 2.4  # µV RMS
LOWEST_RATE = 5000.0
_AFFERENT = (1400.0, 0.00025, 7.0)  # an action potential's frequency (Hz), half width (s) and height (µV)
_EFFERENT = (500.0, 0.0007, 9.0)
_BURSTS = 6.0  # Hz: the sphincter's rhythm while voiding


def _spike(shape: tuple[float, float, float], rate: float) -> Array:
    frequency, width, height = shape
    ages = np.arange(-round(3 * width * rate), round(3 * width * rate) + 1) / rate
    return np.asarray(height * np.exp(-0.5 * (ages / width) ** 2) * np.sin(2 * np.pi * frequency * ages))


class Bladder:
    """It fills steadily, and voids on reaching a capacity that stimulation raises. New states go to `changes`."""

    def __init__(self, filling: float, rate: float, random: np.random.Generator) -> None:
        self.volume, self.state = 0.0, ""  # the volume is in units of the resting capacity
        self.changes: list[Event] = []
        self._filling, self._rate, self._random = filling, rate, random
        self._spikes = [_spike(shape, rate) for shape in (_AFFERENT, _EFFERENT)]
        self._overhang = np.zeros(max(map(len, self._spikes)))

    def nerve(self, times: Array, drive: float) -> Array:
        """In µV, for the next stretch of time. `drive` is in whole-nerve volleys a second."""
        self._advance(times.item(0), len(times) / self._rate, drive)
        tension = 1 / (1 + math.exp(min((FULL - self.volume) / 0.015, 50)))
        afferent = 60 + 400 * self.volume + 1500 * tension
        efferent = 1500 * (1 + np.sin(2 * np.pi * _BURSTS * times)) * (self.state == "voiding")
        trace = np.concatenate([NOISE * self._random.standard_normal(len(times)), np.zeros(len(self._overhang))])
        trace[: len(self._overhang)] += self._overhang
        for per_second, spike in zip((afferent, efferent), self._spikes, strict=True):
            counts = self._random.poisson(per_second / self._rate, len(times))
            added = np.convolve(counts * self._random.uniform(0.5, 1.5, len(times)), spike)
            trace[: len(added)] += added
        self._overhang = trace[len(times) :]
        return trace[: len(times)]

    def _advance(self, time: float, step: float, drive: float) -> None:
        capacity = 1 + EXTRA_CAPACITY * drive / (drive + HALF_INHIBITION)
        if self.volume >= capacity or (self.state == "voiding" and self.volume > 0):
            state = "voiding"
            self.volume = max(self.volume - step / (VOIDING_SHARE * self._filling), 0.0)
        else:
            self.volume += step / self._filling
            state = "full" if self.volume >= FULL else "empty"
        if state != self.state:
            self.state = state
            self.changes.append(Event("marker", time, time, {"value": state}))
