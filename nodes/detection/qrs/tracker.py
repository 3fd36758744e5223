"""Decides which peaks are beats once the detector has locked on, and learns what the beats are like."""

import math

from numba import njit

from pulsegate.nodes.detection.qrs import outbox
from pulsegate.nodes.detection.qrs.state import EARLY_SHAPE, HISTORY, PEAKS, SHAPE, TEMPLATES, State

compiled = njit(error_model="numpy")

ESTABLISHED = 2.5  # the weight from which a template vouches for a peak
FAMILIAR = 0.9
FULL_TRUST = 6.0
PROMINENT = 7.0  # times the background: the height from which a beat stands clear of the noise
LIKELY, AMBIGUOUS, DOUBTFUL = 2.8, 0.0, -2.5  # the least score of each


@compiled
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


@compiled
def correlation(state: State, peak: int, slot: int) -> float:
    product, own = 0.0, 1e-12
    for k in range(SHAPE):
        product += state.shapes[peak, k] * state.templates[slot, k]
        own += state.templates[slot, k] ** 2
    return product / math.sqrt(own)


@compiled
def usual_template(state: State) -> int:
    usual = 0
    for slot in range(TEMPLATES):
        if state.template_weights[slot] > state.template_weights[usual]:
            usual = slot
    return usual


@compiled
def is_p_wave(state: State, peak: int) -> bool:
    """Whether a peak is more like what comes just before the beats than like a beat."""
    height = state.heights[peak]
    if not 0.4 * state.p_height < height < min(2 * state.p_height, 0.75 * state.level):
        return False
    as_p = as_qrs = 0.0
    usual = usual_template(state)
    power = p_power = qrs_power = 1e-12
    for k in range(EARLY_SHAPE):
        slope = state.shapes[peak, k]
        as_p += slope * state.p_shape[k]
        as_qrs += slope * state.templates[usual, k]
        power += slope**2
        p_power += state.p_shape[k] ** 2
        qrs_power += state.templates[usual, k] ** 2
    as_p, as_qrs = as_p / math.sqrt(power * p_power), as_qrs / math.sqrt(power * qrs_power)
    return p_power > 0.1 and as_p > 0.6 and as_qrs < max(as_p, 0.9)


