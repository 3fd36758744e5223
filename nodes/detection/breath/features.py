"""What the breath network sees of a lung-volume signal. None of it depends on gain or offset."""

import math

import numpy as np
from numba import njit

from pulsegate.pipeline.streams import Array

STEPS = 50  # of the network in a resting breath
FEATURES = 11

# In steps.
QUICK, SHORT, MIDDLE, LONG = 10.0, 40.0, 75.0, 500.0
COUNT, LAST, SLOPE, QUICK_MEAN, MEAN, SPREAD, SPEED, HIGH, LOW, DEEPEST, BEND = range(11)


def new_state() -> Array:
    return np.zeros(BEND + 1)


@njit(cache=True)
def describe(volumes: Array, state: Array) -> Array:
    """A row of features for each step's volume."""
    rows = np.zeros((len(volumes), FEATURES))
    for i, volume in enumerate(volumes):
        if not state[COUNT]:
            state[LAST] = state[HIGH] = state[LOW] = volume
        state[COUNT] += 1
        count, slope = state[COUNT], volume - state[LAST]
        bend = slope - state[SLOPE]
        state[LAST], state[SLOPE] = volume, slope
        state[QUICK_MEAN] += (volume - state[QUICK_MEAN]) / min(count, QUICK)
        state[MEAN] += (volume - state[MEAN]) / min(count, MIDDLE)
        height = volume - state[MEAN]
        state[SPREAD] += (abs(height) - state[SPREAD]) / min(count, SHORT)
        state[SPEED] += (abs(slope) - state[SPEED]) / min(count, SHORT)
        state[BEND] += (abs(bend) - state[BEND]) / min(count, QUICK)
        state[HIGH] = max(volume, state[HIGH] + (volume - state[HIGH]) / MIDDLE)
        state[LOW] = min(volume, state[LOW] + (volume - state[LOW]) / MIDDLE)
        extent = state[HIGH] - state[LOW]
        # This outlasts the pause between an anaesthetised animal's breaths, in which only the heart is seen.
        state[DEEPEST] = max(extent, state[DEEPEST] * (1 - 1 / LONG))
        if state[DEEPEST] < 1e-100:
            continue
        least = 1e-3 * state[DEEPEST]
        spread, speed, extent = state[SPREAD] + least, state[SPEED] + least / 10, extent + least
        row = rows[i]
        row[0] = math.asinh(height / spread)
        row[1] = math.asinh(8 * slope / spread)
        row[2] = math.asinh(slope / speed)
        row[3] = math.asinh(2 * bend / speed)
        row[4] = math.asinh((volume - state[QUICK_MEAN]) / spread)
        row[5] = (2 * volume - state[HIGH] - state[LOW]) / extent
        row[6] = math.asinh(20 * slope / state[DEEPEST])
        row[7] = math.log(extent / state[DEEPEST])
        row[8] = math.log(8 * speed / spread)
        row[9] = math.log(state[BEND] / speed + 0.05) + 1
        row[10] = math.exp(-count / MIDDLE)
    return rows
