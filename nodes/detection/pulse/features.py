"""What the pulse network sees of each upstroke: its shape, and how it compares with those before it."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from pulsegate.pipeline.streams import Array

SHAPE_POINTS = 40
NEAR = 18  # the last points of a shape, which don't depend on when the beat before came
FEATURES = SHAPE_POINTS + 22

# Seconds and hertz, in a human.
SHAPE_STEP = 0.02
SHORTEST_RISE = 0.035  # at the steepest slope: anything quicker is a spike
SHORT, MIDDLE, LONG = 1.5, 4.0, 8.0
PACES = np.geomspace(0.35, 3.8, 72)
SLIGHTEST = 0.07  # of the recent slopes: a lesser upstroke is not looked at

KEPT = 16
COUNT, LAST, STEEP, STEEP_LONG, HIGH, WEIGHT = range(6)
FOOT, SLOPE, LAG, LIKENESS, SHAPE = range(5)  # the columns of an upstroke that is kept


@dataclass(frozen=True, slots=True, eq=False)
class Upstroke:
    known: float
    foot: float
    peak: float
    unbroken_since: float
    slope: float  # the steepest
    height: float
    roughness: float  # of the raw signal
    slopes: Array  # its shape: the slope at even steps, up to just after the steepest point


@njit(cache=True)
def _correlation(a: Array, b: Array) -> float:
    mean_a, mean_b = a.mean(), b.mean()
    ab = aa = bb = 1e-200
    for i in range(len(a)):
        x, y = a[i] - mean_a, b[i] - mean_b
        ab, aa, bb = ab + x * y, aa + x * x, bb + y * y
    return float(ab / (math.sqrt(aa) * math.sqrt(bb)))


@njit(cache=True)
def _compare(foot: float, slope: float, shape: Array, kept: Array, count: int, out: Array) -> None:
    """Finds the earlier upstroke that is most like this one, which in a pulse is a whole beat back."""
    best, twin = -9.0, -1
    for k in range(min(count, KEPT)):
        lag = foot - kept[k, FOOT]
        if 0.22 < lag < 3:
            merit = _correlation(shape, kept[k, SHAPE:]) - 0.3 * abs(math.log(slope / kept[k, SLOPE])) - 0.15 * lag
            if merit > best:
                best, twin = merit, k
    lag, likeness = 3.0, 0.0
    if twin >= 0:
        lag, likeness = foot - kept[twin, FOOT], -math.log(1.005 - _correlation(shape, kept[twin, SHAPE:])) / 2
        out[0], out[1] = math.asinh(3 * math.log(slope / kept[twin, SLOPE])), kept[twin, LIKENESS]
        out[2] = math.asinh(10 * abs(math.log(lag / kept[twin, LAG])))
    out[3], out[4] = math.log(lag), likeness
    row = kept[count % KEPT]
    row[FOOT], row[SLOPE], row[LAG], row[LIKENESS] = foot, slope, lag, likeness
    for point in range(SHAPE_POINTS):
        row[SHAPE + point] = shape[point]


@njit(cache=True)
def _keep_time(since: float, weight: float, total: float, swings: Array, out: Array) -> None:
    """Each upstroke pushes a bank of pendulums. The widest swing gives the pace, and this upstroke's place in it."""
    fading, best = math.exp(-since / MIDDLE), 0.0
    for k, pace in enumerate(PACES):
        c, s = fading * math.cos(2 * math.pi * pace * since), fading * math.sin(2 * math.pi * pace * since)
        x, y = c * swings[k, 0] - s * swings[k, 1], s * swings[k, 0] + c * swings[k, 1]
        swings[k, 0], swings[k, 1] = x + weight, y
        merit = math.hypot(x, y) / pace**0.2
        if merit > best:
            best = merit
            out[0], out[1], out[2], out[3] = 2 * x / total, 2 * y / total, 2 * math.hypot(x, y) / total, math.log(pace)


@njit(cache=True)
def _describe(sizes: Array, slopes: Array, state: Array, kept: Array, template: Array, swings: Array) -> Array:
    foot, rise, slope, height, roughness = sizes
    since = min(max(foot - state[LAST], 0.0), 60.0) if state[COUNT] else 3.0
    steep = state[STEEP] * math.exp(-since / SHORT)
    if slope < SLIGHTEST * steep:
        return np.zeros(0)
    out, shape = np.zeros(FEATURES), slopes / (slope * SHAPE_STEP)
    for point in range(SHAPE_POINTS):
        out[point] = 1.5 * math.asinh(shape[point])
    own = out[SHAPE_POINTS:]
    state[STEEP] = max(slope, steep)
    state[STEEP_LONG] = max(slope, state[STEEP_LONG] * math.exp(-since / LONG))
    state[HIGH] = max(height, state[HIGH] * math.exp(-since / MIDDLE))
    own[0], own[1] = math.log(min(since, 3.0) + 0.05) + 0.7, 2 * min(since, 2.0) - 1
    own[2], own[3] = math.log(rise / 0.15 + 0.1), 2 * math.log(height / slope / 0.1)
    own[4], own[5] = math.log(slope / state[STEEP]), math.log(slope / state[STEEP_LONG] + 0.01)
    own[6], own[7] = math.log(height / state[HIGH] + 0.01), math.log(min(roughness / height, 5.0) + 0.02) / 2 + 1
    own[8], own[9] = math.exp(-state[COUNT] / 4), math.log(min(slope / (steep + 1e-200), 10.0))
    if state[COUNT]:
        own[10] = -math.log(1.005 - _correlation(shape, template)) / 2
        own[11] = -math.log(1.005 - _correlation(shape[-NEAR:], template[-NEAR:])) / 2
    _compare(foot, slope, shape, kept, int(state[COUNT]), own[12:17])
    weight, fading = (height / state[HIGH]) ** 2, math.exp(-since / MIDDLE)
    state[WEIGHT] = fading * state[WEIGHT] + weight + 1e-9
    for point in range(SHAPE_POINTS):
        template[point] = fading * template[point] + weight * out[point]
    _keep_time(since, weight, state[WEIGHT], swings, own[17:21])
    own[21] = math.log(state[WEIGHT] + 0.1) - 1
    state[COUNT], state[LAST] = state[COUNT] + 1, foot
    return out


class Describer:
    def __init__(self, time_scale: float) -> None:
        self._scale = time_scale
        self._arrays = (
            np.zeros(WEIGHT + 1),
            np.zeros((KEPT, SHAPE + SHAPE_POINTS)),
            np.zeros(SHAPE_POINTS),
            np.zeros((len(PACES), 2)),
        )
        self.describe(Upstroke(1.0, 0.0, 1.0, 0.0, 1.0, 1.0, 0.0, np.zeros(SHAPE_POINTS)))  # loads the kernel
        self.reset()

    def reset(self) -> None:
        for array in self._arrays:
            array[:] = 0

    def describe(self, stroke: Upstroke) -> Array | None:
        """None for an upstroke that can't be a pulse."""
        slope, rise = stroke.slope * self._scale, (stroke.peak - stroke.foot) / self._scale
        if stroke.height < SHORTEST_RISE * slope or rise <= 0 or slope < 1e-100:
            return None
        sizes = np.array([stroke.foot / self._scale, rise, slope, stroke.height, stroke.roughness])
        features: Array = _describe(sizes, stroke.slopes, *self._arrays)
        return features if len(features) else None
