"""What the simulated sensors pick up besides the body's signals."""

import math

import numpy as np

from pulsegate.nodes.acquisition.subject.settings import SubjectSettings
from pulsegate.pipeline.streams import Array

EPISODE_LENGTH = (2.0, 6.0)  # s
EPISODE_FADE = 0.25  # s
MOVEMENT_RMS = 0.6
MUSCLE_RMS = 0.08


class _Tones:
    """Band-limited noise of RMS 1 on each channel, as a function of time alone."""

    def __init__(self, random: np.random.Generator, band: tuple[float, float], channels: int, count: int) -> None:
        self._speeds = 2 * np.pi * np.exp(random.uniform(math.log(band[0]), math.log(band[1]), (channels, count)))
        self._phases = random.uniform(0, 2 * np.pi, (channels, count))
        self._height = math.sqrt(2 / count)

    def at(self, times: Array) -> Array:
        values: Array = self._height * np.sin(times[:, None, None] * self._speeds + self._phases).sum(axis=2)
        return values


class Disturbances:
    """White noise, drift, mains hum and movement. The first channel is the ECG."""

    def __init__(self, random: np.random.Generator, rate: float, channels: int, time_scale: float) -> None:
        self._white, self._episodes, self._muscle, tones = random.spawn(4)
        self._rate = rate
        self._drift = _Tones(tones, (0.01, 0.1), channels, 4)
        self._motion = _Tones(tones, (0.5, 10 / math.sqrt(time_scale)), channels, 16)
        self._episode = (-math.inf, 0.0)
        self._planned_share = 0.0

    def add(self, data: Array, times: Array, settings: SubjectSettings) -> None:
        data += settings.noise * self._white.standard_normal(data.shape)
        # Drift is so slow that a straight line through each slab is the same to the eye, and far cheaper.
        first, last = settings.drift * self._drift.at(times[[0, -1]])
        data += first + np.outer(np.arange(len(times)) / (len(times) - 1), last - first)
        if settings.hum and settings.mains < self._rate / 2:
            data[:, 0] += settings.hum * np.sin(2 * np.pi * settings.mains * times)
        self._plan_episode(times.item(0), settings.movement)
        start, stop = self._episode
        if start < times[-1] and stop > times[0]:
            envelope = np.clip(np.minimum(times - start, stop - times) / EPISODE_FADE, 0, 1)
            data += MOVEMENT_RMS * envelope[:, None] * self._motion.at(times)
            data[:, 0] += MUSCLE_RMS * envelope * self._muscle.standard_normal(len(times))

    def _plan_episode(self, time: float, share: float) -> None:
        start, stop = self._episode
        if stop <= time or (share != self._planned_share and start > time):
            self._planned_share = share
            if not share:
                self._episode = (math.inf, math.inf)
                return
            length = self._episodes.uniform(*EPISODE_LENGTH)
            rest = length * (1 - share) / share * self._episodes.uniform(0.5, 1.5)
            self._episode = (time + rest, time + rest + length)
