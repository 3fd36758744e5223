"""Smooths a respiration signal and brings it down to the modest rate at which breaths are followed."""

import math

import numpy as np
from numba import njit

from pulsegate.nodes.lowpass import bessel_lowpass
from pulsegate.pipeline.streams import Array, Signal

CUTOFF = 16.0  # in cycles a resting breath
LONGEST_BRIDGE = 0.03  # of missing samples, in resting breaths

# The state. All but the first two are cleared when the signal is lost.
SUMMED, SUM, STARTED, MISSING, HELD, ORIGIN, X1, X2, Y1, Y2 = range(10)


@njit(cache=True)
def _smooth(data: Array, times: Array, channel: int, fixed: Array, state: Array, ticks: Array) -> int:
    """Fills rows of `ticks` with the time, the smoothed value and the plain mean, and returns how many."""
    b0, a1, a2, group, sign, bridge = fixed
    count = 0
    for i in range(len(data)):
        value = sign * data[i, channel]
        if abs(value) < 1e30:  # not NaN, and not so large that the filter would overflow
            if not state[STARTED]:
                state[STARTED], state[ORIGIN] = 1, value
            state[MISSING], state[HELD] = 0, value - state[ORIGIN]
        else:
            state[MISSING] += 1
            if state[MISSING] > bridge or not state[STARTED]:
                state[STARTED:] = 0
                state[SUM] = math.nan
        x = state[HELD]
        y = b0 * (x + 2 * state[X1] + state[X2]) - a1 * state[Y1] - a2 * state[Y2]
        if abs(y) < 1e-200:  # subnormal numbers are slow
            y = 0.0
        state[X2], state[X1], state[Y2], state[Y1] = state[X1], x, state[Y1], y
        state[SUM] += x
        state[SUMMED] += 1
        if state[SUMMED] == group:
            ticks[count, 0], ticks[count, 1], ticks[count, 2] = times[i], y, state[SUM] / group
            state[SUM] = state[SUMMED] = 0
            count += 1
    return count


class Smoother:
    """Gives one tick for each `group` of samples. The mean is NaN in a tick that follows missing samples."""

    def __init__(self, rate: float, group: int, resting_breath: float, channel: int, invert: bool) -> None:
        coefficients, _ = bessel_lowpass(min(CUTOFF / resting_breath, 0.3 * rate), rate)
        self._fixed = np.array([*coefficients, group, -1 if invert else 1, LONGEST_BRIDGE * resting_breath * rate])
        self._state = np.zeros(Y2 + 1)
        self._ticks = np.empty((64, 3))
        self._group = group
        self._channel = channel
        self._longest_step = LONGEST_BRIDGE * resting_breath + 1 / rate
        self._last_time = 0.0
        data, times = np.empty((0, channel + 1)), np.empty(0)
        data.setflags(write=False)
        times.setflags(write=False)
        _smooth(data, times, channel, self._fixed, self._state, self._ticks)

    def ticks(self, signal: Signal) -> list[list[float]]:
        if signal.after_gap and not 0 < signal.times.item(0) - self._last_time <= self._longest_step:
            self._state[:] = 0
            self._state[SUM] = math.nan
        self._last_time = signal.times.item(-1)
        if (most := len(signal.times) // self._group + 1) > len(self._ticks):
            self._ticks = np.empty((most, 3))
        count = _smooth(signal.data, signal.times, self._channel, self._fixed, self._state, self._ticks)
        return self._ticks[:count].tolist() if count else []
