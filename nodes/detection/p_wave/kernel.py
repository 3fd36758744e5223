"""Slides the P-wave template along the newest samples."""

import math

import numpy as np
from numba import njit


@njit(cache=True, error_model="numpy")
def misfit(
    values: np.ndarray,
    times: np.ndarray,
    gaps: np.ndarray,
    count: int,
    end: float,
    spacing: float,
    template: np.ndarray,
) -> float:
    """Squared distance, over the template's own power, between it and the detrended signal that stops at `end`.

    Each point is the mean over two spacings, and the last one stops at `end`. Infinite where samples are missing.
    """
    points = len(template)
    last = np.searchsorted(times[:count], end)
    first = np.searchsorted(times[:count], end - (points + 1) * spacing) - 2
    if last >= count or first < 0 or gaps[first] != gaps[last]:
        return math.inf
    rate = (last - first) / (times[last] - times[first])
    width = 2 * spacing * rate
    past_last = (end - times[last]) * rate
    total = slope = squares = product = ramp_power = 0.0
    for point in range(points):
        # Counted from the last sample, so that rounding doesn't depend on where the buffer starts.
        right = past_last - (points - 1 - point) * spacing * rate
        mean = 0.0
        for sample in range(max(math.floor(right - width + 0.5), first - last), min(math.floor(right + 0.5), 0) + 1):
            share = min(right, sample + 0.5) - max(right - width, sample - 0.5)
            mean += share * (values[last + sample] - values[last]) / width
        ramp = point - (points - 1) / 2
        total += mean
        slope += mean * ramp
        ramp_power += ramp**2
        squares += mean**2
        product += mean * template[point]
    power = 0.0
    for point in range(points):
        power += template[point] ** 2
    result = (squares - total**2 / points - slope**2 / ramp_power - 2 * product + power) / power
    return result if math.isfinite(result) else math.inf


@njit(cache=True, error_model="numpy")
def scan(
    values: np.ndarray,
    times: np.ndarray,
    gaps: np.ndarray,
    count: int,
    until: float,
    spacing: float,
    template: np.ndarray,
    cursor: np.ndarray,
) -> float:
    """Step on to `until`, and return the end time of the first good fit, or NaN.

    `cursor` holds the next end time to try, the two misfits before it, and the largest misfit that is good.
    """
    step = spacing / 2
    while cursor[0] <= until:
        end, before, best = cursor[0], cursor[1], cursor[2]
        after = misfit(values, times, gaps, count, end, spacing, template)
        if best < cursor[3] and best <= before < math.inf and best < after < math.inf:
            return end - step + step * (before - after) / (2 * (before + after - 2 * best))
        cursor[0], cursor[1], cursor[2] = end + step, best, after
    return math.nan
