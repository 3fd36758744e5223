"""Conditions in the subject or the signal under which nothing may be delivered."""

import statistics
from collections import deque
from typing import Annotated, Self

from pydantic import Field, StrictInt, model_validator

from pulsegate.pipeline.node import Model
from pulsegate.pipeline.quantities import POSITIVE, TIME, HeartRate, PositiveTime
from pulsegate.pipeline.streams import Event

_INTERVALS = 3  # the rate is their median, so that one ectopic or missed beat trips nothing


class InterlockSettings(Model):
    heart_rate_floor: Annotated[HeartRate, POSITIVE] | None = None
    """Hold while the heart is slower. Needs the `beats` input."""
    heart_rate_ceiling: Annotated[HeartRate, POSITIVE] | None = None
    """Hold while the heart is faster. Needs the `beats` input."""
    no_beats: PositiveTime | None = None
    """With `beats` wired, hold after this long without one. By default the species' longest interval."""
    poor_beats: Annotated[StrictInt, Field(ge=1)] = 3
    """With `quality` wired, hold after this many poor beats in a row. A flat or clipped signal holds at once."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.heart_rate_floor and self.heart_rate_ceiling and self.heart_rate_floor >= self.heart_rate_ceiling:
            raise ValueError("heart_rate_floor must be below heart_rate_ceiling")
        return self


class Interlocks:
    """A wired interlock holds until its input has shown that all is well."""

    def __init__(self, settings: InterlockSettings, longest_interval: float, beats: bool, quality: bool) -> None:
        self._settings = settings
        self._patience = settings.no_beats or longest_interval
        self._watches_beats = beats
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._last_beat: Event | None = None
        self._poor = "not judged yet" if quality else None
        self._poor_beats = 0
        self._judged_at = float("-inf")
        self._faults: set[str] = set()
        self.upstream: str | None = None  # the runner's word on the nodes and sources upstream

    def on_beat(self, beat: Event) -> None:
        if self._last_beat and beat.time > self._last_beat.time:
            self._intervals.append(beat.time - self._last_beat.time)
        self._last_beat = beat

    def on_quality(self, verdict: Event) -> None:
        if verdict.known < self._judged_at:
            return  # overtaken by a newer one
        self._judged_at = verdict.known
        if verdict.data.get("good") is True:
            self._poor, self._poor_beats = None, 0
            return
        self._poor_beats += 1
        if self._poor_beats >= self._settings.poor_beats or not verdict.data.get("beat"):
            self._poor = str(verdict.data.get("reason") or "no reason given")

    def on_fault(self, fault: Event) -> None:
        name = str(fault.data.get("name", "a fault"))
        if fault.data.get("active") is False:
            self._faults.discard(name)
        else:
            self._faults.add(name)

    @property
    def deadline(self) -> float | None:
        """When `hold` changes by itself if no beat comes."""
        return self._last_beat.known + self._patience if self._last_beat else None

    def hold(self, now: float) -> str | None:
        """The reason to hold, or None."""
        if self.upstream:
            return self.upstream
        if self._faults:
            return min(self._faults)
        if self._poor:
            return f"poor signal: {self._poor}"
        if not self._watches_beats:
            return None
        if self.deadline is None:
            return "no beats yet"
        if now >= self.deadline:
            return f"no beats for {TIME.show(self._patience)}"
        floor, ceiling = self._settings.heart_rate_floor, self._settings.heart_rate_ceiling
        if not (floor or ceiling):
            return None
        if len(self._intervals) < _INTERVALS:
            return "the heart rate is not known yet"
        rate = 60 / statistics.median(self._intervals)
        if floor and rate < floor:
            return f"the heart rate is under the floor of {floor:g} bpm"
        if ceiling and rate > ceiling:
            return f"the heart rate is over the ceiling of {ceiling:g} bpm"
        return None
