"""Finds a heart among the recent peaks: at the start, after noise, and when the signal's size has jumped.

Noise has tall peaks too. What it lacks is a chain of them that are alike, stand clear of all between, and keep time.
"""

import math

from pulsegate.nodes.detection.qrs import tracker
from pulsegate.nodes.detection.qrs.state import PEAKS, SHAPE, TEMPLATES, State

compiled = tracker.compiled

EVIDENCE_NEEDED = 6.5  # three clean, regular beats give about 9


@compiled
def try_to_lock(state: State, peak: int, now: float) -> None:
    """Lock on if the newest peak ends a convincing chain, and send the chain's beats."""
    height = state.heights[peak]
    if state.steps[peak] > 0.9 or height < 2.5 * state.running:
        return
    slot, alike = _nearest_template(state, peak)
    familiar = alike > tracker.FAMILIAR
    sharpness = height / state.breadths[peak]
    if height < 0.5 * state.level and state.likenesses[peak] < 0.9:
        # P waves go on when the ventricles pause, and make a perfect chain. They are blunter than a QRS.
        familiar = familiar and sharpness > 0.85 * state.level / state.breadth
        if not familiar and sharpness < 0.8 and height < max(0.2 * state.level, 1.3 * state.p_height):
            return
    if state.locked and (not familiar or 0.5 < height / state.template_heights[slot] < 2):
        return
    credit = min(3 + 40 * (alike - 0.9), 6.0) if familiar else 0.0
    length, background = _chain(state, peak, EVIDENCE_NEEDED - credit, 2 if familiar else 3)
    if not length:
        if not state.locked:
            _resume(state, peak, now)
        return
    oldest = state.chain[length - 1]

    if familiar:
        ratio = height / state.template_heights[slot]
        state.p_height *= ratio
        for other in range(TEMPLATES):
            state.template_heights[other] *= ratio
    else:
        for other in range(TEMPLATES):
            state.template_weights[other] = 0.0
        tracker.set_template(state, 0, peak, tracker.ESTABLISHED + 1)
        state.p_height = 0.1 * height
    state.locked = 0
    for link in range(length - 1, -1, -1):
        beat = state.chain[link]
        state.is_beat[beat] = 1
        if state.positions[beat] - state.last_at > state.refractory:
            tracker.send(state, state.positions[beat], state.moments[beat], now, link > 0, False)
            state.locked = 1
    state.locked = 1
    state.best = state.spare = -1
    state.level, state.breadth, state.background = height, state.breadths[peak], background
    state.interval = min((state.positions[peak] - state.positions[oldest]) / (length - 1), state.longest)
    state.irregularity, state.overshadowed, state.last_height = 0.1, 0.0, math.inf
    state.trust = tracker.FULL_TRUST / 2
    state.last_activity = state.activity_after[peak]


@compiled
def _nearest_template(state: State, peak: int) -> tuple[int, float]:
    nearest, closest = 0, 0.0
    for slot in range(TEMPLATES):
        if state.template_weights[slot] >= tracker.ESTABLISHED:
            alike = tracker.correlation(state, peak, slot)
            if alike > closest:
                nearest, closest = slot, alike
    return nearest, closest


@compiled
def _resume(state: State, peak: int, now: float) -> None:
    """Take up the old lock on one peak that is unmistakably the same heart's, and stands alone."""
    position, height = state.positions[peak], state.heights[peak]
    if state.likenesses[peak] < 0.95 or height < 2.5 * tracker.clutter(state, position):
        return
    if height < 4 * state.running or min(position - state.blind_until, position - state.last_at) < state.refractory:
        return
    tracker.send(state, position, state.moments[peak], now, True, False)
    state.locked = state.is_beat[peak] = 1
    state.trust = tracker.FULL_TRUST / 4
    state.last_activity = state.activity_after[peak]


@compiled
def _chain(state: State, peak: int, needed: float, shortest: int) -> tuple[int, float]:
    """Put peaks like this one into `state.chain`, newest first.

    Returns their number (0 if they are too little evidence of a heart) and the mean bend between the newest two.
    """
    height = state.heights[peak]
    state.chain[0] = later = peak
    length, convincing = 1, 0
    evidence = later_interval = newest_background = 0.0
    for back in range(2, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        interval = state.positions[later] - state.positions[other]
        if interval > 1.5 * state.longest or state.positions[peak] - state.positions[other] > 5 * state.longest:
            break
        ratio = state.heights[other] / height
        alike = 0.0
        if 0.6 < ratio < 1.67 and not state.is_artifact[other]:
            for k in range(SHAPE):
                alike += state.shapes[peak, k] * state.shapes[other, k]
        if alike < 0.8 or interval < 1.2 * state.refractory:
            continue
        span = max(interval - 2 * state.settle, 1.0)
        background = max((state.activity_before[later] - state.activity_after[other]) / span, 1e-3 * height)
        if length == 1:
            newest_background = background
        link = -math.log(1.02 - alike) - 2.2 - 2 * abs(math.log(ratio))
        link += 1.5 * math.log(min(height / background, 40.0) / 12) - _rivalry(state, other, later, height)
        # Electrode motion steps more than a QRS does. Paced beats step too, but they repeat almost exactly.
        link -= min(1.0, 60 * (1 - alike)) * 9 * max(0.0, (state.steps[other] + state.steps[later]) / 2 - 0.2)
        if later_interval:
            link += max(2.0 - 12 * abs(math.log(interval / later_interval)), -0.5)
        if convincing and link < 1:
            break
        evidence += link
        state.chain[length] = later = other
        length += 1
        later_interval = interval
        if convincing or (evidence >= needed and length >= shortest):
            convincing = length
        elif evidence < -2:
            break
    return convincing, newest_background


@compiled
def _rivalry(state: State, earlier: int, later: int, height: float) -> float:
    """Evidence against a link, from the peaks between its ends."""
    tallest = as_p_wave = 0.0
    for ahead in range(1, (later - earlier) & (PEAKS - 1)):
        rival = (earlier + ahead) & (PEAKS - 1)
        ratio = state.heights[rival] / height
        since = (state.positions[rival] - state.positions[earlier]) / state.second
        until = (state.positions[later] - state.positions[rival]) / state.second
        if ratio > 1.2 or (since > 0.16 and until > 0.12):  # a nearer, smaller one is part of a wide complex
            tallest = max(tallest, ratio)
        sharper = state.heights[rival] / state.breadths[rival] > 0.8 * state.heights[earlier] / state.breadths[earlier]
        if ratio > 0.7 and sharper and 0.12 < since < 0.24:
            as_p_wave = 3.0  # what comes just before another peak as tall and sharp is more likely the P wave
    return 3 * min(max(tallest - 0.45, 0.0), 1.5) + as_p_wave
