"""Watches each sample for faults that need no template: missing values, a flat line, clipping and interference.

A stopped heart leaves the amplifier's noise floor, and a dead lead does not. The floor is measured as roughness, the
size of the third difference, which a filter's slow settling hardly has.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from pulsegate.nodes.species import Physiology

REASONS = ("", "no signal", "flat line", "clipping", "no activity", "interference")
SOUND, MISSING, FLAT, CLIPPED, FAINT, SWAMPED = range(6)

BLOCKS = 8  # in the species' longest interval
DEAD, LOUD = 0.01, 8.0  # times the usual roughness
STANDS_OUT = 3.5  # times the smallest recent swing of a block

_FLOATS = "decay high low previous quantum anchor highest lowest highest_before lowest_before"
_FLOATS += " slope bend roughness floor smoothing half_smooth smooth smooth_high smooth_low"
_INTEGERS = (
    "clip_length flat_length faint_length block_length seen repeats faint_for pinned dead_for loud_for swamped fault"
)
LAYOUT = np.dtype(
    [
        *((name, "f8") for name in _FLOATS.split()),
        *((name, "i8") for name in _INTEGERS.split()),
        ("swings", "f8", BLOCKS),
    ]
)


def new_state(rate: float, physiology: Physiology) -> np.ndarray:
    states = np.zeros(1, LAYOUT)
    state = states[0]
    state["decay"] = 1 / (rate * 2 * physiology.longest_interval)
    state["quantum"] = np.inf
    state["clip_length"] = max(3, round(0.02 * physiology.time_scale * rate))
    state["flat_length"] = max(4, round(physiology.resting_interval * rate))
    state["faint_length"] = max(4, round(physiology.longest_interval * rate))
    state["block_length"] = max(4, state["faint_length"] // BLOCKS)
    state["smoothing"] = 1 - math.exp(-2 * math.pi * 15 / (physiology.time_scale * rate))
    return states


@njit
def _end_block(state: Any) -> None:
    """Compare the block's roughness with the floor, which is about the lower quartile of the blocks so far."""
    roughness, floor = state.roughness, state.floor or state.roughness
    state.swings[state.seen // state.block_length % BLOCKS] = state.smooth_high - state.smooth_low
    state.roughness, state.smooth_high, state.smooth_low = 0.0, state.smooth, state.smooth
    state.dead_for = state.dead_for + 1 if roughness < DEAD * floor else 0
    state.loud_for = state.loud_for + 1 if roughness > LOUD * floor else 0
    smallest, largest = math.inf, 0.0
    for block in range(BLOCKS):
        smallest, largest = min(smallest, state.swings[block]), max(largest, state.swings[block])
    state.swamped = state.loud_for >= BLOCKS and largest < (1 + state.swamped) * STANDS_OUT * smallest
    if roughness > floor and not state.swamped:
        floor *= 1.02 if state.seen > 2 * state.faint_length else 1.2
    elif DEAD**2 * floor < roughness < floor:
        floor *= 0.94 if state.seen > 2 * state.faint_length else 0.6
    state.floor = floor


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
                state.half_smooth = state.smooth = state.smooth_high = state.smooth_low = value
                state.slope = state.bend = state.roughness = 0.0
                state.repeats = state.faint_for = state.pinned = state.dead_for = state.loud_for = state.swamped = 0
            if state.seen % state.faint_length == 0:
                state.highest_before, state.lowest_before = state.highest, state.lowest
                state.highest = state.lowest = value
            state.highest, state.lowest = max(state.highest, value), min(state.lowest, value)
            state.seen += 1
            slope, state.previous = value - state.previous, value
            step, bend = abs(slope), slope - state.slope
            state.roughness += abs(bend - state.bend)
            state.slope, state.bend = slope, bend
            if state.roughness >= DEAD * state.floor:
                state.dead_for = 0
            state.half_smooth += state.smoothing * (value - state.half_smooth)
            state.smooth += state.smoothing * (state.half_smooth - state.smooth)
            state.smooth_high, state.smooth_low = (
                max(state.smooth_high, state.smooth),
                min(state.smooth_low, state.smooth),
            )
            if state.seen % state.block_length == 0:
                _end_block(state)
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
            if abs(value - state.anchor) > 0.01 * swing:
                state.anchor, state.faint_for = value, 0
            state.faint_for += 1

            if state.pinned:
                fault = CLIPPED
            elif state.repeats >= state.flat_length or state.dead_for >= BLOCKS // 2:
                fault = FLAT
            elif state.faint_for >= state.faint_length:
                fault = FAINT
            elif state.swamped:
                fault = SWAMPED
        if fault != state.fault:
            state.fault = fault
            return index
    return -1
