"""Says of each beat whether the signal is fit to stimulate on. docs/ecg.md gives the method."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from pydantic import Field

from pulsegate.nodes.detection.quality.history import KEPT, History
from pulsegate.nodes.detection.quality.template import Template
from pulsegate.nodes.own_pulses import STIMULI, BeatOrigins, Origin
from pulsegate.nodes.species import PHYSIOLOGY, Physiology, Species
from pulsegate.pipeline.channels import pick_channel
from pulsegate.pipeline.node import EventPort, Model, Node, Outputs, SignalPort
from pulsegate.pipeline.streams import Array, Event, Signal, SignalSpec

ECG_POINTS = np.arange(-0.225, 0.04, 0.01)  # seconds from a human's R peak
ECG_WIDTH = 0.02  # each point is a mean over one period of the mains
PPG_POINTS = 24
TO_RECOVER = 3  # matching beats in a row that end a hold; the last of them is good


@dataclass(frozen=True)
class Kind:
    core: int
    most_noise: float
    misfits_allowed: int  # in a row, without a hold: as many as one ectopic beat causes


KINDS = {"ecg": Kind(14, 0.11, 1), "ppg": Kind(PPG_POINTS, 0.2, 2)}


@dataclass
class Fault:
    reason: str
    start: float
    end: float = math.inf


class Watch:
    """One channel's recent samples and faults."""

    def __init__(self, rate: float, channel: int, physiology: Physiology) -> None:
        from pulsegate.nodes.detection.quality import kernel as quality_kernel

        self.history = History(rate, channel)
        self.faults: deque[Fault] = deque()
        self._kernel, self._state = quality_kernel, quality_kernel.new_state(rate, physiology)
        quality_kernel.next_change(self._state, self.history.values, 0, 0)

    def add(self, signal: Signal) -> list[Fault]:
        """Returns the faults that begin in this chunk."""
        history, begun = self.history, []
        history.add(signal)
        if signal.after_gap:
            resumed = signal.times.item(0)
            self._end_fault(resumed)
            begun.append(Fault("no signal", resumed, resumed))
            self._state["seen"] = self._state["fault"] = 0
        index = history.count - len(signal.times) - 1
        self.faults.extend(begun)
        while (index := self._kernel.next_change(self._state, history.values, index + 1, history.count)) >= 0:
            time = history.times.item(index)
            self._end_fault(time)
            if reason := self._kernel.REASONS[self._state["fault"][0]]:
                begun.append(Fault(reason, time))
                self.faults.append(begun[-1])
        while begun and self.faults[0].end < signal.times[0] - KEPT:
            self.faults.popleft()
        return begun

    def _end_fault(self, time: float) -> None:
        if self.faults:
            self.faults[-1].end = min(self.faults[-1].end, time)

    def fault_between(self, start: float, end: float) -> str:
        return next((fault.reason for fault in self.faults if fault.start <= end and fault.end > start), "")


