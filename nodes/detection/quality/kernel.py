"""Watches each sample for faults that need no template: missing values, a flat line and clipping."""

import numpy as np
from numba import njit

from pulsegate.nodes.species import Physiology

REASONS = ("", "no signal", "flat line", "clipping")
SOUND, MISSING, FLAT, CLIPPED = range(4)

_FLOATS = "decay high low previous quantum anchor highest lowest highest_before lowest_before"
_INTEGERS = "clip_length flat_length faint_length seen repeats faint_for pinned fault"
LAYOUT = np.dtype([*((name, "f8") for name in _FLOATS.split()), *((name, "i8") for name in _INTEGERS.split())])


def new_state(rate: float, physiology: Physiology) -> np.ndarray:
    states = np.zeros(1, LAYOUT)
    state = states[0]
    state["decay"] = 1 / (rate * 2 * physiology.longest_interval)
    state["quantum"] = np.inf
    state["clip_length"] = max(3, round(0.02 * physiology.time_scale * rate))
    state["flat_length"] = max(4, round(physiology.resting_interval * rate))
    state["faint_length"] = max(4, round(physiology.longest_interval * rate))
    return states


@njit(cache=True)
def next_change(states: np.ndarray, values: np.ndarray, start: int, end: int) -> int:
    """The index of the first sample in `values[start:end]` at which `fault` changes, or -1."""
    state = states[0]
    for index in range(start, end):
        value = values[index]
        fault = SOUND
        if not abs(value) < 1e100:
            fault, state.seen = MISSING, 0
        else:
            if not state.seen:
                state.high = state.low = state.anchor = state.previous = value
                state.highest = state.lowest = value
                state.repeats = state.faint_for = state.pinned = 0
            if state.seen % state.faint_length == 0:
                state.highest_before, state.lowest_before = state.highest, state.lowest
                state.highest = state.lowest = value
            state.highest, state.lowest = max(state.highest, value), min(state.lowest, value)
            state.seen += 1
            step, state.previous = abs(value - state.previous), value
            if step > 0:
                state.quantum = min(state.quantum, step)
                state.repeats = state.pinned = 0
            state.repeats += 1
            swing = state.high - state.low
            state.high = max(value, state.high - state.decay * swing)
            state.low = min(value, state.low + state.decay * swing)

            # A coarse converter also repeats a value on a rounded top, but it doesn't get there steeply.
            if state.repeats == state.clip_length and min(state.seen, index) > 2 * state.clip_length:
                approach = abs(value - values[index - state.clip_length - max(1, state.clip_length // 3)])
                top, bottom = max(state.highest, state.highest_before), min(state.lowest, state.lowest_before)
                at_limit = value >= top or value <= bottom
                state.pinned = at_limit and approach > max(16 * state.quantum, 0.02 * swing)
            # Behind a filter a flat line is never quite constant.
            if abs(value - state.anchor) > 0.01 * swing:
                state.anchor, state.faint_for = value, 0
            state.faint_for += 1

            if state.pinned:
                fault = CLIPPED
            elif state.repeats >= state.flat_length or state.faint_for >= state.faint_length:
                fault = FLAT
        if fault != state.fault:
            state.fault = fault
            return index
    return -1
