"""The QRS detector's work on each sample: filter, find peaks, and describe them to the tracker and the search.

A peak is an extreme of the bend: how far the signal stands above the mean of its values one `reach` to either side.
"""

import math

import numpy as np
from numba import njit

from pulsegate.nodes.detection.qrs import network, search, shapes, trace, tracker
from pulsegate.nodes.detection.qrs.state import (
    AFTERMATH,
    EARLY_SHAPE,
    HISTORY,
    ONSET,
    OUTBOX,
    PASSED_OVER,
    PEAKS,
    PENDING,
    SHAPE,
    SOUND,
    SPIKE,
    STEP,
    WRAP,
    State,
    compiled,
)

LARGEST = 1e100  # a larger value counts as missing, as NaN does
ALMOST_ONE = 1 - 1e-12  # so that a top of two equal samples is an extreme
ONSET_MISFIT = 0.04  # squared distance from the usual onset, over that onset's own power


@njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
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
        row, before, height, turned = _filter(state, data, times, channel, row)
        if state.count == count:
            continue
        at, now = state.count - state.reach, times[row - 1]
        if height:
            _on_extreme(state, at - 1, before, height, state.latest, now)
        if turned:
            _on_turn(state, state.count - state.glimpse, now)
        if state.peak_open and at >= state.peak_at + state.settle:
            _on_settled(state, now)
        if at >= state.due_at:
            _on_due(state, at, now)
    return end if state.sent else -1