class Quality(Node):
    """Compares each ECG or PPG beat with a learnt template, and watches for a flat line, clipping and dropouts.

    quality: {use: quality, in: {signal: filter, beats: beats}}
    """

    class Settings(Model):
        species: Species = "human"
        """Sets how long a beat is. By default, the graph's species."""
        channel: str | int | None = None
        """The name or number of the channel that the beats were found in. By default, the first ECG or PPG."""
        min_correlation: float = Field(0.9, gt=0, lt=1)
        """How well a good beat must correlate with the template."""

    inputs = {"signal": SignalPort(), "beats": EventPort("beats"), "stimuli": STIMULI}
    outputs = {"quality": EventPort("quality")}
    actions = ("calibrate",)
    on_crash = "restart"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._waiting: deque[Event] = deque()
        self._origins = BeatOrigins(PHYSIOLOGY[self.settings.species])
        self._calibrations: deque[float] = deque()
        self._template: Template | None = None
        self._previous: Event | None = None
        self._intervals: deque[float] = deque(maxlen=7)
        self._judged_to = -math.inf
        self._misfits = self._owed = self._good = self._poor = 0
        self._reason = "learning"

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        if "signal" in inputs:
            self._channels(inputs["signal"])
        return {}

    def _channels(self, spec: SignalSpec) -> dict[str, int]:
        """By kind of beat, as only the beats will tell which of an ECG and a PPG channel is meant."""
        types = {channel.type.lower() for channel in spec.channels}
        either = "PPG" if "ppg" in types and "ecg" not in types else "ECG"
        wanted = self.settings.channel
        return {kind: pick_channel(spec.channels, wanted, kind if kind in types else either) for kind in KINDS}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        spec, self._physiology = inputs["signal"], PHYSIOLOGY[self.settings.species]
        self._delay = spec.delay
        self._channel_of = self._channels(spec)
        self._watches = {channel: Watch(spec.rate, channel, self._physiology) for channel in self._channel_of.values()}
        self._kind, self._watch = "ecg", self._watches[self._channel_of["ecg"]]

    def on_signal(self, port: str, signal: Signal, now: float) -> Outputs:
        faults: list[Fault] = []
        for watch in self._watches.values():
            begun = watch.add(signal)
            if watch is self._watch:
                faults = begun
        if not faults and not self._waiting:
            return ()
        events = [self._verdict(fault.start - self._delay, fault.start, fault.reason, None, False) for fault in faults]
        events += self._judge_waiting()
        return self._sent(sorted(events, key=lambda event: event.known))

    def on_event(self, port: str, event: Event, now: float) -> Outputs:
        if port == "stimuli":
            self._origins.pulses.hear(event)
            return ()
        if self._origins.judge(event) is not Origin.HEART:  # it must teach the template nothing
            artifact = self._verdict(event.time, event.known, "stimulation artifact", None)
            return () if event.data.get("late") else self._sent([artifact])
        self._waiting.append(event)
        return self._sent(list(self._judge_waiting()))

    def on_action(self, action: str, now: float) -> Outputs:
        self._calibrations.append(now)
        return ()

    def close(self, now: float) -> Outputs:
        unjudged = [beat for beat in self._waiting if not beat.data.get("late")]
        return self._sent([self._verdict(beat.time, max(beat.known, now), "no signal", None) for beat in unjudged])

    def status(self) -> Mapping[str, Any]:
        return {"quality": self._reason or "good", "good_beats": self._good, "poor_beats": self._poor}

    def _verdict(self, time: float, known: float, reason: str, correlation: float | None, beat: bool = True) -> Event:
        data = {"good": not reason, "reason": reason, "correlation": correlation, "beat": beat}
        return Event("quality", time, known, data)

    def _sent(self, events: list[Event]) -> list[tuple[str, Event]]:
        for event in events:
            self._reason = event["reason"]
            self._good += event["good"]
            self._poor += event["beat"] and not event["good"]
        return [("quality", event) for event in events]

    def _judge_waiting(self) -> Iterator[Event]:
        while self._waiting:
            beat = self._waiting[0]
            kind = "ppg" if beat.data.get("signal") == "ppg" else "ecg"
            if kind != self._kind:
                self._kind, self._watch = kind, self._watches[self._channel_of[kind]]
                self._template = self._previous = None
            if not beat.data.get("late"):
                centres, width = self._ppg_points(beat) if kind == "ppg" else self._ecg_points(beat)
                if self._watch.history.newest < (end := centres.item(-1) + width / 2):
                    return
                end = self._watch.history.first_time_from(end)
                yield self._verdict(beat.time, max(beat.known, end), *self._judge(beat, centres, width, end))
            self._previous = self._waiting.popleft()
            if interval := beat.data.get("interval"):
                self._intervals.append(interval)

    def _ecg_points(self, beat: Event) -> tuple[Array, float]:
        scale = self._physiology.time_scale
        return beat.time + self._delay + scale * ECG_POINTS, scale * ECG_WIDTH

    def _ppg_points(self, beat: Event) -> tuple[Array, float]:
        """The cycle that ends at this foot. A change of rate stretches diastole, and leaves systole much as it is."""
        foot, resting = beat["foot"], self._physiology.resting_interval
        cycle = min(foot - self._previous["foot"], self._physiology.longest_interval) if self._previous else resting
        cycle = max(cycle, self._physiology.shortest_interval / 2)
        systole, width = min(0.35 * resting, 0.6 * cycle), 0.04 * min(resting, cycle)
        offsets = np.interp(np.arange(PPG_POINTS), (0, PPG_POINTS // 2, PPG_POINTS - 1), (0, systole, cycle - width))
        return foot - cycle + self._delay + offsets, width

    def _judge(self, beat: Event, centres: Array, width: float, end: float) -> tuple[str, float | None]:
        kind = KINDS[self._kind]
        while self._calibrations and self._calibrations[0] <= beat.known:
            self._calibrations.popleft()
            self._template = None
        if self._template is None:
            self._template = Template(kind.core, self.settings.min_correlation, kind.most_noise)
            self._misfits = self._owed = 0

        start = centres.item(0) - width / 2
        fault = self._watch.fault_between(start, end)
        unbroken = beat.data.get("interval", math.inf) is not None
        if fault or not unbroken or self._watch.fault_between(self._judged_to, start):
            self._owed = TO_RECOVER
        self._judged_to = end
        values = None if fault else self._watch.history.means(centres, width)
        if values is None:
            self._owed = TO_RECOVER
            return fault or "no signal", None

        # Movement can mimic a QRS but seldom keeps time. In bigeminy, early beats must not become the template.
        interval = beat.data.get("interval")
        phase = interval / median(self._intervals) if interval and self._intervals else 1.0
        early = bool(interval and self._intervals and interval < 0.8 * self._intervals[-1])
        strict = self._kind == "ecg" and not 0.92 < phase < 1.12
        teaches = not (early or self._origins.pulses.reaching(beat.time, beat.time))
        reason, correlation = self._template.judge(values, teaches=teaches, strict=strict)
        if reason == "learning":
            self._owed = 0
        elif reason:
            self._misfits += 1
            if self._owed or self._misfits > kind.misfits_allowed:
                self._owed = TO_RECOVER
        else:
            self._misfits, self._owed = 0, max(0, self._owed - 1)
            reason = "recovering" if self._owed else ""
        return reason, correlation
