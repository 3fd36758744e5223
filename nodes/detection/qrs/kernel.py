"""The QRS detector's work on each sample: filter, find peaks, and describe them to the tracker and the search.

A peak is an extreme of the bend: how far the signal stands above the mean of its values one `reach` to either side.
"""

import math

import numpy as np
from numba import njit

from pulsegate.nodes.detection.qrs import search, tracker
from pulsegate.nodes.detection.qrs.state import EARLY_SHAPE, HISTORY, OUTBOX, PEAKS, SHAPE, State

WRAP = HISTORY - 1
LARGEST = 1e100  # a larger value counts as missing, as NaN does
ALMOST_ONE = 1 - 1e-12  # so that a top of two equal samples is an extreme
compiled = tracker.compiled


@njit(cache=True, error_model="numpy")
def detect(states: np.ndarray, data: np.ndarray, times: np.ndarray, channel: int, start: int, after_gap: bool) -> int:
    """Work from row `start` until the chunk ends or the outbox fills.

    Returns the next row, or -1 if the chunk is done and there is no beat to send.
    """
    state = states[0]
    state.sent = 0
    if after_gap:
        state.missing = state.patience + 1
    row, end = start, len(times)
    while row < end:
        if state.sent > OUTBOX - PEAKS:
            return row
        if state.missing > state.patience:
            if not abs(data[row, channel]) < LARGEST:
                row += 1
                continue
            _restart(state, data[row, channel], times[row])
        count = state.count
        row, before, height = _filter(state, data, times, channel, row)
        if state.count == count:
            continue
        at, now = state.count - state.reach, times[row - 1]
        if height:
            _on_extreme(state, at - 1, before, height, state.latest, now)
        if state.peak_open and at >= state.peak_at + state.settle:
            _on_settled(state, now)
        if at >= state.due_at:
            tracker.on_due(state, at, now)
    return end if state.sent else -1


@njit(inline="always")
def _filter(state: State, data: np.ndarray, times: np.ndarray, channel: int, row: int) -> tuple[int, float, float]:
    """Run on until an extreme, a deadline or a dropout. Returns the next row, and the bend before and at the extreme.

    Nearly all samples go no further than this loop, so it keeps what it needs in local variables.
    """
    notch_gain, notch_middle, notch_pole = state.sections[0, 0], state.sections[0, 1], state.sections[0, 4]
    other_gain, other_middle, other_pole = state.sections[1, 0], state.sections[1, 1], state.sections[1, 4]
    low_gain, low_middle, low_pole = state.sections[2, 0], state.sections[2, 3], state.sections[2, 4]
    notch_1, notch_2, other_1, other_2 = state.delays[0], state.delays[1], state.delays[2], state.delays[3]
    low_1, low_2 = state.delays[4], state.delays[5]
    count, reach, group, offset, previous = state.count, state.reach, state.group, state.offset, state.previous
    before, latest, running, share = state.before, state.latest, state.running, 2 / state.second
    activity = state.activity[(count - reach) & WRAP]
    deadline = math.ceil(min(state.due_at, state.peak_at + state.settle) if state.peak_open else state.due_at) + reach
    flank = height = 0.0
    missing = state.missing
    while row < len(times):
        value, time = data[row, channel], times[row]
        row += 1
        if abs(value) < LARGEST:
            missing, previous = 0, value
        else:
            missing += 1
            if missing > state.patience:
                break
        value = previous - offset + 1e-100  # keeps the filters out of slow subnormal arithmetic on a flat line
        if group > 1:
            if state.summed == 0:
                state.total, state.held_time = 0.0, time
            state.total += value
            state.summed += 1
            if state.summed < group:
                continue
            state.summed = 0
            value, time = state.total / group, (state.held_time + time) / 2

        once = notch_gain * value + notch_1
        notch_1, notch_2 = notch_2 + notch_middle * (value - once), notch_gain * value - notch_pole * once
        twice = other_gain * once + other_1
        other_1, other_2 = other_2 + other_middle * (once - twice), other_gain * once - other_pole * twice
        value = low_gain * twice + low_1
        low_1, low_2 = low_2 + 2 * low_gain * twice - low_middle * value, low_gain * twice - low_pole * value

        count += 1
        state.smooth[count & WRAP] = value
        state.times[count & WRAP] = time
        at = count - reach
        bend = abs(state.smooth[at & WRAP] - (value + state.smooth[(at - reach) & WRAP]) / 2)
        activity += bend
        state.activity[at & WRAP] = activity
        running = running * (1 - share) + bend * share
        if latest > max(1.5 * running, bend, before * ALMOST_ONE):
            flank, height = before, latest
        before, latest = latest, bend
        if height or count >= deadline:
            break
    state.delays[0], state.delays[1], state.delays[2], state.delays[3] = notch_1, notch_2, other_1, other_2
    state.delays[4], state.delays[5] = low_1, low_2
    state.count, state.previous, state.missing = count, previous, missing
    state.before, state.latest, state.running = before, latest, running
    return row, flank, height


@compiled
def _restart(state: State, value: float, time: float) -> None:
    """Start the filters afresh after a dropout, and move the clock on by its length."""
    if state.count:
        lost = (time - state.times[state.count & WRAP]) * state.rate
        state.count += int(min(max(lost, 0.0), 100 * state.longest))
    for k in range(HISTORY):
        state.smooth[k] = state.activity[k] = 0.0
        state.times[k] = time
    for k in range(6):
        state.delays[k] = 0.0
    state.offset = value
    state.missing = state.summed = state.peak_open = state.peaks = 0
    state.before = state.latest = state.last_activity = 0.0
    state.blind_until = state.count + state.reach
    state.best = state.spare = -1
    state.broken = 1


