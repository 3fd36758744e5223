"""Turns delivered trains and markers into the onsets of artifacts."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsegate.hardware.stimulus import Stimulus
from pulsegate.pipeline.streams import Array

SLACK = 0.002  # s: how far an artifact may lie from where the clocks put it
_SHORT_BURST = 0.03  # s: a burst up to this long is one artifact
_CLOSE = 0.012  # s: a pulse that follows sooner rides on the tail of the one before


class Onset(NamedTuple):
    time: float
    kind: Hashable  # artifacts of one kind differ only in size
    size: float = 1.0
    span: float | None = None  # of its pulses, if that is known
    slack: float = SLACK
    edges: Array | None = None  # where widths vary: rows of (seconds after the onset, step of the current)
    room: float = math.inf  # until the next onset
    leads: bool = False  # the first of its train


@dataclass
class _Train:
    start: float
    stimulus: Stimulus
    pulses: int
    next: int = 0
    onset: Onset | None = None

    def group(self) -> int:
        stimulus = self.stimulus
        short = (stimulus.burst_pulses - 1) / stimulus.frequency <= _SHORT_BURST
        return stimulus.burst_pulses if short else 1

    def plan(self) -> None:
        stimulus, first, group = self.stimulus, self.next, self.group()
        stop = min(first + group, self.pulses)
        if first >= stop:
            self.onset = None
            return
        onsets, widths, levels = stimulus.pulses
        onset, level = onsets.item(first), levels.item(first)
        reach = (stop - first - 1) / stimulus.frequency
        span = reach + stimulus.span(stimulus.widest)
        between = stimulus.shortest_period if group == stimulus.burst_pulses else stimulus.shortest_interval
        slack = min(SLACK, max(between - span, 0) / 3)
        behind = 0
        while behind < min(first, 2) and onsets.item(first - behind) - onsets.item(first - behind - 1) < _CLOSE:
            behind += 1
        shares = tuple(np.round(levels[first:stop] / level, 2).tolist()) if stop - first > 1 and level else ()
        edges = None
        if stimulus.width_range:
            pulses = zip(onsets[first:stop] - onset, widths[first:stop], levels[first:stop] / (level or 1), strict=True)
            edges = np.array([edge for pulse in pulses for edge in _edges(stimulus, *pulse)])
        waveform = (stimulus.shape, stimulus.widest, stimulus.gap, stimulus.ratio, stimulus.unit, stimulus.electrodes)
        kind = (*waveform, edges is None, round(reach, 6), round(slack, 4), shares, behind if edges is None else 0)
        room = onsets.item(stop) - onset if stop < self.pulses else math.inf
        self.onset = Onset(self.start + onset, kind, level, span, slack, edges, room, first == 0)


def _edges(stimulus: Stimulus, onset: float, width: float, level: float) -> Iterator[tuple[float, float]]:
    lengths, shares = stimulus.pattern
    for length, share in zip(lengths, shares[:, 0], strict=True):
        yield onset, level * share
        yield onset + length * width, -level * share
        onset += length * width + stimulus.gap


class Onsets:
    """A queue in order of time. A train's pulses are worked out one at a time, as they are needed."""

    def __init__(self) -> None:
        self._trains: dict[Hashable, _Train] = {}
        self._markers: list[Onset] = []
        self.first: Onset | None = None

    def add_train(self, id: Hashable, start: float, stimulus: Stimulus, pulses: int) -> None:
        train = self._trains[id] = _Train(start, stimulus, min(pulses, len(stimulus.pulses.onsets)))
        train.plan()
        self._choose()

    def cut_train(self, id: Hashable, pulses: int) -> None:
        if train := self._trains.get(id):
            train.pulses = min(train.pulses, pulses)
            train.plan()
            self._choose()

    def add_marker(self, time: float, value: str) -> None:
        self._markers.append(Onset(time, value))
        self._markers.sort(key=lambda onset: onset.time)
        self._choose()

    def pop(self) -> None:
        if self._markers and self._markers[0] is self.first:
            del self._markers[0]
        for train in self._trains.values():
            if train.onset is self.first:
                train.next += train.group()
                train.plan()
        self._choose()

    def _choose(self) -> None:
        self._trains = {id: train for id, train in self._trains.items() if train.onset}
        waiting = [train.onset for train in self._trains.values() if train.onset] + self._markers[:1]
        self.first = min(waiting, key=lambda onset: onset.time, default=None)
