"""Follows breathing in a volume or flow signal, and announces each phase as soon as it can be told from ripple."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from pulsegate.nodes.detection.breath.turns import SURE_TURN, Extent, Onset, Phase, Survey, Swing, Zigzag, onset_of

PHASES: dict[int, Phase] = {1: "inspiration", -1: "expiration"}

# Shares of a usual breath's depth or speed.
EARLY_TURN = 0.04  # on a signal without ripple
FULL_ENOUGH = 0.55  # a phase that has come less far doesn't end early
MOVING = 0.2
RIPPLE_MARGIN = 1.2
STILL_TO_COME = 0.3  # of the expected length: a phase that was slow to show has at least this much left
OVERDUE = 1.4  # times the usual length

# Oddness runs from 0 to 1; see `Habit.oddness`.
ODDNESS_LEARNING = 0.15
MOST_ODDNESS = 0.55
FAMILIAR_ODDNESS = 0.45
CALM_ODDNESS = 0.3
FIRST_ODDNESS = 0.35

# In resting breaths.
LONGEST_FLAT = 0.75
MEMORY = 10.0
SUSTAINED = 0.2
ZERO_FLOW_WINDOW = 8.0


@dataclass
class Habit:
    """The recent inspirations, or expirations."""

    swings: deque[Swing] = field(default_factory=lambda: deque(maxlen=8))
    ripples: deque[float] = field(default_factory=lambda: deque(maxlen=6))  # the greatest false turn in each
    size: float = 0.0
    length: float = 0.0
    speed: float = 0.0
    expected: float = 0.0
    early_turn: float = 0.0

    def learn(self, swing: Swing, ripple: float) -> None:
        self.swings.append(swing)
        self.ripples.append(ripple)
        latest = list(self.swings)[-3:]
        # Quick to shrink and slow to grow, so that a sigh doesn't hide the shallow breaths after it.
        self.size = min(median(swing.size for swing in some) for some in (latest, self.swings))
        self.speed = min(median(swing.speed for swing in some) for some in (latest, self.swings))
        self.length = median(swing.length for swing in self.swings)
        # The shortest: a train that ends early loses a little dose, but one that overruns is in the wrong phase.
        self.expected = min(swing.flowing for swing in self.swings)
        self.early_turn = EARLY_TURN * self.size + RIPPLE_MARGIN * max(self.ripples)

    def copy(self) -> "Habit":
        return replace(self, swings=self.swings.copy(), ripples=self.ripples.copy())

    def oddness(self, swing: Swing) -> float:
        """From 0 for a swing like the usual one, to 1."""
        return min(1.0, math.hypot(math.log(swing.size / self.size), math.log(swing.length / self.length)))


class Condition:
    """Whether the sensor gives a signal at all, and how noisy it is against its range."""

    def __init__(self, resting_breath: float, step: float) -> None:
        self.noisiness = 0.0
        self._extent = Extent(2 * resting_breath)
        self._means: deque[float] = deque(maxlen=2)
        self._quick, self._slow = step / (0.08 * resting_breath), step / (2 * resting_breath)
        self._roughness = self._usual_roughness = 0.0
        self._ticks = self._flat_ticks = 0
        self._longest_flat = LONGEST_FLAT * resting_breath / step

    def usable(self, time: float, value: float, mean: float, depth: float) -> bool:
        """`depth` is that of the breaths being followed, which in an apnoea is more than the signal's range."""
        extent = self._extent.step(time, value)
        if len(self._means) == 2:
            self._ticks += 1
            bend = abs(mean - 2 * self._means[1] + self._means[0])
            self._roughness += self._quick * (bend - self._roughness)
            self._usual_roughness += max(self._slow, 1 / self._ticks) * (bend - self._usual_roughness)
            self._flat_ticks = self._flat_ticks + 1 if mean == self._means[1] else 0
        self._means.append(mean)
        self.noisiness = self._usual_roughness / extent if extent else math.inf
        jolted = self._roughness > max(4 * self._usual_roughness, 0.1 * max(extent, depth))
        return not jolted and self._flat_ticks < self._longest_flat


class FlowIntegrator:
    """Turns airflow, with whatever offset, into volume."""

    def __init__(self, resting_breath: float, step: float) -> None:
        self._flows: deque[float] = deque(maxlen=round(ZERO_FLOW_WINDOW * resting_breath / step))
        self._ticks = 0
        self._zero = self._volume = 0.0

    def step(self, flow: float) -> float:
        self._flows.append(flow)
        if self._ticks % 20 == 0:
            flows = np.array(self._flows)
            low, middle, high = np.quantile(flows, [0.02, 0.5, 0.98])
            pauses = np.mean(np.abs(flows - middle) <= 0.02 * (high - low)) > 0.2
            # Without pauses to show it, zero is where as much flows in as out. The taper hides part-breaths.
            self._zero = float(middle if pauses else np.average(flows, weights=np.hanning(len(flows) + 2)[1:-1]))
        self._ticks += 1
        self._volume += flow - self._zero
        return self._volume


