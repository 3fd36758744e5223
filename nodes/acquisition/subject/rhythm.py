"""When the simulated subject breathes and its heart beats."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from pulsegate.nodes.acquisition.subject.settings import SubjectSettings
from pulsegate.nodes.species import PHYSIOLOGY
from pulsegate.pipeline.streams import Array, Event

INSPIRATION_SHARE = 0.4
PREMATURITY = 0.65  # an ectopic beat comes at this share of the interval
WANDER_MEMORY = 0.9  # from beat to beat


@dataclass(frozen=True)
class Beat:
    time: float  # of the R peak
    interval: float  # of the sinus node
    ectopic: bool


class Lungs:
    """Breaths of slightly uneven length and depth. Onsets are appended to `truth` as they are planned."""

    def __init__(self, period: float, random: np.random.Generator, truth: list[Event]) -> None:
        self._period = period
        self._random = random
        self._truth = truth
        # Turning points of the volume, troughs and peaks by turns. The run starts late in an expiration.
        self._turns = deque([-0.45 * period, 0.15 * period])
        self._volumes = deque([1.0, 0.0])

    def volume(self, times: Array) -> Array:
        """From 0 to about 1."""
        while self._turns[-1] <= times[-1]:
            self._plan_breath()
        turns, volumes = np.array(self._turns), np.array(self._volumes)
        index = np.searchsorted(turns, times, side="right") - 1
        progress = (times - turns[index]) / (turns[index + 1] - turns[index])
        change = volumes[index + 1] - volumes[index]
        # Expiration is passive: quick at first, then slow.
        progress = np.where(change < 0, progress * (1.4 - 0.4 * progress), progress)
        result: Array = volumes[index] + change * (0.5 - 0.5 * np.cos(np.pi * progress))
        return result

    def forget_before(self, time: float) -> None:
        while self._turns[1] < time:
            self._turns.popleft()
            self._volumes.popleft()

    def _plan_breath(self) -> None:
        length, share, depth = (1 + np.clip(self._random.normal(0, (0.06, 0.04, 0.08)), -0.25, 0.25)).tolist()
        start = self._turns[-1]
        peak = start + self._period * length * INSPIRATION_SHARE * share
        self._turns += (peak, start + self._period * length)
        self._volumes += (depth, 0.0)
        self._truth.append(Event("true_breath", start, start, {"phase": "inspiration"}))
        self._truth.append(Event("true_breath", peak, peak, {"phase": "expiration"}))


class Heart:
    """A sinus node that follows the lungs, and now and then a premature beat with a full compensatory pause."""

    def __init__(self, lungs: Lungs, random: np.random.Generator, truth: list[Event]) -> None:
        self.beats: deque[Beat] = deque()
        self._lungs = lungs
        self._random = random
        self._truth = truth
        self._sinus_time: float | None = None
        self._wander = 0.0

    def plan_until(self, time: float, settings: SubjectSettings, slowing: float) -> None:
        """Make sure that `beats` reaches past `time`."""
        mean = settings.resting_interval / (1 - slowing)
        if self._sinus_time is None:
            # Beats before the start leave their pulse waves behind, so the first sample is like any other.
            self._sinus_time = -4.5 * mean
        while not self.beats or self.beats[-1].time <= time:
            volume = self._lungs.volume(np.array([max(self._sinus_time, 0.0)])).item()
            self._wander = WANDER_MEMORY * self._wander + math.sqrt(1 - WANDER_MEMORY**2) * self._random.normal()
            swing = settings.sinus_arrhythmia * (0.9 - 2 * volume + 0.4 * self._wander)
            interval = max(mean * (1 + swing), PHYSIOLOGY[settings.species].shortest_interval)
            chance = self._random.random() * (1 - settings.ectopics)  # two never follow each other
            ectopic = chance < settings.ectopics and bool(self.beats) and not self.beats[-1].ectopic
            beat = Beat(self._sinus_time + interval * (PREMATURITY if ectopic else 1), interval, ectopic)
            self._sinus_time += interval
            self.beats.append(beat)
            if beat.time >= 0:
                self._truth.append(Event("true_beat", beat.time, beat.time, {"ectopic": ectopic}))
