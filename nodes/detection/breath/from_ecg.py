"""Derives breathing from the size of the QRS complexes.

There are only a few beats to a breath, too few to see a turn in time. So a sine is fitted to the latest sizes, and
the phases are announced as that sine reaches them.
"""

import math
from collections import deque

import numpy as np

from pulsegate.nodes.detection.breath.onset import Onset, Phase
from pulsegate.nodes.species import Physiology
from pulsegate.pipeline.streams import Array, Event, Signal

QRS_HALF_WIDTH = 0.05  # s, in a human
ECG_KEPT_FOR = 5.0  # s: a beat found by looking back may be this old
FEWEST_BEATS, MOST_BEATS = 24, 40
MEMORY = 16.0  # beats
SLOWEST = 3.5  # resting breaths
FREQUENCIES = 60
# The share of the sizes' variance that the sine must explain, to start and to go on.
FIT_TO_START, FIT_TO_GO_ON = 0.65, 0.38
# Where each phase starts in the sine's cycle, its usual length, and its cautious one. Expiration tails off slowly, so
# inspiration starts after the sine's trough.
PHASES: dict[Phase, tuple[float, float, float]] = {"inspiration": (0.12, 0.4, 0.25), "expiration": (0.52, 0.58, 0.35)}


def _fit_sines(ages: Array, sizes: Array, weights: Array, frequencies: Array) -> tuple[Array, Array]:
    """For each frequency, the share of variance that a sine on a sloping line explains, and its phase at age 0.

    The phase runs from 0 at the sine's trough to 1 at the next.
    """
    root = np.sqrt(weights)
    line, _ = np.linalg.qr(np.column_stack([root, root * ages]))
    angles = -2 * np.pi * np.outer(frequencies, ages)
    y, c, s = (v - (v @ line) @ line.T for v in (root * sizes, root * np.cos(angles), root * np.sin(angles)))
    cc, ss, cs, cy, sy = (c * c).sum(axis=1), (s * s).sum(axis=1), (c * s).sum(axis=1), c @ y, s @ y
    determinant = np.maximum(cc * ss - cs * cs, 1e-12)
    a, b = (cy * ss - sy * cs) / determinant, (sy * cc - cy * cs) / determinant
    return (a * cy + b * sy) / (y @ y or math.inf), (0.5 - np.arctan2(b, a) / (2 * np.pi)) % 1


class EcgFollower:
    def __init__(self, body: Physiology, channel: int, delay: float, invert: bool) -> None:
        self._body = body
        self._channel = channel
        self._delay = delay
        self._half_width = QRS_HALF_WIDTH * body.time_scale
        self._sign = 1.0 if invert else -1.0  # full lungs make the complexes smaller in most leads
        self._chunks: deque[Signal] = deque()
        self._waiting: deque[Event] = deque(maxlen=100_000)
        self._sizes: deque[tuple[float, float]] = deque(maxlen=MOST_BEATS)
        self._trough = 0.0  # a time at which the sine is lowest
        self._frequency: float | None = None
        self._current = Onset("lost", 0.0)

    def hear_signal(self, signal: Signal) -> None:
        while self._chunks and self._chunks[0].times.item(-1) < signal.times.item(0) - 2 * ECG_KEPT_FOR:
            self._chunks.popleft()
        self._chunks.append(signal)

    def hear_beat(self, beat: Event) -> None:
        self._waiting.append(beat)

    def step(self, time: float, value: float, mean: float) -> list[Onset]:
        """As `Follower.step`, with `time` that of the ECG's latest sample. Onsets are in the body's time."""
        waiting = self._waiting
        while waiting and max(waiting[0].known, waiting[0].time + self._delay + self._half_width) < time:
            if (beat := waiting.popleft()).time > time - ECG_KEPT_FOR:
                self._measure(beat.time)
        if self._sizes and time - self._delay - self._sizes[-1][0] > 1.5 * self._body.longest_interval:
            self._sizes.clear()
            self._frequency = None
        if self._frequency is None:
            return [] if self._current.phase == "lost" else self._become(Onset("lost", time))
        period = 1 / self._frequency
        for phase, (start, usual, cautious) in PHASES.items():
            into = ((time - self._trough) / period - start) % 1
            # A new fit may move the sine back over a turn, which must not bring back the phase before.
            if phase != self._current.phase and into < usual / 2:
                onset = max(time - into * period, self._current.time)
                return self._become(Onset(phase, onset, cautious * period, usual * period))
        return []

    def _become(self, onset: Onset) -> list[Onset]:
        self._current = onset
        return [onset]

    def _measure(self, beat: float) -> None:
        start, stop = beat + self._delay - self._half_width, beat + self._delay + self._half_width
        parts = []
        for chunk in reversed(self._chunks):
            if chunk.times.item(-1) < start:
                break
            if chunk.times.item(0) < stop:
                first, last = np.searchsorted(chunk.times, [start, stop])
                parts.append(chunk.data[first:last, self._channel])
        qrs = np.concatenate(parts[::-1]) if parts else np.empty(0)
        if len(qrs) < 3 or not np.isfinite(qrs).all() or (self._sizes and beat <= self._sizes[-1][0]):
            return
        # The RMS, unlike the peak, hardly depends on where the samples fall.
        self._sizes.append((beat, self._sign * float(qrs.std())))
        if len(self._sizes) >= FEWEST_BEATS:
            self._refit()

    def _refit(self) -> None:
        times, sizes = np.array(self._sizes).T
        ages = times[-1] - times
        interval = float(np.median(np.diff(times)))
        deviations = np.abs(sizes - np.median(sizes))
        normal = deviations <= 6 * np.median(deviations)  # not ectopic, and no artifact
        ages, sizes = ages[normal], sizes[normal] - np.median(sizes)
        frequencies = np.geomspace(1 / (SLOWEST * self._body.resting_breath), 0.42 / interval, FREQUENCIES)
        explained, _ = _fit_sines(ages, sizes, np.exp(-ages / (MEMORY * interval)), frequencies)
        best = int(explained.argmax())
        needed = FIT_TO_START if self._frequency is None else FIT_TO_GO_ON
        if best == 0 or not explained[best] >= needed:  # at the slowest frequency it is drift
            self._frequency = None
            return
        self._frequency = frequency = frequencies.item(best)
        _, phases = _fit_sines(ages, sizes, np.exp(-ages * frequency / 0.8), frequencies[best : best + 1])
        self._trough = times.item(-1) - phases.item() / frequency
