"""Reads the smoothed signal at and between its samples."""

import math

from pulsegate.nodes.detection.qrs.state import SHAPE, WRAP, State, compiled


@compiled
def smooth_at(state: State, position: float) -> float:
    """Beyond the newest sample, its value."""
    position = min(position, state.count)
    whole = math.floor(position)
    low = state.smooth[whole & WRAP]
    return low + (position - whole) * (state.smooth[(whole + 1) & WRAP] - low)


@compiled
def read_shape(state: State, position: float, length: int) -> None:
    """Slopes around a peak. Unlike the values themselves, they hardly feel a wandering baseline."""
    spacing = state.reach / 3
    start = position - SHAPE // 2 * spacing
    previous = smooth_at(state, start)
    for k in range(length):
        value = smooth_at(state, start + (k + 1) * spacing)
        state.shape[k] = value - previous
        previous = value


@compiled
def sign_at(state: State, at: int) -> float:
    """Whether the signal bends over a top (1) or through a trough (-1)."""
    sides = (state.smooth[(at - state.reach) & WRAP] + state.smooth[(at + state.reach) & WRAP]) / 2
    return 1.0 if state.smooth[at & WRAP] > sides else -1.0


@compiled
def summit_near(state: State, at: int) -> float:
    """Where the signal itself peaks near a peak of the bend, to a fraction of a sample."""
    sign, top = sign_at(state, at), at
    for k in range(at - state.reach // 2, at + state.reach // 2 + 1):
        if sign * state.smooth[k & WRAP] > sign * state.smooth[top & WRAP]:
            top = k
    return summit_at(state, top, sign)


@compiled
def summit_at(state: State, top: int, sign: float) -> float:
    before, after = state.smooth[(top - 1) & WRAP], state.smooth[(top + 1) & WRAP]
    return top + vertex(sign * before, sign * state.smooth[top & WRAP], sign * after)


@compiled
def time_at(state: State, position: float) -> float:
    """With the low-pass's lag taken out."""
    whole = round(position)
    return state.times[whole & WRAP] + (position - whole - state.lag) / state.rate


@compiled
def vertex(before: float, top: float, after: float) -> float:
    curvature = 2 * top - before - after
    return min(max((after - before) / (2 * curvature), -0.5), 0.5) if curvature > 0 else 0.0