@compiled
def _learn_p_wave(state: State, beat: int) -> None:
    tallest = -1
    for back in range(1, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        lead = (state.positions[beat] - state.positions[other]) / state.second
        if lead > 0.32:
            break
        if lead > 0.1 and not state.is_beat[other] and (tallest < 0 or state.heights[other] > state.heights[tallest]):
            tallest = other
    if tallest >= 0:
        ratio = state.heights[tallest] / state.p_height
        state.p_height *= min(max(ratio, 0.5), 2.0) ** 0.2
        for k in range(EARLY_SHAPE):
            state.p_shape[k] += 0.1 * (state.shapes[tallest, k] - state.p_shape[k])


@compiled
def _background(state: State, position: float, activity: float) -> float:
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


@compiled
def take_at_once(state: State, alike: float, now: float) -> bool:
    """Send the open peak as a beat without waiting for the rest of it, if nothing about it is in doubt."""
    elapsed = state.peak_at - state.last_at
    if alike < FAMILIAR or state.broken or state.trust < FULL_TRUST / 2 or state.peak_height < 0.45 * state.level:
        return False
    if elapsed < max(1.4 * state.refractory, 0.5 * min(state.interval, state.resting)):
        return False
    if state.best >= 0 and state.best_score > LIKELY:
        return False
    activity = state.activity[(round(state.peak_at) - state.settle) & (HISTORY - 1)]
    prominence = state.peak_height / _background(state, state.peak_at, activity)
    if prominence < 4 * (1 if abs(elapsed / state.interval - 1) < 0.15 else 2.5):
        return False
    _send_overdue(state, state.peak_at, now)
    state.background = _background(state, state.peak_at, activity)
    send(state, state.peak_at, state.peak_time, now, False, False)
    return True


@compiled
def _score(state: State, peak: int) -> float:
    """Roughly the log odds that a peak is a beat."""
    height, position = state.heights[peak], state.positions[peak]
    elapsed = position - state.last_at
    phase = elapsed / state.interval
    background = _background(state, position, state.activity_before[peak])
    size = math.log(height / state.level)
    noisy = min(1.0, 6 * background / state.level)
    on_time = math.exp(-0.5 * ((phase - (1 if phase < 1.5 else 2)) / (0.04 + state.irregularity)) ** 2)
    alike = state.likenesses[peak]
    # The weights are a logistic regression's, on the tuning half of MIT-BIH with and without added noise.
    return (
        -2.7
        + 0.9 * min(size, 0.0)
        - 1.6 * max(size - 0.7, 0.0)
        + 1.9 * min(max(math.log(state.breadths[peak] / state.breadth), -2.0), 0.7)
        + 0.8 * min(math.log(height / background), 3.2)
        + 1.0 * min(max(math.log(height / clutter(state, position)), -1.0), 1.5)
        + 3.8 * max(0.0, alike - 0.5)
        + 8.0 * max(0.0, alike - 0.85)
        + 0.5 * state.steps[peak] ** 2
        + 5.3 * on_time / (1 + 8 * state.irregularity)
        + (3.9 - 4.5 * noisy) * max(0.0, 0.85 - phase)  # early is ectopic in a clean signal, and suspect in a noisy one
        - 6.6 * max(0.0, 1 - elapsed / (2.1 * state.refractory))  # where the T wave lies
    )


@compiled
def judge(state: State, peak: int, now: float) -> None:
    """Send a likely peak, let an ambiguous one wait for a better, and keep a doubtful one for looking back."""
    position = state.positions[peak]
    elapsed = position - state.last_at
    if elapsed < state.refractory or state.heights[peak] < 0.06 * state.level:
        return
    score = _score(state, peak)
    if (state.broken or state.trust < FULL_TRUST / 3) and state.likenesses[peak] < 0.8:
        return
    # Good timing alone must not carry a wave as small as a P wave.
    if state.heights[peak] < 0.2 * state.level and state.likenesses[peak] < 0.8:
        score = min(score, AMBIGUOUS) if state.heights[peak] > 2.5 * state.p_height else -math.inf
    if state.best >= 0 and score <= state.best_score:
        return
    if score > LIKELY:
        _accept(state, peak, now, False)
    elif score > AMBIGUOUS:
        state.best, state.best_score = peak, score
        state.due_at = position + 1.5 * state.refractory
    elif score > (DOUBTFUL if state.spare < 0 else state.spare_score) and elapsed > 0.5 * state.interval:
        state.spare, state.spare_score = peak, score


@compiled
def on_due(state: State, at: int, now: float) -> None:
    """Act on the passing of time: a wait is over, a beat is overdue, or the heart has been silent for too long."""
    if state.best >= 0:
        _accept(state, state.best, now, True)
        return
    if at - state.last_at > 2 * state.longest:
        state.locked = 0
        state.spare = -1
    elif state.spare >= 0 and not state.peak_open:
        overdue = at - state.last_at > 1.6 * state.interval
        if overdue and at - state.positions[state.spare] > 0.5 * state.interval:
            _accept(state, state.spare, now, True)
    state.due_at = at + state.settle


@compiled
def _send_overdue(state: State, position: float, now: float) -> None:
    """Before a beat is sent, look back for one that would fill a hole in the rhythm."""
    peak = state.best if state.best >= 0 else state.spare
    if peak < 0 or position - state.last_at < 1.5 * state.interval:
        return
    if position - state.positions[peak] > max(0.55 * state.interval, 1.5 * state.refractory):
        _take(state, peak, now, True)


@compiled
def _accept(state: State, peak: int, now: float, late: bool) -> None:
    state.best = -1
    if peak != state.spare:
        _send_overdue(state, state.positions[peak], now)
    state.background = _background(state, state.positions[peak], state.activity_before[peak])
    _take(state, peak, now, late)


@compiled
def _take(state: State, peak: int, now: float, late: bool) -> None:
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

    _learn_p_wave(state, peak)
    _learn_shape(state, peak, height > PROMINENT * state.background)


@compiled
def _evidence(state: State, peak: int) -> float:
    """How much a beat speaks for a heart that is still there, or, below zero, for noise."""
    prominence = math.log(state.heights[peak] / state.background / PROMINENT)
    evidence = 0.2 + 5 * max(state.likenesses[peak] - 0.85, -0.2) + 1.5 * min(max(prominence, -0.7), 0.7)
    return evidence - 2 * max(0.0, state.steps[peak] - 0.3)


@compiled
def _learn_shape(state: State, peak: int, clear: bool) -> None:
    """Move the nearest template towards a beat, or give a clear beat of a new kind the rarest template's place."""
    height = state.heights[peak]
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
    elif clear:
        set_template(state, rarest, peak, 1.0)


@compiled
def set_template(state: State, slot: int, peak: int, weight: float) -> None:
    for k in range(SHAPE):
        state.templates[slot, k] = state.shapes[peak, k]
    state.template_heights[slot] = state.heights[peak]
    state.template_weights[slot] = weight
