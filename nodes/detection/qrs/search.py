"""Finds a heart among the recent peaks: at the start, after noise, and when the signal's size has jumped.

Noise has tall peaks too. What it lacks is a chain of them that are alike, stand clear of all between, and keep time.
A small, varying or irregular heart may lack that too, and is found by a longer run of peaks that the network believes.
"""

import math

from pulsegate.nodes.detection.qrs import features, shapes, tracker
from pulsegate.nodes.detection.qrs.state import PEAKS, REVIEWED, SPIKE, TEMPLATES, State, compiled

EVIDENCE_NEEDED = 6.5  # three clean, regular beats give about 9

# Log odds.
DISBELIEVED = -2.0  # a chain of a new shape whose peaks average less is of P waves, T waves or artifacts
NOTABLE, MOST_OF_ONE = -1.5, 6.0  # a peak adds to a run its odds above the first, up to the second
RIVAL = 1.0  # the cost of a notable peak that is too near a better one to be a beat, as in fibrillation
DECAY = 1.3  # the cost of each second, since noise gives notable peaks now and then
RUN_NEEDED, RUN_TO_RETURN = 14.5, 9.0  # for a new heart, and for a remembered one. Recorded noise reaches 12


@compiled
def try_chain(state: State, peak: int, now: float) -> None:
    """Lock on if the newest peak ends a convincing chain."""
    height = state.heights[peak]
    if state.steps[peak] > 0.9 or height < 2.5 * state.running:
        return
    slot, alike = _remembered(state, peak)
    familiar = slot >= 0
    if not familiar and (state.locked or _could_be_p_wave(state, peak)):
        return
    if state.locked and 0.5 < height / state.template_heights[slot] < 2:
        return
    credit = min(3 + 40 * (alike - 0.9), 6.0) if familiar else 0.0
    length = _chain(state, peak, EVIDENCE_NEEDED - credit, 2 if familiar else 3)
    if not length:
        if not state.locked:
            _resume(state, peak, now)
    elif familiar or not _is_disbelieved(state, length):
        _lock(state, peak, slot, length, now)


