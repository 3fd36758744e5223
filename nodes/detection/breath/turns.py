"""The turning points of a lung-volume signal, and whether they are regular enough to be breathing."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

Phase = Literal["inspiration", "expiration", "apnoea", "lost"]

SURE_TURN = 0.3  # a turn is certain once the signal has come back by this share of a breath's depth
FLOWING = 0.97  # a phase's movement counts as over once this share of it is done
SHORTEST_BREATH = 0.3  # in resting breaths; any quicker ripple is taken for the heart's
LONGEST_BREATH = 5.0

# The fewer the swings, the cleaner and more alike they must be: their count, the greatest noisiness, the greatest
# ratio of sizes and of lengths, and the least directness.
EVIDENCE = ((4, 0.02, 1.4, 1.35, 0.75), (6, 0.2, 1.45, 1.3, 0.65), (12, 0.2, 2.2, 1.6, 0.65))


@dataclass(frozen=True)
class Onset:
    phase: Phase
    time: float
    expected: float | None = None  # a cautious estimate of the phase's length
    usual: float = math.nan  # its usual length, with any pause at its end


@dataclass(frozen=True)
class Swing:
    """One inspiration (`direction` 1) or expiration (-1), from turning point to turning point."""

    direction: int
    size: float
    length: float
    flowing: float  # how long its movement lasted
    speed: float  # the greatest
    directness: float  # its size against the path that it took


class Extent:
    """The range of the values in a sliding window."""

    def __init__(self, window: float) -> None:
        self._window = window
        self._highs: deque[tuple[float, float]] = deque()
        self._lows: deque[tuple[float, float]] = deque()

    def step(self, time: float, value: float) -> float:
        for kept, signed in ((self._highs, value), (self._lows, -value)):
            while kept and kept[-1][1] <= signed:
                kept.pop()
            kept.append((time, signed))
            while kept[0][0] < time - self._window:
                kept.popleft()
        return self._highs[0][1] + self._lows[0][1]


class Zigzag:
    """Follows a signal from extreme to extreme. `path` starts at the last turning point."""

    def __init__(self, direction: int = 1, path: list[tuple[float, float]] | None = None) -> None:
        self.direction = direction
        self.path = path or []
        self.extreme = max(range(len(self.path)), key=lambda i: direction * self.path[i][1], default=0)

    @property
    def travel(self) -> float:
        return self.direction * (self.path[self.extreme][1] - self.path[0][1])

    @property
    def retreat(self) -> float:
        return self.direction * (self.path[self.extreme][1] - self.path[-1][1])

    def step(self, time: float, value: float, hysteresis: float) -> Swing | None:
        """The swing that has just proved to be over, if any."""
        if len(self.path) > 4000:  # nothing has turned for some forty breaths
            self.path, self.extreme = self.path[-1:], 0
        self.path.append((time, value))
        if self.retreat < 0:
            self.extreme = len(self.path) - 1
        if self.retreat <= hysteresis:
            return None
        done, size = self.path[: self.extreme + 1], self.travel
        swing = _measure(done, self.direction, size) if size > 0 else None
        self.path = self.path[self.extreme :]
        self.direction, self.extreme = -self.direction, len(self.path) - 1
        return swing


def onset_of(path: list[tuple[float, float]]) -> float:
    """When the signal set off from the extreme at the path's start, which is later than that if it paused there.

    A movement from rest covers a quarter of its way in half of its time.
    """
    (start, origin), (now, value) = path[0], path[-1]
    quarter = abs(value - origin) / 4
    for (earlier, low), (later, high) in zip(path[-2::-1], path[::-1], strict=False):
        low, high = abs(low - origin), abs(high - origin)
        if low < quarter:
            return max(start, 2 * (earlier + (later - earlier) * (quarter - low) / (high - low)) - now)
    return start


def _measure(path: list[tuple[float, float]], direction: int, size: float) -> Swing:
    origin = path[0][1]

    def reaches(share: float) -> int:
        return next(i for i, (_, value) in enumerate(path) if direction * (value - origin) >= share * size)

    steps = [(direction * (b - a), later - earlier) for (earlier, a), (later, b) in pairwise(path)]
    return Swing(
        direction=direction,
        size=size,
        length=path[-1][0] - path[0][0],
        flowing=path[reaches(FLOWING)][0] - onset_of(path[: reaches(0.1) + 1]),
        speed=max(rise / time for rise, time in steps),
        directness=size / sum(abs(rise) for rise, _ in steps),
    )


class Survey:
    """Looks for regular breathing of any depth and pace."""

    def __init__(self, resting_breath: float) -> None:
        self.zigzag = Zigzag()
        self._resting_breath = resting_breath
        self._extent = Extent(2 * resting_breath)
        self.swings: deque[Swing] = deque(maxlen=EVIDENCE[-1][0])

    def step(self, time: float, volume: float, deepest: float) -> bool:
        """Whether a swing has just been added. Breaths are taken to fill the signal's range, up to `deepest`."""
        swing = self.zigzag.step(time, volume, SURE_TURN * min(self._extent.step(time, volume), deepest))
        if swing:
            self.swings.append(swing)
        return swing is not None

    def regular(self, noisiness: float) -> list[Swing]:
        """The latest swings, if they are enough to show it."""
        for count, most_noise, size_ratio, length_ratio, directness in EVIDENCE:
            swings = list(self.swings)[-count:]
            if len(swings) < count or noisiness > most_noise:
                continue
            cycles = [(a.length + b.length) / self._resting_breath for a, b in pairwise(swings)]
            sizes = [a.size + b.size for a, b in pairwise(swings)]
            if (
                min(cycles) >= SHORTEST_BREATH
                and max(cycles) <= min(LONGEST_BREATH, length_ratio * min(cycles))
                and max(sizes) <= size_ratio * min(sizes)
                and sum(swing.directness for swing in swings) >= directness * count
            ):
                return swings
        return []
