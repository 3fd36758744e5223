"""Describes a filed peak to the networks, in numbers that depend on neither gain, polarity nor sampling rate.

The weights belong to these very numbers: after a change here, train again with `python -m benchmarks.qrs_training`.
Each function writes from `column` on, and returns the next column. Times are in a human's seconds from the peak.
"""

import math

from pulsegate.nodes.detection.qrs import shapes, trace
from pulsegate.nodes.detection.qrs.state import AFTERMATH, PEAKS, PROMPT_FEATURES, SPIKE, STEP, WRAP, State, compiled

_PAST = (0.056, -0.056, -0.12, -0.2, -0.3, -0.45, -0.7, -1.0, -1.4, -1.85)  # edges of stretches
_AGES = (0.13, 0.25, 0.45, 1.0, 2.2, 5.0)  # edges of the stretches whose tallest peaks are given
_MEMORY = 24  # columns


@compiled
def describe(state: State, peak: int) -> None:
    """The wave, the signal before it, the peaks before it, and how it fits the heart that has been followed."""
    state.scales[peak] = trace.sign_at(state, round(state.positions[peak])) / state.heights[peak]
    column = _slopes(state, peak, 0, -0.096, 0.008, 22)
    column = _slopes(state, peak, column, -0.384, 0.024, 12)
    for k in range(len(_PAST) - 1):
        column = _mean_bend(state, peak, column, _PAST[k + 1], _PAST[k])
    column = _roughness(state, peak, column, -0.03, 0.03)
    column = _roughness(state, peak, column, -0.06, 0.06)
    column = _roughness(state, peak, column, -0.26, -0.08)
    state.features[peak, column] = state.steps[peak]
    state.features[peak, column + 1] = _log(state.heights[peak] / state.breadths[peak])
    state.features[peak, column + 2] = state.flaws[peak] == STEP
    state.features[peak, column + 3] = state.flaws[peak] == SPIKE
    column = _tallest_before(state, peak, column + 4)
    column = _twins(state, peak, column)
    _against_memory(state, peak, column)


@compiled
def describe_aftermath(state: State, peak: int) -> None:
    """What has come since: a T wave follows a QRS, and a QRS follows a P wave."""
    column = _slopes(state, peak, PROMPT_FEATURES, 0.072, 0.024, 12)
    for k in range(7):
        column = _mean_bend(state, peak, column, 0.056 + 0.04 * k, 0.096 + 0.04 * k)
    for k in range(5):
        column = _roughness(state, peak, column, 0.06 + 0.056 * k, 0.116 + 0.056 * k)
    tallest, wait = peak, 0.0
    for ahead in range(1, (state.peaks - peak) & (PEAKS - 1)):
        other = (peak + ahead) & (PEAKS - 1)
        since = (state.positions[other] - state.positions[peak]) / state.second
        if since < AFTERMATH - 0.08 and (tallest == peak or state.heights[other] > state.heights[tallest]):
            tallest, wait = other, since
    state.features[peak, column] = wait
    state.features[peak, column + 1] = _log(state.heights[tallest] / state.heights[peak] if wait else 0.0)
    state.features[peak, column + 2] = _log(state.heights[tallest] / state.breadths[tallest])
    state.features[peak, column + 3] = min((state.count - state.positions[peak]) / state.second, AFTERMATH)


@compiled
def _log(ratio: float) -> float:
    return math.log(min(ratio, 50.0) if ratio > 0.01 else 0.01)


@compiled
def _slopes(state: State, peak: int, column: int, start: float, spacing: float, count: int) -> int:
    position, step = state.positions[peak] + start * state.second, spacing * state.second
    previous = trace.smooth_at(state, position)
    for k in range(count):
        value = trace.smooth_at(state, position + (k + 1) * step)
        slope = (value - previous) * state.scales[peak]
        state.features[peak, column + k] = slope / (1 + abs(slope) / 2)
        previous = value
    return column + count


@compiled
def _mean_bend(state: State, peak: int, column: int, start: float, end: float) -> int:
    """Where there are no samples, the column before is repeated."""
    first = max(round(state.positions[peak] + start * state.second), state.blind_until - state.reach)
    last = min(round(state.positions[peak] + end * state.second), state.count - state.reach)
    if last > first:
        mean = (state.activity[last & WRAP] - state.activity[first & WRAP]) / (last - first)
        state.features[peak, column] = _log(mean / state.heights[peak])
    else:
        state.features[peak, column] = state.features[peak, column - 1]
    return column + 1


@compiled
def _roughness(state: State, peak: int, column: int, start: float, end: float) -> int:
    """The mean bend over a third of the reach. A QRS has it, however small or notched; P and T waves have little."""
    spacing = max(1, round(0.008 * state.second))
    first = round(state.positions[peak] + start * state.second)
    last = min(round(state.positions[peak] + end * state.second), state.count - spacing)
    total, count = 0.0, 0
    for at in range(first, last + 1, spacing):
        sides = state.smooth[(at - spacing) & WRAP] + state.smooth[(at + spacing) & WRAP]
        total += abs(2 * state.smooth[at & WRAP] - sides)
        count += 1
    mean = total / max(count, 1) * (0.008 * state.second / spacing) ** 2
    state.features[peak, column] = _log(2 * mean / state.heights[peak])
    return column + 1


