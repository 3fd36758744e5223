"""Follows breathing in a volume or flow signal, and announces each phase as soon as it is nearly certain.

A network reads the volume. At each step it says whether this is inspiration, expiration or noise, how long ago the
phase began, and how much of it can be counted on. It has learnt the rhythm, so it needn't wait for a turn to stand
clear of the heart's ripple.
"""

import math
from collections import deque
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from pulsegate.nodes.detection.breath import features
from pulsegate.nodes.detection.breath.onset import Onset, Phase
from pulsegate.nodes.detection.breath.sensor import Condition, FlowIntegrator
from pulsegate.nodes.detection.recurrent import Network, softmax
from pulsegate.nodes.species import PHYSIOLOGY

WEIGHTS = Path(__file__).with_name("weights.json")
PHASES: tuple[Phase, Phase] = ("inspiration", "expiration")

# Probabilities.
SURE = 0.9
NOISE_TO_AIM, NO_DOUBT = 0.2, 0.001
NOISE_TO_START, NOISE_TO_RESUME, NOISE_TO_STOP = 0.015, 0.05, 0.7
RECENT_NOISE_TO_AIM = 0.05  # movement can pass for a breath or two, but seldom for longer

# In resting breaths.
CLEAR_TO_START, CLEAR_TO_RESUME = 0.5, 0.1
MEMORY = 4.0  # after a loss, for which less evidence will do
APNOEA = 2.5
RECENT = 8.0

TURNS_TO_START = 3
LEAST_RISE = 0.07  # of the last breath's depth: the rhythm alone starts no inspiration, as it may be an apnoea
LONGEST = 0.88  # of its usual length: no more of a phase is counted on
UNEVEN = 1.5  # the longest cycle against the shortest, to start on a signal that leaves any doubt
FALSE_TURN = 0.3  # of its usual length: a phase that is over sooner never began
SLOW_APNOEA = 1.5  # usual cycles


