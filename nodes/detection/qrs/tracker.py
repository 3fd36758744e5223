"""Decides which peaks are beats once the detector has locked on, and learns what the beats are like."""

import math

from pulsegate.nodes.detection.qrs import features, network, outbox, shapes
from pulsegate.nodes.detection.qrs.state import (
    PASSED_OVER,
    PEAKS,
    PENDING,
    SPIKE,
    TEMPLATES,
    WRAP,
    State,
    compiled,
)

FULL_TRUST = 6.0
PROMINENT = 7.0  # times the background: the height from which a beat stands clear of the noise
LOUD = 0.25  # times a beat's height: a background in which only a familiar shape speaks for the heart
APART = 1.25  # times the refractory period: nearer peaks compete to be the one beat

# Log odds.
LIKELY = 2.5  # sent with no second look
HOPELESS = -6.0  # not worth one
SURE = 3.0  # what a suspect peak needs at its second look, where others need even odds
DOUBTFUL = -2.0  # enough to fill a hole in the rhythm


@compiled
def take_at_once(state: State, position: float, height: float, time: float, now: float) -> bool:
    """Send a familiar peak as a beat without waiting for the rest of it, if nothing about it is in doubt."""
    elapsed = position - state.last_at
    if state.broken or state.trust < FULL_TRUST / 2 or height < 0.45 * state.level:
        return False
    if elapsed < max(1.4 * state.refractory, 0.5 * min(state.interval, state.resting)):
        return False
    noise = features.background(state, position, state.activity[(round(position) - state.settle) & WRAP])
    if height / noise < 4 * (1 if abs(elapsed / state.interval - 1) < 0.15 else 2.5):
        return False
    _catch_up(state, position, now)
    state.background = features.background(state, position, state.activity[(round(position) - state.settle) & WRAP])
    send(state, position, time, now, False, False)
    return True


@compiled
def judge(state: State, peak: int, now: float) -> None:
    """Send a likely peak, and mark one that may yet be a beat for a second look."""
    height, elapsed = state.heights[peak], state.positions[peak] - state.last_at
    if elapsed < state.refractory or height < 0.06 * state.level or state.flaws[peak] == SPIKE:
        return
    if state.likenesses[peak] < 0.8:
        small = height < 0.2 * state.level
        if small and (state.is_suspect[peak] or height < 1.5 * state.p_height):
            return
        # A strange wave needs more if it could be a P or T wave, or if the heart is in doubt.
        as_t_wave = height < 0.6 * state.level and elapsed < min(2 * state.refractory, 0.5 * state.interval)
        if small or as_t_wave or state.broken or state.trust < FULL_TRUST / 3:
            state.is_suspect[peak] = 1
    odds = network.judge(state, peak)
    if odds > LIKELY and not state.is_suspect[peak]:
        _catch_up(state, state.positions[peak], now)
        _take(state, peak, now, False)
    elif odds > HOPELESS:
        state.stages[peak] = PENDING


@compiled
def reconsider(state: State, peak: int, now: float) -> None:
    """The second look. A probable beat waits for its near rivals' turn, and a doubtful one is kept in case of need."""
    position = state.positions[peak]
    if state.best >= 0 and position - state.positions[state.best] > APART * state.refractory:
        _take_in_hindsight(state, state.best, now)
    if position - state.last_at < state.refractory:
        return
    odds = network.review(state, peak)
    if odds > (SURE if state.is_suspect[peak] else 0.0):
        if state.best < 0 or odds > state.odds[state.best]:
            state.best = peak
    elif odds > (DOUBTFUL if state.spare < 0 else state.odds[state.spare]) and not state.is_suspect[peak]:
        state.spare = peak if position - state.last_at > 0.5 * state.interval else state.spare


@compiled
def on_due(state: State, at: int, now: float) -> None:
    """Act on the passing of time: a wait is over, a beat is overdue, or the heart has been silent for too long."""
    if state.best >= 0:
        if not _has_rival(state, state.best):
            _take_in_hindsight(state, state.best, now)
    elif at - state.last_at > 2 * state.longest:
        state.locked = 0
        state.spare = -1
    elif state.spare >= 0 and not state.peak_open and not _has_rival(state, state.spare):
        overdue = at - state.last_at > 1.6 * state.interval
        if overdue and at - state.positions[state.spare] > 0.5 * state.interval:
            _take(state, state.spare, now, True)


