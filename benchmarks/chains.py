"""The detectors and gates of the shipped graphs, fed one after the other. It is quicker than a run of the graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pulsegate import Channel, Event, SignalSpec, feed
from pulsegate.hardware.train import Train
from pulsegate.nodes.decision.cardiac_gate import CardiacGate
from pulsegate.nodes.detection.quality import Quality
from pulsegate.nodes.filtering.filter import Filter
from pulsegate.pipeline.node import Node
from pulsegate.pipeline.streams import Array

SHORT_TRAIN = {"amplitude": "0.5 mA", "pulse_width": "200 us", "frequency": "100 Hz", "duration": "100 ms"}


def judged_beats(signal: Array, rate: float, band: tuple[str | None, str], detector: Node) -> dict[str, list[Event]]:
    """The inputs of a cardiac gate."""
    smoother = Filter(band=band)
    specs = {"signal": smoother.describe({"signal": SignalSpec(rate, (Channel("ch0"),))})["signal"]}
    smooth = feed(smoother, signal, rate=rate)["signal"]
    beats = feed(detector, smooth, specs=specs)["beats"]
    verdicts = feed(Quality(), {"signal": smooth, "beats": beats}, specs=specs, chunk=round(rate))["quality"]
    return {"beats": beats, "quality": verdicts}


def played(commands: list[Event]) -> Array:
    """The start and end of each train that a device would play, after every move and cancel."""
    spans: dict[str, tuple[float, float]] = {}
    for command in commands:
        name = command["id"]
        if "train" in command.data:
            spans[name] = command["target"], command["target"] + Train(**command["train"]).stimulus.length()
        elif name in spans:
            spans[name] = spans[name][0], min(spans[name][1], command.known)
    return np.array(sorted(span for span in spans.values() if span[1] > span[0])).reshape(-1, 2)


def cardiac_trains(inputs: Mapping[str, list[Event]], **settings: Any) -> Array:
    return played(feed(CardiacGate(train=SHORT_TRAIN, **settings), inputs)["commands"])