class Follower:
    def __init__(self, resting_breath: float, tick: float, apnoea: float | None, airflow: bool, slows: bool) -> None:
        """`slows` is for an animal, which under anaesthesia rests for longer than an apnoea after every breath."""
        self._resting_breath = resting_breath
        self._tick, self._step = tick, resting_breath / features.STEPS
        self._second = resting_breath / PHYSIOLOGY["human"].resting_breath  # the network's
        self._apnoea, self._airflow, self._slows = apnoea, airflow, slows
        self._network = Network(WEIGHTS)
        features.describe(np.zeros(1), features.new_state())
        self._following = False
        self._told = Onset("lost", -math.inf)
        self._restart()

    def _restart(self) -> None:
        self._condition = Condition(self._resting_breath, self._tick)
        self._integrator = FlowIntegrator(self._resting_breath, self._tick)
        self._features = features.new_state()
        self._network.reset()
        self._last: tuple[float, float] | None = None
        self._due = self._followed_at = -math.inf
        self._began, self._rising = math.inf, False
        self._top, self._bottom = -math.inf, math.inf  # of the volume, since the last inspiration began
        self._clear = 0.0  # how long the signal has not looked like noise
        self._recent_noise = 0.0
        self._turns: deque[Onset] = deque(maxlen=12)
        self._lengths: dict[Phase, deque[float]] = {phase: deque(maxlen=5) for phase in PHASES}

    def step(self, time: float, value: float, mean: float) -> list[Onset]:
        """Takes one tick: the smoothed value and the plain mean. Returns the onsets that it shows."""
        if math.isnan(mean):
            self._restart()
            return self._lose(time)
        usable = self._condition.usable(time, value, mean)
        volume = self._integrator.step(value) if self._airflow else value
        (before, earlier), self._last = self._last or (time - self._tick, volume), (time, volume)
        self._top = max(self._top, volume)
        self._bottom = volume if volume == self._top else min(self._bottom, volume)
        self._rising = volume - self._bottom >= LEAST_RISE * (self._top - self._bottom)
        self._due, self._began = max(self._due, before), min(self._began, time)
        onsets = []
        while self._due < time + self._tick / 4:
            then = volume + (volume - earlier) * (self._due - time) / max(time - before, self._tick / 2)
            outputs = self._network.step(features.describe(np.array([then]), self._features)[0])
            onsets += self._read(self._due, time, outputs) if usable else []
            self._due += self._step
        return onsets if usable else self._lose(time)

    def _read(self, time: float, now: float, outputs: list[float]) -> list[Onset]:
        *chances, noise = softmax(outputs[:3])
        if not self._slows:  # the long pauses of an anaesthetised animal look like noise
            self._recent_noise += (noise - self._recent_noise) / (RECENT * features.STEPS)
        if self._following and noise > NOISE_TO_STOP:
            return self._lose(now)
        way = int(chances[1] > chances[0])
        turn = None
        if chances[way] > SURE * (1 - noise) and noise < 0.9 and not self._condition.frozen:
            turn = self._turn(PHASES[way], time, now, *outputs[3 + 2 * way : 5 + 2 * way])
        if not self._following:
            return self._start(now, noise)
        self._followed_at = now
        if turn:
            self._told = self._vetted(turn, noise)
        elif self._told.phase != "apnoea" and now - self._told.time > self._longest_phase():
            self._told = Onset("apnoea", now)
        else:
            return []
        return [self._told]

    def _turn(self, phase: Phase, time: float, now: float, since: float, left: float) -> Onset | None:
        last = self._turns[-1] if self._turns else None
        if last and last.phase == phase:
            return None
        if phase == "inspiration":
            if not self._rising:
                return None
            self._top = -math.inf
        onset = min(time - since * self._second, now)
        if onset < self._began:
            return None
        expected = max(time + left * self._second - onset, 0.0)
        if len(lengths := self._lengths[phase]) >= 2:
            expected = min(expected, LONGEST * median(lengths))
        if last:
            onset = max(onset, last.time)
            if last.expected and now - last.time < FALSE_TURN * min(last.expected, last.usual):
                onset, expected = now, 0.0
            elif last.expected:
                self._lengths[last.phase].append(onset - last.time)
        usual = max(median(self._lengths[phase] or [expected]), self._step)
        self._turns.append(Onset(phase, onset, expected, usual))
        return self._turns[-1]

    def _start(self, now: float, noise: float) -> list[Onset]:
        resumes = now - self._followed_at < MEMORY * self._resting_breath
        self._clear = self._clear + self._step if noise < (NOISE_TO_RESUME if resumes else NOISE_TO_START) else 0.0
        clear = self._clear >= (CLEAR_TO_RESUME if resumes else CLEAR_TO_START) * self._resting_breath
        if noise > 0.98:
            self._turns.clear()
        if not clear or len(self._turns) < (1 if resumes else TURNS_TO_START) or self._condition.frozen:
            return []
        if not resumes and noise > NO_DOUBT and not self._is_even():
            return []
        *past, current = self._turns
        late = [
            replace(turn, expected=0.0, late=True) for turn in past if turn.expected and turn.time > self._told.time
        ]
        current = replace(current, time=max(current.time, self._told.time))
        self._following, self._told = True, self._vetted(current, noise)
        return [*late, self._told]

    def _vetted(self, turn: Onset, noise: float) -> Onset:
        """With nothing to count on, so that it starts no train, if the signal is in doubt or has just been."""
        trusted = noise < NOISE_TO_AIM and self._recent_noise < RECENT_NOISE_TO_AIM
        return turn if trusted else replace(turn, expected=0.0)

    def _is_even(self) -> bool:
        times = [turn.time for turn in self._turns][-6:]
        cycles = [later - earlier for earlier, later in zip(times, times[2:], strict=False)]
        return len(times) == 6 and max(cycles) <= UNEVEN * min(cycles)

    def _longest_phase(self) -> float:
        slow = self._slows and all(self._lengths.values())
        cycle = sum(map(median, self._lengths.values())) if slow else 0.0
        return self._apnoea or max(APNOEA * self._resting_breath, SLOW_APNOEA * cycle)

    def _lose(self, time: float) -> list[Onset]:
        self._clear = 0.0
        self._turns.clear()
        if not self._following:
            return []
        self._following, self._told = False, Onset("lost", time)
        return [self._told]
