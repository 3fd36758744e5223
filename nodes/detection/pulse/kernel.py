"""Smooths a PPG and finds every upstroke in it. judge.py decides which of them are pulses."""

import math
from collections.abc import Iterator

import numpy as np
from numba import njit

from pulsegate.nodes.detection.pulse.features import SHAPE_POINTS, SHAPE_STEP, Upstroke
from pulsegate.nodes.lowpass import bessel_lowpass
from pulsegate.pipeline.streams import Array, Signal

# A human's; other species scale them.
WORKING_RATE = 250.0
CUTOFF = 9.0
FOOT_SEARCH = 0.16  # how far before the steepest point the trough may lie
LONGEST_RISE = 0.3  # from the steepest point to the peak
AFTER_STEEPEST = 0.04  # how much of the shape lies after the steepest point
LONGEST_BRIDGE = 0.04  # of missing samples
ROUGHNESS_TIME = 0.15

RING = 1024
# The state, which is cleared at a gap.
COUNT, SUM, SUMMED, MISSING, ORIGIN, X1, X2, Y1, Y2, ROUGHNESS, STEEPEST, STEEPEST_AT, ANCHORED, HELD = range(14)


@njit(cache=True)
def _scan(
    data: Array, channel: int, start: int, fixed: Array, state: Array, ring: Array, found: Array, shape: Array
) -> int:
    """Runs to the sample that ends an upstroke and returns its index, or -1. Times in `found` are steps back."""
    b0, a1, a2, group, sign, step, bridge, foot_search, longest_rise, after, spacing, forget = fixed
    for i in range(start, len(data)):
        value = sign * data[i, channel]
        if abs(value) < 1e30:  # not NaN, and not so large that the filter would overflow
            state[MISSING] = 0
            state[HELD] = value
        else:
            state[MISSING] += 1
            if state[MISSING] > bridge or state[COUNT] == 0:
                state[:] = 0
                continue
        state[SUM] += state[HELD]
        state[SUMMED] += 1
        if state[SUMMED] < group:
            continue
        if state[COUNT] == 0:
            state[ORIGIN] = state[SUM] / group
            ring[:] = 0
        x = state[SUM] / group - state[ORIGIN]
        state[SUM] = state[SUMMED] = 0
        y = b0 * (x + 2 * state[X1] + state[X2]) - a1 * state[Y1] - a2 * state[Y2]
        if abs(y) < 1e-200:  # subnormal numbers are slow
            y = 0.0
        slope, slope_before = y - state[Y1], state[Y1] - state[Y2]
        state[ROUGHNESS] += forget * (abs(x - 2 * state[X1] + state[X2]) - state[ROUGHNESS])
        state[X2], state[X1], state[Y2], state[Y1] = state[X1], x, state[Y1], y
        now = int(state[COUNT])
        state[COUNT] += 1
        ring[now % RING] = y

        if slope > state[STEEPEST] and slope > slope_before:
            state[STEEPEST], state[STEEPEST_AT] = slope, now
        steepest, at = state[STEEPEST], int(state[STEEPEST_AT])
        if steepest == 0 or (slope > 0 and now - at < longest_rise):
            continue
        state[STEEPEST] = 0
        if at < foot_search:
            continue
        trough = y
        for back in range(int(foot_search) + 1):
            trough = min(trough, ring[(at - back) % RING])
        # The foot is where the steepest tangent meets the level of the trough.
        found[0] = now - at + 0.5 + (ring[at % RING] - steepest / 2 - trough) / steepest
        found[1] = 0.5 + slope / (slope - slope_before) if slope <= 0 < slope_before else 0.0
        found[2] = steepest / step
        found[3] = y - trough
        found[4] = state[ROUGHNESS]
        for point in range(len(shape)):
            then = min(now, round(at + after - (len(shape) - 1 - point) * spacing))
            shape[point] = ring[then % RING] - ring[(then - max(1, round(spacing))) % RING]
        return i
    return -1


class UpstrokeFinder:
    def __init__(self, rate: float, time_scale: float, channel: int, invert: bool) -> None:
        group = max(1, int(rate * time_scale / WORKING_RATE))
        self._step = step = group / rate
        coefficients, delay = bessel_lowpass(min(CUTOFF / time_scale, 0.3 / step), 1 / step)
        self._delay = delay + (group - 1) / 2 / rate
        self._channel = channel
        self._pace = 1.0  # the true time between samples, against the nominal one
        self._anchor = 0.0, math.inf  # the count and the time at the last upstroke
        self._unbroken_since = 0.0
        steps = np.array([FOOT_SEARCH, LONGEST_RISE, AFTER_STEEPEST, SHAPE_STEP]) * time_scale / step
        bridge = LONGEST_BRIDGE * time_scale * rate
        forget = -math.expm1(-step / (ROUGHNESS_TIME * time_scale))
        self._fixed = np.array([*coefficients, group, -1 if invert else 1, step, bridge, *steps, forget])
        self._state = np.zeros(HELD + 1)
        self._ring = np.zeros(RING)
        self._found = np.zeros(5)
        self._shape = np.zeros(SHAPE_POINTS)
        nothing = np.empty((0, channel + 1))
        nothing.setflags(write=False)
        _scan(nothing, channel, 0, self._fixed, self._state, self._ring, self._found, self._shape)

    def find(self, signal: Signal) -> Iterator[Upstroke]:
        if signal.after_gap:
            self._state[:] = 0
        index = -1
        arrays = self._fixed, self._state, self._ring, self._found, self._shape
        while (index := _scan(signal.data, self._channel, index + 1, *arrays)) >= 0:
            known = signal.times.item(index)
            foot, peak, slope, height, roughness = self._found.tolist()
            self._keep_pace(known)
            yield Upstroke(
                known=known,
                foot=known - self._pace * (self._delay + foot * self._step),
                peak=known - self._pace * (self._delay + peak * self._step),
                unbroken_since=self._unbroken_since,
                slope=slope,
                height=height,
                roughness=roughness,
                slopes=self._shape.copy(),
            )

    def _keep_pace(self, time: float) -> None:
        """A sender may run off its nominal rate for good, so counting samples is no way to tell the time."""
        count, (count_before, time_before) = self._state.item(COUNT), self._anchor
        if self._state[ANCHORED]:
            pace = (time - time_before) / ((count - count_before) * self._step)
            self._pace += 0.2 * (min(max(pace, 0.8), 1.25) - self._pace)
        else:
            self._state[ANCHORED] = 1
            self._unbroken_since = time - self._step / 2
        self._anchor = count, time