@compiled
def _has_rival(state: State, peak: int) -> bool:
    """Whether a peak soon after this one still waits for its second look."""
    for number in range(state.reviewed, state.peaks):
        other = number & (PEAKS - 1)
        if state.stages[other] == PENDING:
            return state.positions[other] - state.positions[peak] < APART * state.refractory
    return False


@compiled
def _catch_up(state: State, position: float, now: float) -> None:
    """Beats go out in order, so before one is sent, the peaks before it get their second look."""
    while state.reviewed < state.peaks:
        peak = state.reviewed & (PEAKS - 1)
        if position - state.positions[peak] <= APART * state.refractory:
            break
        state.reviewed += 1
        if state.stages[peak] == PENDING:
            reconsider(state, peak, now)
    if state.best >= 0 and position - state.positions[state.best] > APART * state.refractory:
        _take_in_hindsight(state, state.best, now)
    _fill_hole(state, position, now)


@compiled
def _take_in_hindsight(state: State, peak: int, now: float) -> None:
    _fill_hole(state, state.positions[peak], now)
    _take(state, peak, now, True)


@compiled
def _fill_hole(state: State, position: float, now: float) -> None:
    if state.spare < 0 or position - state.last_at < 1.5 * state.interval:
        return
    if position - state.positions[state.spare] > max(0.55 * state.interval, 1.5 * state.refractory):
        _take(state, state.spare, now, True)


@compiled
def _take(state: State, peak: int, now: float, late: bool) -> None:
    state.background = features.background(state, state.positions[peak], state.activity_before[peak])
    send(state, state.positions[peak], state.moments[peak], now, late, _evidence(state, peak) < 0)
    learn(state, peak)


@compiled
def send(state: State, position: float, time: float, now: float, late: bool, unclear: bool) -> None:
    """Put a beat in the outbox, and follow the rhythm."""
    elapsed = position - state.last_at
    unbroken = state.locked and not state.broken
    state.best = state.spare = -1
    if not unbroken and elapsed > 1.5 * state.interval:
        state.held = 0  # the heart was lost after them, so they were the start of noise
    if time - state.last_time > 0.5 * state.refractory / state.rate:  # else the source's clock has stepped back
        outbox.post(state, time, now, late, time - state.last_time if unbroken else 0.0, unclear)
        state.last_time = time
    if unbroken:
        change = min(max(elapsed / state.interval - 1, -0.3), 0.3)
        state.irregularity += 0.1 * (abs(change) - state.irregularity)
        state.interval = min(max(state.interval * (1 + 0.25 * change), state.refractory), state.longest)
    state.overshadowed += 0.3 * ((state.follower > 1.3 * state.last_height) - state.overshadowed)
    state.last_at, state.follower = position, 0.0
    state.broken = 0


@compiled
def learn(state: State, peak: int) -> None:
    """Take a beat's height and shape into what is expected of the next."""
    height = state.heights[peak]
    state.is_beat[peak] = 1
    state.last_activity = state.activity_after[peak]
    # A blunt peak that a taller one keeps following is only the foot of the QRS. A sharp one is a beat and a stimulus.
    state.last_height = height if height < 0.65 * state.breadths[peak] else math.inf
    if state.overshadowed > 0.7:
        state.locked, state.overshadowed = 0, 0.0
        for slot in range(TEMPLATES):
            state.template_weights[slot] = 0.0
        return
    state.level *= min(max(height / state.level, 0.5), 1.5) ** 0.15
    state.breadth *= min(max(state.breadths[peak] / state.breadth, 0.5), 1.5) ** 0.15

    state.trust = min(state.trust + _evidence(state, peak), FULL_TRUST)
    if state.trust < 0:
        state.locked = 0
        return

    shapes.learn_p_wave(state, peak)
    shapes.learn_shape(state, peak, height > PROMINENT * state.background)


@compiled
def _evidence(state: State, peak: int) -> float:
    """How much a beat speaks for a heart that is still there, or, below zero, for noise."""
    prominence = math.log(state.heights[peak] / state.background / PROMINENT)
    evidence = 0.2 + 5 * max(state.likenesses[peak] - 0.85, -0.2) + 1.5 * min(max(prominence, -0.7), 0.7)
    evidence -= 2 * max(0.0, state.steps[peak] - 0.3)
    if state.stages[peak] == PASSED_OVER:
        return evidence
    odds = state.odds[peak]
    if state.background < LOUD * state.level:
        evidence = max(evidence, min((odds - SURE) / 2 + 0.3, 1.0))
    return min(evidence, max(odds - 1, -1.0))
