"""Finds the pulses that a source saw across the resistor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulsegate.hardware.stimulus import Array, Stimulus

FLAT_SAMPLES = 3  # a phase of fewer has no top to measure
_LEAST_SIGNAL_TO_NOISE = 8


@dataclass(frozen=True)
class Seen:
    times: Array  # of each pulse's leading edge
    levels: Array | None = None  # of each leading phase, from the baseline. Edges on a sync input have none
    period: float = 0.0  # of the samples
    until: float = np.inf  # when the recording ends
    widths: Array | None = None  # of each leading phase, at half of its level


def find_pulses(times: Array, values: Array, windows: Sequence[tuple[float, float]], stimulus: Stimulus) -> Seen:
    """`windows` are the stretches in which trains are expected. They set the threshold, which then holds everywhere."""
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    inside = [(times >= start) & (times < end) for start, end in windows]
    quiet = values[times < windows[0][0]] if windows else values[:0]
    if len(quiet) < 2 or not any(part.any() for part in inside):
        return Seen(np.empty(0), np.empty(0))
    period = float(np.median(np.diff(times)))
    values = values - np.median(quiet)
    # A converter with no noise still flips by one step.
    steps = np.diff(np.unique(quiet))
    noise = max(float(quiet.std()), steps.min() / 4 if len(steps) else 0.0)
    height = np.median([np.abs(values[part]).max() for part in inside if part.any()])
    # Low enough for a leading phase that is the weaker one.
    share = 0.5 * min(stimulus.ratio, 1.0)
    threshold = max(share * height, _LEAST_SIGNAL_TO_NOISE * noise)
    span = stimulus.span(stimulus.widest)
    apart = (span + stimulus.shortest_interval) / 2 if len(stimulus.pulses.onsets) > 1 else 2 * span + 0.01
    apart = min(apart, 2 * span + 0.01)  # so that pulses that come too fast are still counted
    above = np.flatnonzero(np.abs(values) > threshold)
    edges, levels, widths, place = [], [], [], 0
    while place < len(above):
        first = above[place]
        ahead = values[first : first + int(stimulus.period / period) + 1] * np.sign(values[first])
        top = values[first : first + int(np.append(ahead > threshold, False).argmin())]  # it may not be as reported
        level = float(np.median(top)) if len(top) >= FLAT_SAMPLES else float(values[first])
        before = max(first - 1, 0)
        edges.append(np.interp(0.5, values[[before, first]] / level, times[[before, first]]))
        levels.append(level)
        widths.append(period * np.sum(top / level > 0.5))
        place = max(int(np.searchsorted(times[above], times[first] + apart)), place + 1)
    return Seen(np.array(edges), np.array(levels), period, float(times[-1]), np.array(widths))