@njit(inline="always")
def _filter(
    state: State, data: np.ndarray, times: np.ndarray, channel: int, row: int
) -> tuple[int, float, float, bool]:
    """Run on until an extreme, a turn, a deadline or a dropout.

    Returns the next row, the bend before and at the extreme, and whether a steep rise turned one `glimpse` ago.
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
    missing, glimpse, least_rise, turned = state.missing, state.glimpse, state.onset_rise, False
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
        top = state.smooth[(count - glimpse) & WRAP]
        rise = top - state.smooth[(at - glimpse) & WRAP]
        if abs(rise) > least_rise:
            earlier, later = state.smooth[(count - glimpse - 1) & WRAP], state.smooth[(count - glimpse + 1) & WRAP]
            turned = rise * (top - earlier) > 0 and rise * (top - later) >= 0
        if height or turned or count >= deadline:
            break
    state.delays[0], state.delays[1], state.delays[2], state.delays[3] = notch_1, notch_2, other_1, other_2
    state.delays[4], state.delays[5] = low_1, low_2
    state.count, state.previous, state.missing = count, previous, missing
    state.before, state.latest, state.running = before, latest, running
    return row, flank, height, turned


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
    state.missing = state.summed = state.peak_open = state.peaks = state.reviewed = 0
    state.before = state.latest = state.last_activity = 0.0
    state.blind_until = state.count + state.reach
    state.best = state.spare = -1
    state.broken = 1


@compiled
def _on_turn(state: State, top: int, now: float) -> None:
    """Send a beat before its bend has peaked, if it is due and has begun just as the last ones did."""
    if not state.locked or state.trust < tracker.FULL_TRUST or top - state.last_at < 0.8 * state.interval:
        return
    sign = 1.0 if state.smooth[top & WRAP] > state.smooth[(top - 1) & WRAP] else -1.0
    summit = trace.summit_at(state, top, sign)
    trace.read_shape(state, summit, ONSET)
    misfit = power = 0.0
    for k in range(ONSET):
        misfit += (state.shape[k] - state.onset[k]) ** 2
        power += state.onset[k] ** 2
    time = trace.time_at(state, summit)
    if misfit < ONSET_MISFIT * power and tracker.take_at_once(state, summit, state.onset_height, time, now):
        state.peak_open = state.peak_taken = state.peak_glimpsed = 1
        state.peak_at = state.peak_summit = summit
        state.peak_height, state.peak_time = state.onset_height, time


@compiled
def _learn_onset(state: State) -> None:
    """From the open peak, which was taken at once."""
    trace.read_shape(state, state.peak_summit, ONSET)
    share = 0.25 if state.onset_rise < math.inf else 1.0
    for k in range(ONSET):
        state.onset[k] += share * (state.shape[k] - state.onset[k])
    state.onset_height += share * (state.peak_height - state.onset_height)
    rise = 0.0
    for k in range(SHAPE // 2 - 3, SHAPE // 2):
        rise += state.onset[k]
    state.onset_rise = abs(rise) / 2


@compiled
def _on_due(state: State, at: int, now: float) -> None:
    """Give the peaks that are old enough their second look."""
    state.due_at = at + state.settle
    while state.reviewed < state.peaks:
        peak = state.reviewed & (PEAKS - 1)
        if state.count < state.positions[peak] + AFTERMATH * state.second:
            break
        state.reviewed += 1
        if state.stages[peak] != PENDING:
            continue
        if state.locked:
            tracker.reconsider(state, peak, now)
        else:
            network.review(state, peak)
            search.try_run(state, peak, now)
    if state.locked:
        tracker.on_due(state, at, now)
    else:
        state.best = state.spare = -1


@compiled
def _on_extreme(state: State, at: int, before: float, height: float, after: float, now: float) -> None:
    """Of the extremes that one complex makes, keep the tallest, favouring the first and the familiar."""
    if at < state.blind_until or height < 1e-11 * (abs(state.previous) + abs(state.offset)) + 1e-80:
        return
    if at - state.last_at < 0.14 * state.second:
        state.follower = max(state.follower, height)
    position = at + trace.vertex(before, height, after)
    if state.peak_open and state.peak_glimpsed and abs(position - state.peak_summit) < 0.7 * state.reach:
        state.peak_at, state.peak_height, state.peak_glimpsed = position, height, 0
    if state.peak_open and (state.peak_taken or height * 1.6 < state.peak_merit):
        return
    likeness = 0.0
    if state.locked and height > 0.25 * state.level:
        trace.read_shape(state, position, EARLY_SHAPE)
        likeness = shapes.likeness(state, height, EARLY_SHAPE)
    merit = height * (1 + 0.6 * max(0.0, 2 * likeness - 1))
    if state.peak_open and merit < 1.15 * state.peak_merit:
        return
    state.peak_open, state.peak_glimpsed = 1, 0
    state.peak_at, state.peak_height, state.peak_merit = position, height, merit
    state.peak_summit = trace.summit_near(state, at)
    state.peak_time = time = trace.time_at(state, state.peak_summit)
    familiar = likeness >= shapes.FAMILIAR and shapes.as_tall_p_wave(state, height, EARLY_SHAPE) < 0.85
    state.peak_taken = familiar and tracker.take_at_once(state, position, height, time, now)


@compiled
def _flaw(state: State, peak: int) -> int:
    """Whether a peak is a step or a corner, which slopes only one way, or a spike too narrow for a heart."""
    rising = flanks = tail = 0.0
    for k in range(SHAPE):
        slope = state.shapes[peak, k]
        rising += max(slope, 0.0) ** 2
        if 2 < abs(k - (SHAPE - 1) / 2) < 5:
            flanks += slope**2
        if k >= SHAPE // 2 + 2:
            tail += slope**2
    if state.likenesses[peak] >= shapes.FAMILIAR:
        return SOUND
    if flanks < 0.015 and tail < 0.035:  # a pacemaker's spike has a QRS for a tail
        return SPIKE
    return STEP if min(rising, 1 - rising) < 0.06 else SOUND


@compiled
def _on_settled(state: State, now: float) -> None:
    """No better extreme has followed: file the peak with its whole shape, and have it judged."""
    state.peak_open = 0
    peak = state.peaks & (PEAKS - 1)
    state.peaks += 1
    state.is_beat[peak], state.stages[peak], state.odds[peak] = 0, PASSED_OVER, -math.inf
    at = round(state.peak_at)
    trace.read_shape(state, state.peak_at, SHAPE)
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
    state.likenesses[peak] = shapes.likeness(state, state.peak_height, SHAPE)
    state.flaws[peak] = _flaw(state, peak)
    if state.peak_taken:
        tracker.learn(state, peak)
        _learn_onset(state)
        return
    doubted = state.flaws[peak] != SOUND or shapes.is_p_wave(state, peak)
    state.is_suspect[peak] = doubted
    if state.locked:
        tracker.judge(state, peak, now)
    else:
        network.judge(state, peak)
        state.stages[peak] = PENDING
    if not doubted and not (state.locked and 0.5 < state.peak_height / state.level < 2):
        search.try_chain(state, peak, now)
