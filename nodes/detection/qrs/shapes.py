"""The shapes that the detector has learnt, of beats and of the P wave, and how like them a peak is."""

import math

from pulsegate.nodes.detection.qrs.state import EARLY_SHAPE, PEAKS, SHAPE, TEMPLATES, State, compiled

ESTABLISHED = 2.5  # the weight from which a template vouches for a peak
FAMILIAR = 0.9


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
def nearest_template(state: State, peak: int) -> tuple[int, float]:
    nearest, closest = 0, 0.0
    for slot in range(TEMPLATES):
        if state.template_weights[slot] >= ESTABLISHED:
            alike = correlation(state, peak, slot)
            if alike > closest:
                nearest, closest = slot, alike
    return nearest, closest


@compiled
def resemblance(state: State, peak: int, other: int) -> float:
    """Correlation of two filed peaks."""
    product = 0.0
    for k in range(SHAPE):
        product += state.shapes[peak, k] * state.shapes[other, k]
    return product


@compiled
def as_p_and_qrs(state: State, peak: int) -> tuple[float, float]:
    """Correlation of a peak's start with the P wave's (0 if no one shape comes before the beats), and a beat's."""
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
    return as_p / math.sqrt(power * p_power) if p_power > 0.1 else 0.0, as_qrs / math.sqrt(power * qrs_power)


@compiled
def is_p_wave(state: State, peak: int) -> bool:
    """Whether the newest peak is more like what comes just before the beats than like a beat."""
    height = state.heights[peak]
    if not 0.4 * state.p_height < height < 2 * state.p_height:
        return False
    as_p, as_qrs = as_p_and_qrs(state, peak)
    if height < 0.75 * state.level and as_p > 0.6 and as_qrs < max(as_p, 0.9):
        return True
    return as_tall_p_wave(state, height, SHAPE) > max(FAMILIAR, state.likenesses[peak])


@compiled
def as_tall_p_wave(state: State, height: float, length: int) -> float:
    """Correlation of `state.shape` with a P wave that its height does not tell from a beat. 0 if there is none."""
    if state.p_height < 0.5 * state.level or not 0.5 * state.p_height < height < 2 * state.p_height:
        return 0.0
    product, power, p_power = 0.0, 1e-300, 1e-12
    for k in range(length):
        product += state.shape[k] * state.p_shape[k]
        power += state.shape[k] ** 2
        p_power += state.p_shape[k] ** 2
    return product / math.sqrt(power * p_power) if p_power > 0.1 else 0.0


@compiled
def learn_p_wave(state: State, beat: int) -> None:
    tallest = -1
    for back in range(1, min(state.peaks, PEAKS) + 1):
        other = (state.peaks - back) & (PEAKS - 1)
        lead = (state.positions[beat] - state.positions[other]) / state.second
        if lead > 0.32:
            break
        if lead > 0.1 and not state.is_beat[other] and (tallest < 0 or state.heights[other] > state.heights[tallest]):
            tallest = other
    if tallest >= 0:
        state.p_waves += 1
        share = max(0.1, 1 / (state.p_waves + 2))
        state.p_height *= min(max(state.heights[tallest] / state.p_height, 0.5), 2.0 + 8 / state.p_waves) ** (2 * share)
        for k in range(SHAPE):
            state.p_shape[k] += share * (state.shapes[tallest, k] - state.p_shape[k])


@compiled
def learn_shape(state: State, peak: int, clear: bool) -> None:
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