@compiled
def _smooth_at(state: State, position: float) -> float:
    whole = math.floor(position)
    low = state.smooth[whole & WRAP]
    return low + (position - whole) * (state.smooth[(whole + 1) & WRAP] - low)


@compiled
def _read_shape(state: State, position: float, length: int) -> None:
    """Slopes around a peak. Unlike the values themselves, they hardly feel a wandering baseline."""
    spacing = state.reach / 3
    start = position - SHAPE // 2 * spacing
    previous = _smooth_at(state, start)
    for k in range(length):
        value = _smooth_at(state, min(start + (k + 1) * spacing, state.count))
        state.shape[k] = value - previous
        previous = value


@compiled
def _summit_time(state: State, at: int) -> float:
    """When the signal itself peaks near a peak of the bend, to a fraction of a sample."""
    sides = (state.smooth[(at - state.reach) & WRAP] + state.smooth[(at + state.reach) & WRAP]) / 2
    sign = 1.0 if state.smooth[at & WRAP] > sides else -1.0
    top = at
    for k in range(at - state.reach // 2, at + state.reach // 2 + 1):
        if sign * state.smooth[k & WRAP] > sign * state.smooth[top & WRAP]:
            top = k
    shift = _vertex(
        sign * state.smooth[(top - 1) & WRAP], sign * state.smooth[top & WRAP], sign * state.smooth[(top + 1) & WRAP]
    )
    return state.times[top & WRAP] + (shift - state.lag) / state.rate


@compiled
def _vertex(before: float, top: float, after: float) -> float:
    curvature = 2 * top - before - after
    return min(max((after - before) / (2 * curvature), -0.5), 0.5) if curvature > 0 else 0.0


@compiled
def _on_extreme(state: State, at: int, before: float, height: float, after: float, now: float) -> None:
    """Of the extremes that one complex makes, keep the tallest, favouring the first and the familiar."""
    if at < state.blind_until or height < 1e-11 * (abs(state.previous) + abs(state.offset)) + 1e-80:
        return
    if at - state.last_at < 0.14 * state.second:
        state.follower = max(state.follower, height)
    if state.peak_open and (state.peak_taken or height * 1.6 < state.peak_merit):
        return
    position = at + _vertex(before, height, after)
    likeness = 0.0
    if state.locked and height > 0.25 * state.level:
        _read_shape(state, position, EARLY_SHAPE)
        likeness = tracker.likeness(state, height, EARLY_SHAPE)
    merit = height * (1 + 0.6 * max(0.0, 2 * likeness - 1))
    if state.peak_open and merit < 1.15 * state.peak_merit:
        return
    state.peak_open = 1
    state.peak_at, state.peak_height, state.peak_merit = position, height, merit
    state.peak_time = _summit_time(state, at)
    state.peak_taken = tracker.take_at_once(state, likeness, now)


@compiled
def _is_artifact(state: State, peak: int) -> bool:
    """Whether a peak is a step or a corner, which slopes only one way, or a spike too narrow for a heart."""
    rising = flanks = tail = 0.0
    for k in range(SHAPE):
        slope = state.shapes[peak, k]
        rising += max(slope, 0.0) ** 2
        if 2 < abs(k - (SHAPE - 1) / 2) < 5:
            flanks += slope**2
        if k >= SHAPE // 2 + 2:
            tail += slope**2
    spike = flanks < 0.015 and tail < 0.035  # a pacemaker's spike has a QRS for a tail
    return (min(rising, 1 - rising) < 0.06 or spike) and state.likenesses[peak] < 0.9


@compiled
def _on_settled(state: State, now: float) -> None:
    """No better extreme has followed: file the peak with its whole shape, and have it judged."""
    state.peak_open = 0
    peak = state.peaks & (PEAKS - 1)
    state.peaks += 1
    state.is_beat[peak] = 0
    at = round(state.peak_at)
    _read_shape(state, state.peak_at, SHAPE)
    power = level = lowest = highest = summit = 0.0
    for k in range(SHAPE):
        power += state.shape[k] ** 2
        level += state.shape[k]
        lowest, highest = min(lowest, level), max(highest, level)
        if k == SHAPE // 2 - 1:
            summit = level
    norm = 1 / math.sqrt(power + 1e-300)
    for k in range(SHAPE):
        state.shapes[peak, k] = state.shape[k] * norm
    state.positions[peak], state.moments[peak], state.heights[peak] = state.peak_at, state.peak_time, state.peak_height
    state.breadths[peak] = max(abs(summit - level / 2), (highest - lowest - abs(level)), 1e-300)
    state.steps[peak] = abs(level) / (highest - lowest + 1e-300)
    state.activity_before[peak] = state.activity[(at - state.settle) & WRAP]
    state.activity_after[peak] = state.activity[(state.count - state.reach) & WRAP]
    state.likenesses[peak] = tracker.likeness(state, state.peak_height, SHAPE)
    state.is_artifact[peak] = _is_artifact(state, peak)
    if state.peak_taken:
        tracker.learn(state, peak)
        return
    if state.is_artifact[peak] or tracker.is_p_wave(state, peak):
        return
    if state.locked:
        tracker.judge(state, peak, now)
    if not state.locked or not 0.5 < state.peak_height / state.level < 2:
        search.try_to_lock(state, peak, now)
