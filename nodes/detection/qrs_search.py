"""Finds a heart among the recent peaks: at the start, after noise, and when the signal's size has jumped.

Noise has tall peaks too. What it lacks is a chain of them that are alike, stand clear of all between, and keep time.
"""

import math

from pulsegate.nodes.detection import qrs_tracker as tracker
from pulsegate.nodes.detection.qrs_state import PEAKS, SHAPE, TEMPLATES, State

helper = tracker.helper


@helper
def try_to_lock(state: State, peak: int, now: float) -> None:
    """Lock on if the newest peak ends a convincing chain, and send the chain's beats."""
    height = state.heights[peak]
    if state.steps[peak] > 0.9 or height < 2.5 * state.running:
        return
    usual = tracker.usual_template(state)
    remembered = state.level > 0
    familiar = remembered and tracker.correlation(state, peak, usual) > 0.9
    sharpness = height / state.breadths[peak]
    if remembered and height < 0.5 * state.level:
        # P waves go on when the ventricles pause, and make a perfect chain. They are blunter than a QRS.
        familiar = familiar and sharpness > 0.8 * state.level / state.breadth
        if not familiar and (sharpness < 0.75 or state.locked):
            return
    elif state.locked and not familiar:
        return
    length, background = _chain(
        state, peak, state.tune[3] - (state.tune[7] + 3.0 if familiar else 0.0), 2 if familiar else 3
    )
    if not length:
        return
    oldest = state.chain[length - 1]
    if state.locked and height < state.level and state.last_at > state.positions[oldest] + state.refractory:
        if state.cues[peak, 0] >= 0:
            return

    if familiar:
        ratio = height / state.template_heights[usual]
        for slot in range(TEMPLATES):
            state.template_heights[slot] *= ratio
    else:
        for slot in range(TEMPLATES):
            state.template_weights[slot] = 0.0
        tracker.set_template(state, 0, peak, tracker.ESTABLISHED + 1)
    state.locked = 0
    for link in range(length - 1, -1, -1):
        beat = state.chain[link]
        state.cues[beat, 0] = -1
        if state.positions[beat] - state.last_at > state.refractory:
            tracker.send(state, state.positions[beat], state.moments[beat], now, link > 0)
            state.locked = 1
    state.locked = 1
    state.best = state.spare = -1
    state.level, state.breadth, state.background = height, state.breadths[peak], background
    state.interval = min((state.positions[peak] - state.positions[oldest]) / (length - 1), state.longest)
    state.irregularity = 0.1
    state.trust = tracker.FULL_TRUST / 2
    state.last_activity = state.activity_after[peak]


@helper
def _chain(state: State, peak: int, needed: float, shortest: int) -> tuple[int, float]:
    """Put peaks like this one into `state.chain`, newest first. Returns how many there are, or 0 if they are too
    little evidence of a heart, and the mean bend between the newest two."""
    height = state.heights[peak]
    state.chain[0] = later = peak
    length, convincing = 1, 0
    evidence = rival = later_interval = newest_background = 0.0
    for back in range(2, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        interval = state.positions[later] - state.positions[other]
        if interval > 1.5 * state.longest or state.positions[peak] - state.positions[other] > 5 * state.longest:
            break
        ratio = state.heights[other] / height
        alike = 0.0
        if 0.6 < ratio < 1.67:
            for k in range(SHAPE):
                alike += state.shapes[peak, k] * state.shapes[other, k]
        if alike < 0.8 or interval < 1.2 * state.refractory:
            if interval > 0.12 * state.second:
                rival = max(rival, ratio)
            continue
        span = max(interval - 2 * state.settle, 1.0)
        background = max((state.activity_before[later] - state.activity_after[other]) / span, 1e-3 * height)
        if length == 1:
            newest_background = background
        link = -math.log(1.02 - alike) - 1.7 - 2 * abs(math.log(ratio))
        link += 1.5 * math.log(min(height / background, 25.0) / 8) - 3 * min(max(rival - 0.45, 0.0), 1.5)
        if later_interval:
            link += max(2.0 - 10 * abs(math.log(interval / later_interval)), -0.5)
        if convincing and link < 1:
            break
        evidence += link
        state.chain[length] = later = other
        length += 1
        rival, later_interval = 0.0, interval
        if convincing or (evidence >= needed and length >= shortest):
            convincing = length
        elif evidence < -2:
            break
    return convincing, newest_background