class Follower:
    def __init__(self, resting_breath: float, step: float, apnoea: float, airflow: bool) -> None:
        self._resting_breath = resting_breath
        self._step = step
        self._apnoea = apnoea
        self._airflow = airflow
        self._current = Onset("lost", 0.0)
        self._habits: dict[int, Habit] = {}  # empty while the breathing is lost
        self._calm_habits: dict[int, Habit] = {}  # as they were when the breathing was last steady
        self._calm_at = -math.inf
        self._restart()

    def step(self, time: float, value: float, mean: float) -> Onset | None:
        """Takes one tick: the smoothed value and the plain mean. Returns the onset that it shows, if any."""
        if math.isnan(mean):
            self._restart()
            return self._lose(time)
        habit = self._habits.get(1)
        depth = 0.0 if habit is None else 2 * habit.speed * self._step if self._airflow else habit.size
        if not self._condition.usable(time, value, mean, depth):
            self._survey = Survey(self._resting_breath)
            return self._lose(time)
        volume = self._integrator.step(value) if self._airflow else value
        remembered = {} if self._habits or time - self._calm_at > MEMORY * self._resting_breath else self._calm_habits
        # Movement widens the signal's range for a while, which would hide breaths of the old depth.
        recent = remembered and time - self._current.time < 3 * self._resting_breath
        if self._survey.step(time, volume, remembered[1].size if recent else math.inf):
            swings = self._survey.regular(self._condition.noisiness) or self._familiar(remembered)
            if swings and self._should_adopt(swings):
                self._adopt(swings)
                return self._announce(self._zigzag.direction, onset_of(self._zigzag.path))
        return self._follow(time, volume) if self._habits else None

    def _restart(self) -> None:
        self._condition = Condition(self._resting_breath, self._step)
        self._integrator = FlowIntegrator(self._resting_breath, self._step)
        self._survey = Survey(self._resting_breath)

    def _familiar(self, habits: dict[int, Habit]) -> list[Swing]:
        """Soon after a loss, one breath like those before it is evidence enough."""
        swings = list(self._survey.swings)[-2:]
        if not habits or len(swings) < 2 or any(habits[s.direction].oddness(s) > FAMILIAR_ODDNESS for s in swings):
            return []
        return [*habits[1].swings, *habits[-1].swings, *swings]

    def _should_adopt(self, swings: list[Swing]) -> bool:
        if not self._habits:
            return True
        cycle = swings[-1].length + swings[-2].length
        # What is left in an apnoea, small and quick, is the heartbeat.
        if swings[-1].size < 0.25 * self._habits[1].size and cycle < 0.45 * self._resting_breath:
            return False
        # Only if a whole breath has passed unnoticed since the last turn that was followed.
        return self._survey.zigzag.path[0][0] - cycle > self._zigzag.path[0][0] + swings[-1].length / 2

    def _adopt(self, swings: list[Swing]) -> None:
        self._habits = {1: Habit(), -1: Habit()}
        for swing in swings:
            self._habits[swing.direction].learn(swing, swing.size * (1 / swing.directness - 1) / 2)
        self._zigzag = Zigzag(self._survey.zigzag.direction, list(self._survey.zigzag.path))
        self._oddness = FIRST_ODDNESS
        self._ripple = self._crest = 0.0
        self._early = False
        self._volumes: deque[float] = deque(maxlen=round(SUSTAINED * self._resting_breath / self._step) + 1)

    def _follow(self, time: float, volume: float) -> Onset | None:
        zigzag = self._zigzag
        self._volumes.append(volume)
        if swing := zigzag.step(time, volume, SURE_TURN * self._habits[-zigzag.direction].size):
            habit = self._habits[swing.direction]
            self._oddness += ODDNESS_LEARNING * (habit.oddness(swing) - self._oddness)
            if self._oddness > MOST_ODDNESS:
                return self._lose(time)
            habit.learn(swing, self._ripple)
            if self._oddness < CALM_ODDNESS and len(habit.swings) == habit.swings.maxlen:
                self._calm_habits = {direction: habit.copy() for direction, habit in self._habits.items()}
                self._calm_at = time
            self._ripple = self._crest = 0.0
            self._early = False
        direction = zigzag.direction
        this = self._habits[direction]
        retreat = zigzag.retreat
        self._crest = max(self._crest, retreat)
        if retreat < 0.6 * self._crest:  # it turned back, so that was ripple
            if zigzag.travel > FULL_ENOUGH * this.size:
                self._ripple = max(self._ripple, self._crest)
            self._crest = retreat
            if self._early:
                self._early = False
                return self._announce(direction, time, expected=0.0)
        if not self._early:
            turned = retreat > this.early_turn and zigzag.travel > FULL_ENOUGH * this.size
            if turned and self._current.phase != PHASES[-direction] and self._moves(-direction, time):
                self._early = True
                return self._announce(-direction, onset_of(zigzag.path[zigzag.extreme :]))
            if self._current.phase != PHASES[direction] and self._moves(direction, time):
                return self._announce(direction, onset_of(zigzag.path))
        if self._current.phase != "apnoea" and time - self._current.time > self._apnoea:
            self._early = False
            self._current = Onset("apnoea", time)
            return self._current
        return None

    def _moves(self, direction: int, time: float) -> bool:
        """Whether air is moving that way. In a long pause, drift and the heart's ripple together can mimic a start."""
        habit, volumes, current = self._habits[direction], self._volumes, self._current
        if len(volumes) < 2 or direction * (volumes[-1] - volumes[-2]) <= MOVING * habit.speed * self._step:
            return False
        overdue = current.phase == "apnoea" or time - current.time > OVERDUE * current.usual
        sustained = min(0.2 * habit.size, 2 * MOVING * habit.speed * SUSTAINED * self._resting_breath)
        return not overdue or direction * (volumes[-1] - volumes[0]) > sustained

    def _announce(self, direction: int, time: float, expected: float | None = None) -> Onset:
        habit = self._habits[direction]
        time = max(time, self._current.time)
        if expected is None:
            expected = max(habit.expected, self._zigzag.path[-1][0] - time + STILL_TO_COME * habit.expected)
        self._current = Onset(PHASES[direction], time, expected, habit.length)
        return self._current

    def _lose(self, time: float) -> Onset | None:
        if not self._habits:
            return None
        self._habits = {}
        self._current = Onset("lost", time)
        return self._current
