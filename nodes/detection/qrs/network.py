"""Runs the two small networks that give a peak's log odds of being a beat."""

import numpy as np
from numba.extending import register_jitable

from pulsegate.nodes.detection.qrs import features
from pulsegate.nodes.detection.qrs.state import (
    FEATURES,
    HINDSIGHT,
    JUDGED,
    NARROW,
    OPTIONS,
    PROMPT,
    PROMPT_FEATURES,
    REVIEWED,
    WIDE,
    State,
    compiled,
)


@compiled
def judge(state: State, peak: int) -> float:
    """The odds of the newest peak, from what is known now."""
    features.describe(state, peak)
    for k in range(PROMPT_FEATURES, FEATURES):
        state.features[peak, k] = 0.0
    state.stages[peak], state.odds[peak] = JUDGED, _odds(state, PROMPT, peak)
    return state.odds[peak]


@compiled
def review(state: State, peak: int) -> float:
    """The odds of a peak that has been judged, in the light of what followed it."""
    features.describe_aftermath(state, peak)
    state.stages[peak], state.odds[peak] = REVIEWED, _odds(state, HINDSIGHT, peak)
    return state.odds[peak]


@register_jitable(**OPTIONS, fastmath={"reassoc", "contract"})  # so that sums use vector instructions
def _odds(state: State, network: int, peak: int) -> float:
    zero = np.float32(0)
    for unit in range(WIDE):
        total = state.wide_bias[network, unit]
        for k in range(FEATURES):
            total += state.wide[network, unit, k] * state.features[peak, k]
        state.wide_units[unit] = max(total, zero)
    odds = state.last_bias[network, 0]
    for unit in range(NARROW):
        total = state.narrow_bias[network, unit]
        for k in range(WIDE):
            total += state.narrow[network, unit, k] * state.wide_units[k]
        odds += state.last[network, 0, unit] * max(total, zero)
    return float(odds)
