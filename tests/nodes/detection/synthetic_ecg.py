"""ECGs made of bell-shaped waves, whose beat times are known exactly."""

import numpy as np

from pulsegate import Event
from pulsegate.nodes.species import PHYSIOLOGY

# Each wave's time from the R peak, width and height, for a human.
P_WAVE = [(-0.16, 0.022, 0.15)]
QRS_AND_T = [(-0.028, 0.008, -0.1), (0.0, 0.01, 1.0), (0.028, 0.009, -0.22), (0.26, 0.05, 0.3)]
NORMAL = P_WAVE + QRS_AND_T
VENTRICULAR = [(0.0, 0.028, -1.3), (0.07, 0.025, 0.3), (0.27, 0.06, 0.45)]


def rhythm(duration, species="human", interval=None, variation=0.04, seed=0):
    """Beat times with some sinus arrhythmia."""
    interval = interval or PHYSIOLOGY[species].resting_interval
    count = np.arange(int(2 * duration / interval))
    swing = np.sin(count * 1.3) + 0.5 * np.random.default_rng(seed).normal(size=len(count))
    times = np.cumsum(interval * (1 + variation * swing)) - interval / 2
    return times[times < duration - interval / 2]


def draw(beats, duration, rate, waves=NORMAL, species="human", noise=0.005, seed=0):
    scale = PHYSIOLOGY[species].time_scale
    times = np.arange(round(duration * rate)) / rate
    ecg = noise * np.random.default_rng(seed).normal(size=len(times))
    for beat in beats:
        near = slice(*np.searchsorted(times, [beat - 0.4 * scale, beat + 0.6 * scale]))
        for offset, width, height in waves:
            ecg[near] += height * np.exp(-0.5 * ((times[near] - beat - offset * scale) / (width * scale)) ** 2)
    return ecg


def beat_events(times, wait=0.035):
    """What a perfect detector would send."""
    intervals = [None, *np.diff(times).tolist()]
    return [
        Event("beat", float(time), float(time + wait), {"late": False, "interval": interval, "signal": "ecg"})
        for time, interval in zip(times, intervals, strict=True)
    ]
