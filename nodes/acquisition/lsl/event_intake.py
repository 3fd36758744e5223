"""Turns what arrives of a stream of markers into events."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pulsegate.pipeline.streams import Array, Chunk, Event
from pulsegate.pipeline.timing.event_clock import EventClock
from pulsegate.pipeline.timing.sample_clock import ON_ANOTHER_CLOCK

Chunks = Iterator[tuple[str, Chunk]]

_LAST_WORD_SECONDS = 0.05  # a marker this close to its stream's end may be one that an old liblsl made up
_HOLD_SECONDS = 1.0


def value_of(sample: np.ndarray) -> Any:
    values = [value.decode(errors="replace") if isinstance(value, bytes) else value for value in sample.tolist()]
    return values[0] if len(values) == 1 else values


class EventIntake:
    def __init__(self, kind: str, delay: float) -> None:
        self._kind, self._delay = kind, delay
        self._clock = EventClock()
        self._arrived = self._doubted_until = -math.inf

    def take(self, samples: np.ndarray, stamps: Array, arrived: float, offset: float | None, now: float) -> Chunks:
        self._arrived = arrived
        times = self._clock(stamps, arrived, offset) - self._delay
        for sample, stamp, time in zip(samples, stamps.tolist(), times.tolist(), strict=True):
            yield "events", Event(self._kind, time, now, {"value": value_of(sample), "stamp": stamp})

    def poll(self, now: float) -> Chunks:
        return iter(())

    def end(self, now: float) -> Chunks:
        if now - self._arrived < _LAST_WORD_SECONDS:
            self._doubted_until = now + _HOLD_SECONDS
        self._clock = EventClock()
        return iter(())

    def next_poll(self, now: float) -> float | None:
        return self._doubted_until if now < self._doubted_until else None

    def problem(self) -> str | None:
        return None

    def doubt(self, now: float) -> str | None:
        return "its last marker came as the stream closed, and may be false" if now < self._doubted_until else None

    def status(self) -> Mapping[str, Any]:
        return {"timed_by": ON_ANOTHER_CLOCK if self._clock.is_foreign else "its stamps"}
