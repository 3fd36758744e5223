"""Designs second-order sections, in scipy's layout.

scipy.signal could, but importing it takes a second, which `check` and the start of every run would have to pay.
The tests hold these against it.
"""

import math

import numpy as np

from pulsegate.pipeline.streams import Array

Section = list[float]


def butterworth(order: int, cutoff: float, rate: float, high_pass: bool) -> list[Section]:
    k = math.tan(math.pi * cutoff / rate)
    sections = []
    for pair in range(order // 2):
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order))
        top = [1.0, -2.0, 1.0] if high_pass else [k * k, 2 * k * k, k * k]
        sections.append([*top, 1 + damping * k + k * k, 2 * (k * k - 1), 1 - damping * k + k * k])
    if order % 2:
        sections.append([*([1.0, -1.0] if high_pass else [k, k]), 0.0, k + 1, k - 1, 0.0])
    return [[value / section[3] for value in section] for section in sections]


def notch(frequency: float, width: float, rate: float) -> Section:
    gain = 1 / (1 + math.tan(math.pi * width / rate))
    middle = -2 * gain * math.cos(2 * math.pi * frequency / rate)
    return [gain, middle, gain, 1.0, middle, 2 * gain - 1]


def settled_state(sections: Array) -> Array:
    """The state after an endless input of 1."""
    state, level = np.empty((len(sections), 2)), 1.0
    for i, (b0, b1, b2, _, a1, a2) in enumerate(sections):
        output = level * (b0 + b1 + b2) / (1 + a1 + a2)
        state[i] = output - b0 * level, b2 * level - a2 * output
        level = output
    return state


def passband_delay(sections: Array, low: float, high: float, rate: float) -> float:
    """The median group delay between two frequencies, in seconds. A median is deaf to the edges and notches."""
    frequencies = low + (high - low) * (np.arange(257) + 0.382) / 257
    powers = np.exp(-2j * np.pi * np.outer(np.arange(3), frequencies) / rate)
    ramped = np.arange(3)[:, None] * powers
    with np.errstate(all="ignore"):
        top, bottom = ((part @ ramped / (part @ powers)).real for part in (sections[:, :3], sections[:, 3:]))
    return max(float(np.nanmedian((top - bottom).sum(axis=0))) / rate, 0.0)
