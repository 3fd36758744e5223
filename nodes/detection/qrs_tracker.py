"""Decides which peaks are beats once the detector has locked on, and learns what the beats are like."""

import math

from numba import njit

from pulsegate.nodes.detection.qrs_state import CUES, HISTORY, PEAKS, SHAPE, TEMPLATES, State

helper = njit(error_model="numpy")

ESTABLISHED = 2.5  # the weight from which a template vouches for a peak
FULL_TRUST = 6.0


@helper
def likeness(state: State, height: float, length: int) -> float:
    """Correlation of `state.shape` with the nearest established template, less a penalty for a different height."""
    power = 1e-300
    for k in range(length):
        power += state.shape[k] ** 2
    best = 0.0
    for slot in range(TEMPLATES):
        if state.template_weights[slot] >= ESTABLISHED:
            product, own = 0.0, 1e-12
            for k in range(length):
                product += state.shape[k] * state.templates[slot, k]
                own += state.templates[slot, k] ** 2
            if product > 0:
                ratio = height / state.template_heights[slot]
                excess = max(0.0, max(ratio, 1 / ratio) - 1.3)
                best = max(best, product / math.sqrt(power * own) - 0.2 * excess)
    return best


@helper
def correlation(state: State, peak: int, slot: int) -> float:
    product, own = 0.0, 1e-12
    for k in range(SHAPE):
        product += state.shapes[peak, k] * state.templates[slot, k]
        own += state.templates[slot, k] ** 2
    return product / math.sqrt(own)


@helper
def usual_template(state: State) -> int:
    usual = 0
    for slot in range(TEMPLATES):
        if state.template_weights[slot] > state.template_weights[usual]:
            usual = slot
    return usual


@helper
def _background(state: State, position: float, activity: float) -> float:
    """Mean bend since the last beat, steadied with that of earlier cycles."""
    span = position - state.last_at - 2 * state.settle
    if span <= 0 or state.broken:
        return max(state.background, 0.6 * state.running) if state.broken else state.background
    prior = 0.2 * state.second
    return (max(0.0, activity - state.last_activity) + prior * state.background) / (span + prior) + 1e-300


