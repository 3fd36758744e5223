"""Finds heartbeats in an ECG as it streams. docs/ecg.md gives the method."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from pulsegate.nodes.detection.beat_shapes import BeatShapes
from pulsegate.nodes.own_pulses import STIMULI
from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.caller import read_only_signal
from pulsegate.pipeline.channels import pick_channel
from pulsegate.pipeline.node import EventPort, Model, Node, Outputs, SignalPort
from pulsegate.pipeline.streams import Event, Signal, SignalSpec

ADVISED_HUMAN_RATE = 70.0  # below it a QRS is only a few samples wide


class Qrs(Node):
    """Finds the R peaks of an ECG, raw or filtered, of any gain and either polarity.

    beats: {use: qrs, in: filter}
    """

    class Settings(Model):
        species: Species = "human"
        """Sets how short the waves and how fast the heart may be. By default, the graph's species."""
        channel: str | int | None = None
        """The ECG channel's name or number. By default, the first ECG lead."""

    inputs = {"signal": SignalPort(), "stimuli": STIMULI}
    outputs = {"beats": EventPort("beats")}
    actions = ("calibrate",)
    on_crash = "restart"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._beats = 0
        self._intervals: deque[float] = deque(maxlen=6)

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        if "signal" in inputs:
            pick_channel(inputs["signal"].channels, self.settings.channel, "ECG")
        return {}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        from pulsegate.nodes.detection.qrs.kernel import detect
        from pulsegate.nodes.detection.qrs.state import new_state

        spec, physiology = inputs["signal"], PHYSIOLOGY[self.settings.species]
        if spec.rate < (advised := ADVISED_HUMAN_RATE / physiology.time_scale) - 1e-6:
            self.log.warning(
                f"{spec.rate:g} Hz is slow for a {self.settings.species}'s ECG, so beats may be missed. "
                f"Sample at {advised:.0f} Hz or more"
            )
        self._channel = pick_channel(spec.channels, self.settings.channel, "ECG")
        self._delay = spec.delay
        # Only the guards of stimulation need the shapes, which take longer than finding the beats.
        self._shapes = BeatShapes(spec, self._channel, physiology) if "stimuli" in self.context.inputs else None
        self._detect = detect
        self._state = new_state(spec.rate, physiology)
        self._sent, self._outbox = self._state["sent"], self._state["outbox"][0]
        nothing = read_only_signal(np.empty((0, len(spec.channels))), np.empty(0))
        detect(self._state, nothing.data, nothing.times, self._channel, 0, False)

    def on_signal(self, port: str, signal: Signal, now: float) -> Outputs:
        if self._shapes:
            self._shapes.add(signal)
        row = self._detect(self._state, signal.data, signal.times, self._channel, 0, signal.after_gap)
        if row < 0:
            return ()
        beats = self._collect()
        while 0 <= row < len(signal):
            row = self._detect(self._state, signal.data, signal.times, self._channel, row, False)
            beats += self._collect()
        return [(port, self._shapes.described(beat)) for port, beat in beats] if self._shapes else beats

    def on_event(self, port: str, event: Event, now: float) -> Outputs:
        if self._shapes:
            self._shapes.pulses.hear(event)
        return ()

    def on_action(self, action: str, now: float) -> Outputs:
        if self._shapes:
            self._shapes.calibrate()
        return ()

    def _collect(self) -> list[tuple[str, Event]]:
        times, known, late, intervals = self._outbox[: self._sent[0]].T.tolist()
        delay = self._delay
        self._beats += len(times)
        self._intervals.extend(filter(None, intervals))
        return [
            ("beats", Event("beat", time - delay, at, {"late": back > 0, "interval": span or None, "signal": "ecg"}))
            for time, at, back, span in zip(times, known, late, intervals, strict=True)
        ]

    def status(self) -> Mapping[str, Any]:
        beating = self._intervals and self._state["locked"][0]
        rate = round(60 * len(self._intervals) / sum(self._intervals), 1) if beating else None
        return {"beats": self._beats, "heart_rate_bpm": rate}