@compiled
def _tallest_before(state: State, peak: int, column: int) -> int:
    back, filed = 2, min(state.peaks, PEAKS)
    rivals = taller = 0
    for k in range(len(_AGES)):
        tallest = 0.0
        while back <= filed:
            other = (state.peaks - back) & (PEAKS - 1)
            if state.positions[peak] - state.positions[other] > _AGES[k] * state.second:
                break
            ratio = state.heights[other] / state.heights[peak]
            tallest = max(tallest, ratio)
            rivals += ratio > 0.6
            taller += ratio > 1.4
            back += 1
        state.features[peak, column + k] = _log(tallest)
    column += len(_AGES)
    seen = min((state.positions[peak] - state.blind_until) / state.second, _AGES[-1])
    state.features[peak, column] = math.sqrt(rivals / (seen + 0.5))
    state.features[peak, column + 1] = math.sqrt(taller / (seen + 0.5))
    state.features[peak, column + 2] = _log(seen + 0.1)
    return column + 3


@compiled
def _twins(state: State, peak: int, column: int) -> int:
    """The three earlier peaks that are most like this one: how like, how far back, and how evenly spaced."""
    first = second = third = 0.0
    first_age = second_age = third_age = _AGES[-1]
    for back in range(2, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        age = (state.positions[peak] - state.positions[other]) / state.second
        if age > _AGES[-1]:
            break
        ratio = state.heights[other] / state.heights[peak]
        if age < 0.2 or not 0.4 < ratio < 2.5:
            continue
        # The nearer are favoured, so that in a steady rhythm the three are the last three beats.
        alike = shapes.resemblance(state, peak, other) - 0.2 * (max(ratio, 1 / ratio) - 1) - 0.04 * age
        if alike > third:
            third, third_age = alike, age
        if third > second:
            second, second_age, third, third_age = third, third_age, second, second_age
        if second > first:
            first, first_age, second, second_age = second, second_age, first, first_age
    nearest, furthest = min(first_age, second_age, third_age), max(first_age, second_age, third_age)
    middle = first_age + second_age + third_age - nearest - furthest
    state.features[peak, column], state.features[peak, column + 1] = first, second
    state.features[peak, column + 2], state.features[peak, column + 3] = third, _log(nearest)
    state.features[peak, column + 4] = math.sqrt(min(abs(middle / nearest - 2), 1.0))
    return column + 5


@compiled
def _against_memory(state: State, peak: int, column: int) -> None:
    if not state.level:
        for k in range(_MEMORY):
            state.features[peak, column + k] = 0.0
        return
    height, position, alike = state.heights[peak], state.positions[peak], state.likenesses[peak]
    elapsed = position - state.last_at
    phase = min(elapsed / state.interval, 4.0)
    noise = background(state, position, state.activity_before[peak])
    on_time = math.exp(-0.5 * ((phase - (1 if phase < 1.5 else 2)) / (0.04 + state.irregularity)) ** 2)
    as_p, as_qrs = shapes.as_p_and_qrs(state, peak)
    values = (
        1.0,
        1.0 * state.locked,
        1.0 * state.broken,
        max(state.trust, 0.0) * state.locked,
        _log(height / state.level),
        _log(state.breadths[peak] / state.breadth),
        _log(height / noise),
        _log(height / clutter(state, position)),
        _log(height / state.p_height),
        _log(noise / state.level),
        _log(state.level / state.breadth),
        alike,
        max(0.0, alike - 0.85),
        shapes.nearest_template(state, peak)[1],
        as_p,
        as_qrs,
        on_time,
        on_time / (1 + 8 * state.irregularity),
        state.irregularity,
        phase,
        max(0.0, 0.85 - phase),
        max(0.0, 1 - elapsed / (2.1 * state.refractory)),  # where the T wave lies
        _log(min(max(elapsed / state.second, 0.15), 4.0)),
        _log(state.interval / state.second),
    )
    for k in range(_MEMORY):
        state.features[peak, column + k] = values[k]


@compiled
def background(state: State, position: float, activity: float) -> float:
    """Mean bend since the last beat, steadied with that of earlier cycles."""
    span = position - state.last_at - 2 * state.settle
    if span <= 0 or state.broken:
        return max(state.background, 0.6 * state.running) if state.broken else state.background
    prior = 0.2 * state.second
    return (max(0.0, activity - state.last_activity) + prior * state.background) / (span + prior) + 1e-300


@compiled
def clutter(state: State, position: float) -> float:
    """Height of the recent peaks that were not beats."""
    tallest = 0.03 * state.level
    for back in range(1, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        age = position - state.positions[other]
        if age > 2.5 * state.interval:
            break
        if age > 0.12 * state.second and not state.is_beat[other] and other != state.best:
            tallest = max(tallest, state.heights[other] * (1 - age / (4 * state.interval)))
    return tallest
