"""Tells the state of an organ from its nerve."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator

from pulsegate.formats.recording import RATE_TOLERANCE
from pulsegate.nodes.detection.decoder.model import UNKNOWN, DecoderModel, load_model
from pulsegate.nodes.detection.features.windows import Windows
from pulsegate.pipeline.channels import Channels, pick_channels
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.node import EventPort, Node, Outputs, SignalPort
from pulsegate.pipeline.quantities import FREQUENCY, VOLTAGE, Fraction, NonNegativeTime
from pulsegate.pipeline.streams import Event, Signal, SignalSpec

_REPEAT_SECONDS = 0.2  # a state that lasts is sent again this often


def _share(value: float) -> float:
    if not 0 <= value < 1:
        raise ValueError("must be at least 0 % and below 100 %")
    return value


class Decoder(Node):
    """Sends the state that a model from `pulsegate train` sees in a nerve signal, with its confidence.

    state: {use: decoder, in: clean, model: bladder.json, confidence: 90 %, dwell: 200 ms}
    """

    class Settings(Node.Settings):
        model: Path
        """A file from `pulsegate train`, or the name of a shipped model."""
        channel: Channels = None
        """The channels that stand for the model's, in its order. By default those with the same names."""
        confidence: Annotated[Fraction, AfterValidator(_share)] = 0.0
        """With less, the state is 'unknown'."""
        dwell: NonNegativeTime = 0.0
        """A state is 'unknown' until it has lasted this long. It always ends at once."""

    settings: Settings
    inputs = {"signal": SignalPort()}
    outputs = {"states": EventPort("states")}
    live_settings = ("confidence", "dwell")
    on_crash = "restart"

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        spec = inputs["signal"]
        try:
            self._model = model = load_model(self.settings.model)
            model.features.step_samples(model.rate)
        except UserError as error:
            raise SettingError("model", str(error)) from None
        if not math.isclose(spec.rate, model.rate, rel_tol=RATE_TOLERANCE):
            rates = f"was trained at {FREQUENCY.show(model.rate)}, but this stream runs at {FREQUENCY.show(spec.rate)}"
            raise SettingError("model", f"it {rates}. Wire the nerve signal itself, or train on this one")
        self._columns = self._pick(model, spec)
        for column, trained in zip(self._columns, model.channels, strict=True):
            channel = spec.channels[column]
            if not same_unit(channel.unit, trained.unit):
                units = f"was trained in '{trained.unit}', but {channel.label} is in '{channel.unit}'"
                raise SettingError("model", f"it {units}. Train it on a recording from this device")
        return {}

    def _pick(self, model: DecoderModel, spec: SignalSpec) -> list[int]:
        needed = [channel.label for channel in model.channels]
        if self.settings.channel is not None:
            if len(named := pick_channels(spec.channels, self.settings.channel)) != len(needed):
                raise SettingError("channel", f"the model takes {len(needed)}: {', '.join(needed)}. Name as many")
            return named
        labels = [channel.label for channel in spec.channels]
        columns = []
        for label in needed:
            # In a recording of several streams, a label starts with the stream's name.
            same = [i for i, other in enumerate(labels) if other == label]
            same = same or [i for i, other in enumerate(labels) if label.rpartition("/")[2] == other.rpartition("/")[2]]
            if len(same) != 1 or same[0] in columns:
                cause = f"it was trained on {', '.join(needed)}, but this stream has {', '.join(labels)}"
                raise SettingError(
                    "model", f"{cause}. Train it on this stream, or name the same electrodes in 'channel'"
                )
            columns += same
        return columns

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        spec = inputs["signal"]
        self._windows = Windows(self._model.features, spec.rate, len(self._columns))
        self._delay = spec.delay + self._model.features.window / 2
        self._seen, self._seen_since = UNKNOWN, 0.0
        self._sent, self._sent_at, self._confidence = UNKNOWN, -math.inf, 0.0

    def on_signal(self, port: str, signal: Signal, now: float) -> Outputs:
        if signal.after_gap:
            self._windows.restart()
        features = self._windows.push(signal.with_data(signal.data[:, self._columns]))
        if not len(features):
            return
        states, confidences = self._model.classify(features.data)
        for time, state, confidence in zip(features.times.tolist(), states, confidences.tolist(), strict=True):
            if confidence < self.settings.confidence:
                state = UNKNOWN
            if state != self._seen:
                self._seen, self._seen_since = state, time
            if time - self._seen_since < self.settings.dwell - 1e-9:
                state = UNKNOWN
            if state != self._sent or not 0 <= time - self._sent_at < _REPEAT_SECONDS - 1e-9:
                self._sent, self._sent_at = state, time
                self._confidence = 0.0 if state == UNKNOWN else round(confidence, 4)
                yield (
                    "states",
                    Event("state", time - self._delay, time, {"state": state, "confidence": self._confidence}),
                )

    def status(self) -> Mapping[str, Any]:
        return {"decoded": self._sent, "confidence": self._confidence}


def same_unit(one: str, other: str) -> bool:
    if VOLTAGE.reads(f"1 {one}") and VOLTAGE.reads(f"1 {other}"):
        return VOLTAGE.parse(f"1 {one}") == VOLTAGE.parse(f"1 {other}")
    return one == other