@compiled
def try_run(state: State, peak: int, now: float) -> None:
    """Lock on if a peak that has just had its second look ends a run of probable beats, some of which are alike."""
    if state.odds[peak] < 0 or not _stands_out(state, peak):
        return
    length = count = 0
    evidence, most, later = 0.0, 0.0, state.positions[peak]
    for back in range((state.peaks - peak) & (PEAKS - 1), min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        position = state.positions[other]
        if later - position > state.longest or state.positions[peak] - position > 4.5 * state.longest:
            break
        if position - state.last_at < state.refractory:
            break
        odds = state.odds[other]
        if odds > NOTABLE and _stands_out(state, other):
            evidence += min(odds - NOTABLE, MOST_OF_ONE) - DECAY * (later - position) / state.second
            later = position
            if odds > -0.5:
                state.chain[count] = other
                count += 1
                if evidence > most:
                    length, most = count, evidence
        elif odds > NOTABLE and odds > _best_near(state, other, 0.13 * state.second):
            evidence -= RIVAL
    typical = _typical(state, length) if most > RUN_TO_RETURN else -1
    if typical >= 0:
        slot = _remembered(state, typical)[0]
        if slot >= 0 or (most > RUN_NEEDED and not _could_be_p_wave(state, typical)):
            _lock(state, typical, slot, length, now)


@compiled
def _is_small(state: State, peak: int) -> bool:
    return state.heights[peak] < 0.5 * state.level and state.likenesses[peak] < 0.9


@compiled
def _remembered(state: State, peak: int) -> tuple[int, float]:
    """The template that a peak fits at any size, or -1, and their correlation."""
    slot, alike = shapes.nearest_template(state, peak)
    blunt = _is_small(state, peak) and state.heights[peak] / state.breadths[peak] <= 0.85 * state.level / state.breadth
    return slot if alike > shapes.FAMILIAR and not blunt else -1, alike


@compiled
def _could_be_p_wave(state: State, peak: int) -> bool:
    """P waves go on when the ventricles pause, and make a perfect chain. They are blunter than a QRS."""
    height = state.heights[peak]
    blunt = height < 0.8 * state.breadths[peak]
    return _is_small(state, peak) and blunt and height < max(0.2 * state.level, 1.3 * state.p_height)


@compiled
def _is_disbelieved(state: State, length: int) -> bool:
    total, count = 0.0, 0
    for link in range(length):
        peak = state.chain[link]
        if state.stages[peak] == REVIEWED:
            total += state.odds[peak]
            count += 1
            if state.odds[peak] < 0 and _best_near(state, peak, 0.3 * state.second) > 0:
                return True
    return total < DISBELIEVED * count


@compiled
def _best_near(state: State, peak: int, reach: float) -> float:
    """The highest odds of the other peaks within `reach` of this one."""
    best = -math.inf
    for back in range(1, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        lead = state.positions[peak] - state.positions[other]
        if lead > reach:
            break
        if lead > -reach and other != peak:
            best = max(best, state.odds[other])
    return best


@compiled
def _stands_out(state: State, peak: int) -> bool:
    if state.stages[peak] != REVIEWED or state.flaws[peak] == SPIKE:
        return False
    return state.odds[peak] > _best_near(state, peak, tracker.APART * state.refractory)


@compiled
def _typical(state: State, length: int) -> int:
    """The peak of a run that the others are most like, or -1 if none is like two of them."""
    typical, most = -1, 0.0
    for link in range(length):
        peak, total, twins = state.chain[link], 0.0, 0
        for other in range(length):
            alike = shapes.resemblance(state, peak, state.chain[other])
            if other != link and alike > 0.7 and 0.5 < state.heights[state.chain[other]] / state.heights[peak] < 2:
                total += alike - 0.6
                twins += 1
        if twins >= 2 and total > most and (state.flaws[peak] or not state.is_suspect[peak]):
            typical, most = peak, total
    return typical


@compiled
def _lock(state: State, typical: int, slot: int, length: int, now: float) -> None:
    """Follow the heart whose beats are in `state.chain`, and send them. `slot` is its template, or -1 if it is new."""
    height, newest, previous = state.heights[typical], state.chain[0], state.chain[1]
    if slot >= 0:
        ratio = height / state.template_heights[slot]
        state.p_height *= ratio
        for other in range(TEMPLATES):
            state.template_heights[other] *= ratio
    else:
        for other in range(TEMPLATES):
            state.template_weights[other] = 0.0
        shapes.set_template(state, 0, typical, shapes.ESTABLISHED + 1)
        state.p_height, state.p_waves = 0.1 * height, 0
        state.lessons += 1
    state.level, state.breadth = height, state.breadths[typical]
    state.background = max(_mean_bend_between(state, previous, newest), 1e-3 * height)
    state.trust, state.onset_rise = tracker.FULL_TRUST / 2, math.inf
    span = state.positions[newest] - state.positions[state.chain[length - 1]]
    interval = min(span / (length - 1), state.longest)
    for link in range(length):
        state.is_beat[state.chain[link]] = 1
    state.locked = 0
    for back in range(_look_back(state, typical, length, interval), 0, -1):
        beat = (state.peaks - back) & (PEAKS - 1)
        if state.is_beat[beat] and state.positions[beat] - state.last_at > state.refractory:
            late = beat != newest or state.stages[beat] == REVIEWED
            tracker.send(state, state.positions[beat], state.moments[beat], now, late, False)
            state.locked = 1
            if slot < 0:
                shapes.learn_p_wave(state, beat)
    state.locked = 1
    state.best = state.spare = -1
    state.interval, state.irregularity, state.overshadowed, state.last_height = interval, 0.1, 0.0, math.inf
    state.last_activity = state.activity_after[newest]


@compiled
def _look_back(state: State, typical: int, length: int, interval: float) -> int:
    """Mark the beats among and before the chain's that it left out. Returns how many peaks back the first one is."""
    first, later, link = 1, state.chain[0], 0
    for back in range(1, min(state.peaks, PEAKS) + 1):
        peak = (state.peaks - back) & (PEAKS - 1)
        position = state.positions[peak]
        if link < length and peak == state.chain[link]:
            first, later, link = back, peak, link + 1
            continue
        lead = state.positions[later] - position
        if link == length and (lead > 2.5 * interval or position - state.last_at < state.refractory):
            break
        room = min(lead, position - state.positions[state.chain[link]] if link < length else math.inf)
        if room < tracker.APART * state.refractory or not _stands_out(state, peak):
            continue
        if link == length and _mean_bend_between(state, peak, later) > max(2 * state.background, 0.15 * state.level):
            break  # the noise that hid the heart
        # The network had not seen the later beats, so a likeness to them is news.
        twin = 0.6 < state.heights[peak] / state.heights[typical] < 1.67
        if state.odds[peak] + twin * 12 * max(0.0, shapes.resemblance(state, peak, typical) - 0.7) > 0:
            state.is_beat[peak] = 1
            first, later = back, peak
    return first


@compiled
def _mean_bend_between(state: State, earlier: int, later: int) -> float:
    span = max(state.positions[later] - state.positions[earlier] - 2 * state.settle, 1.0)
    return (state.activity_before[later] - state.activity_after[earlier]) / span


@compiled
def _resume(state: State, peak: int, now: float) -> None:
    """Take up the old lock on one peak that is unmistakably the same heart's, and stands alone."""
    position, height = state.positions[peak], state.heights[peak]
    if state.likenesses[peak] < 0.95 or height < 2.5 * features.clutter(state, position):
        return
    if height < 4 * state.running or min(position - state.blind_until, position - state.last_at) < state.refractory:
        return
    tracker.send(state, position, state.moments[peak], now, True, False)
    state.locked = state.is_beat[peak] = 1
    state.trust = tracker.FULL_TRUST / 4
    state.last_activity = state.activity_after[peak]


@compiled
def _chain(state: State, peak: int, needed: float, shortest: int) -> int:
    """Put peaks like this one into `state.chain`, newest first. Returns their number, or 0 if they prove too little."""
    height = state.heights[peak]
    state.chain[0] = later = peak
    length, convincing = 1, 0
    evidence = later_interval = 0.0
    for back in range(2, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        interval = state.positions[later] - state.positions[other]
        if interval > 1.5 * state.longest or state.positions[peak] - state.positions[other] > 5 * state.longest:
            break
        ratio = state.heights[other] / height
        alike = shapes.resemblance(state, peak, other) if 0.6 < ratio < 1.67 and not state.flaws[other] else 0.0
        if alike < 0.8 or interval < 1.2 * state.refractory:
            continue
        background = max(_mean_bend_between(state, other, later), 1e-3 * height)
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
    return convincing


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