@helper
def _clutter(state: State, position: float) -> float:
    """Height of the recent peaks that were not beats."""
    tallest = 0.03 * state.level
    for back in range(1, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        age = position - state.positions[other]
        if age > 2.5 * state.interval:
            break
        if age > 0.12 * state.second and state.cues[other, 0] >= 0 and other != state.best:
            tallest = max(tallest, state.heights[other] * (1 - age / (4 * state.interval)))
    return tallest


@helper
def take_at_once(state: State, alike: float, now: float) -> bool:
    """Send the open peak as a beat without waiting for the rest of it, if nothing about it is in doubt."""
    elapsed = state.peak_at - state.last_at
    if alike < state.tune[4] or state.broken or state.trust < FULL_TRUST / 2 or state.peak_height < 0.45 * state.level:
        return False
    if elapsed < max(1.4 * state.refractory, 0.5 * min(state.interval, state.resting)):
        return False
    if state.best >= 0 and state.best_score > state.tune[1]:
        return False
    activity = state.activity[(round(state.peak_at) - state.settle) & (HISTORY - 1)]
    prominence = state.peak_height / _background(state, state.peak_at, activity)
    if prominence < state.tune[5] * (1 if abs(elapsed / state.interval - 1) < 0.15 else 2.5):
        return False
    _send_overdue(state, state.peak_at, now)
    state.background = _background(state, state.peak_at, activity)
    send(state, state.peak_at, state.peak_time, now, False)
    return True


@helper
def _score(state: State, peak: int) -> float:
    """Roughly the log odds that a peak is a beat."""
    height, position = state.heights[peak], state.positions[peak]
    elapsed = position - state.last_at
    phase = elapsed / state.interval
    background = _background(state, position, state.activity_before[peak])
    size = math.log(height / state.level)
    noisy = min(1.0, 6 * background / state.level)
    on_time = math.exp(-0.5 * ((phase - max(1, round(phase))) / (0.04 + state.irregularity)) ** 2)
    alike = state.likenesses[peak]
    cues = (
        1.0,
        min(size, 0.0),
        min(math.log(height / background), 3.2),
        min(max(math.log(height / _clutter(state, position)), -1.0), 1.5),
        max(0.0, alike - 0.5) * 2,
        max(0.0, alike - 0.85) / 0.15,
        max(0.0, 0.85 - phase) * noisy,
        max(0.0, 1 - elapsed / (2.1 * state.refractory)),
        on_time / (1 + 8 * state.irregularity),
        min(max(math.log(state.breadths[peak] / state.breadth), -2.0), 0.7),
        state.steps[peak] ** 2,
        max(size - 0.7, 0.0),
        max(0.0, 0.85 - phase),
    )
    score = 0.0
    for k in range(CUES):
        state.cues[peak, k] = cues[k]
        score += state.weights[k] * cues[k]
    return score


@helper
def judge(state: State, peak: int, now: float) -> None:
    """Send a likely peak, let an ambiguous one wait for a better, and keep a doubtful one for looking back."""
    position = state.positions[peak]
    if position - state.last_at < state.refractory:
        return
    if state.heights[peak] < 0.06 * state.level:
        return
    score = _score(state, peak)
    if (state.broken or state.trust < FULL_TRUST / 3) and state.likenesses[peak] < 0.8:
        return
    if state.best >= 0 and score <= state.best_score:
        return
    if score > state.tune[1]:
        _accept(state, peak, now, False)
    elif score > state.tune[0]:
        state.best, state.best_score = peak, score
        state.due_at = position + 1.5 * state.refractory
    elif score > state.tune[2] and (state.spare < 0 or score > state.spare_score):
        if position - state.last_at > 0.5 * state.interval:
            state.spare, state.spare_score = peak, score


@helper
def on_due(state: State, at: int, now: float) -> None:
    """Act on the passing of time: a wait is over, a beat is overdue, or the heart has been silent for too long."""
    if state.best >= 0:
        _accept(state, state.best, now, True)
        return
    if at - state.last_at > 2 * state.longest:
        state.locked = 0
        state.spare = -1
    elif state.spare >= 0 and not state.peak_open and at - state.last_at > 1.6 * state.interval:
        if at - state.positions[state.spare] > 0.5 * state.interval:
            _accept(state, state.spare, now, True)
    state.due_at = at + state.reach


@helper
def _send_overdue(state: State, position: float, now: float) -> None:
    """Before a beat is sent, look back for one that would fill a hole in the rhythm."""
    peak = state.best if state.best >= 0 else state.spare
    if peak < 0 or position - state.last_at < 1.5 * state.interval:
        return
    if position - state.positions[peak] > max(0.55 * state.interval, 1.5 * state.refractory):
        send(state, state.positions[peak], state.moments[peak], now, True)
        learn(state, peak)


@helper
def _accept(state: State, peak: int, now: float, late: bool) -> None:
    state.best = -1
    if peak != state.spare:
        _send_overdue(state, state.positions[peak], now)
    state.background = _background(state, state.positions[peak], state.activity_before[peak])
    send(state, state.positions[peak], state.moments[peak], now, late)
    learn(state, peak)


@helper
def send(state: State, position: float, time: float, now: float, late: bool) -> None:
    """Put a beat in the outbox, and follow the rhythm."""
    elapsed = position - state.last_at
    unbroken = state.locked and not state.broken
    state.best = state.spare = -1
    if time > state.last_time:  # else the source's clock has stepped back
        row = state.sent
        state.outbox[row, 0], state.outbox[row, 1], state.outbox[row, 2] = time, now, late
        state.outbox[row, 3] = time - state.last_time if unbroken else 0.0
        state.sent += 1
        state.last_time = time
    if unbroken:
        change = min(max(elapsed / state.interval - 1, -0.3), 0.3)
        state.irregularity += 0.1 * (abs(change) - state.irregularity)
        state.interval = min(max(state.interval * (1 + 0.25 * change), state.refractory), state.longest)
    state.last_at = position
    state.broken = 0


@helper
def learn(state: State, peak: int) -> None:
    """Take a beat's height and shape into what is expected of the next."""
    height = state.heights[peak]
    state.cues[peak, 0] = -1
    state.last_activity = state.activity_after[peak]
    state.level *= min(max(height / state.level, 0.5), 1.5) ** 0.15
    state.breadth *= min(max(state.breadths[peak] / state.breadth, 0.5), 1.5) ** 0.15

    prominence = math.log(height / state.background / 7)
    evidence = 5 * max(state.likenesses[peak] - 0.85, -0.2) + 1.5 * min(max(prominence, -0.7), 0.7)
    state.trust = min(state.trust + evidence + state.tune[6], FULL_TRUST)
    if state.trust < 0:
        state.locked = 0
        return

    nearest, rarest, closest = 0, 0, -1.0
    for slot in range(TEMPLATES):
        state.template_weights[slot] *= 0.985
        alike = correlation(state, peak, slot) + (0.03 if state.template_weights[slot] >= ESTABLISHED else 0.0)
        if alike > closest:
            nearest, closest = slot, alike
        if state.template_weights[slot] < state.template_weights[rarest]:
            rarest = slot
    if closest > 0.88:
        state.template_weights[nearest] += 1
        share = max(0.1, 1 / state.template_weights[nearest])
        for k in range(SHAPE):
            state.templates[nearest, k] += share * (state.shapes[peak, k] - state.templates[nearest, k])
        state.template_heights[nearest] *= min(max(height / state.template_heights[nearest], 0.5), 2.0) ** 0.2
    elif prominence > 0:
        set_template(state, rarest, peak, 1.0)


@helper
def set_template(state: State, slot: int, peak: int, weight: float) -> None:
    for k in range(SHAPE):
        state.templates[slot, k] = state.shapes[peak, k]
    state.template_heights[slot] = state.heights[peak]
    state.template_weights[slot] = weight
