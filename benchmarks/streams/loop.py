"""The `lsl` node and the whole cardiac loop, on a sender of the virtual clock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import ClassVar

import numpy as np

from benchmarks.streams.senders import LSL_CLOCK, Array, Sender
from pulsegate import Channel, Event, EventPort, Signal, SignalSpec
from pulsegate.nodes import BUILT_IN
from pulsegate.nodes.acquisition.lsl import Lsl
from pulsegate.pipeline.graph.catalogue import Catalogue
from pulsegate.pipeline.graph.load import load_graph
from pulsegate.pipeline.graph.model import Graph
from pulsegate.pipeline.live import health
from pulsegate.pipeline.lsl.news import Arrival, Description
from pulsegate.pipeline.node import Outputs
from pulsegate.pipeline.offline import OfflineRun

SETTLING = 10.0
# The heart is a metronome, so that a gate which has to predict adds no error of its own.
INTERVAL, OFFSET = 0.83, 0.15
_WAVES = ((-0.17, 0.12, 0.025), (-0.025, -0.1, 0.01), (0.0, 1.0, 0.012), (0.03, -0.2, 0.01), (0.27, 0.25, 0.05))


def ecg(times: Array, seed: int) -> Array:
    """R peaks lie at whole multiples of the interval."""
    phase = (times + 0.3) % INTERVAL - 0.3
    waves = sum(height * np.exp(-0.5 * ((phase - at) / width) ** 2) for at, height, width in _WAVES)
    return waves + np.random.default_rng(seed).normal(0, 0.005, len(times))


@dataclass
class Outcome:
    sender: Sender
    sent: list[Array] = field(default_factory=list)
    truth: list[Array] = field(default_factory=list)  # of the samples that came out
    times: list[Array] = field(default_factory=list)
    onsets: list[float] = field(default_factory=list)
    holds: list[str] = field(default_factory=list)

    @property
    def samples_lost(self) -> int:
        return len(np.setdiff1d(np.concatenate(self.sent), np.concatenate(self.truth)))

    @property
    def sample_errors(self) -> Array:
        truth = np.concatenate(self.truth)
        return (np.concatenate(self.times) - truth - self.sender.unknowable_delay)[truth > SETTLING]

    @property
    def stimulus_errors(self) -> Array:
        aimed_at = np.array(self.onsets) - OFFSET - self.sender.unknowable_delay
        return (aimed_at + INTERVAL / 2) % INTERVAL - INTERVAL / 2


class VirtualLsl(Lsl):
    """Hears a sender in place of LSL. A second channel carries each sample's true time through the node."""

    inputs = {"delivered": EventPort("delivered")}
    outputs = {**Lsl.outputs, "faults": EventPort("faults")}
    offline = "run"
    outcome: ClassVar[Outcome]

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        sender = self.outcome.sender
        channels = Channel("ECG", "mV", "ECG"), Channel("truth", "s", "Truth")
        self.expect(Description({"name": "virtual"}, sender.rate, False, channels, ""))
        self.context.clock_origin = LSL_CLOCK
        self._samples = np.column_stack([ecg(sender.taken, sender.seed), sender.taken])
        self._coming = sender.deliveries()
        self._next = next(self._coming, None)
        self._newest = self._verdict_at = 0.0
        self._own_wake: float | None = 0.0
        self._trouble: str | None = None

    def on_timer(self, now: float) -> Outputs:
        due = self._own_wake is not None and self._own_wake <= now
        while self._next and self._next.arrived <= now:
            rows, stamps, arrived = self._next
            samples = self._samples[rows]
            self.outcome.sent.append(samples[:, 1])
            stamps = np.full(len(samples), np.nan) if stamps is None else stamps
            self.hear(Arrival(samples, stamps, arrived + LSL_CLOCK, 0.0))
            self._next, due = next(self._coming, None), True
        if due:
            yield from self._kept(super().on_timer(now))
            self._own_wake = self.wake_at
        if now >= self._verdict_at:
            self._verdict_at = now + health.SIGN_OF_LIFE_SECONDS
            yield from self._verdict(now)
        self.wake_at = min(self._verdict_at, self._own_wake or math.inf, self._next.arrived if self._next else math.inf)

    def _verdict(self, now: float) -> Outputs:
        age, spec = now - self._newest, self.describe({})["signal"]
        overdue = age - max(spec.block, self.measured_block) - 1 / spec.rate
        trouble = health.trouble({"source": 1.0}, {"source": health.SignOfLife(now, overdue, -age, self.doubt)}, now)
        if bool(trouble) != bool(self._trouble):
            yield "faults", Event("fault", now, now, {"name": "held", "active": bool(trouble)})
        if trouble and trouble != self._trouble:
            self.outcome.holds.append(trouble)
        self._trouble = trouble

    def _kept(self, outputs: Outputs) -> Outputs:
        for port, chunk in outputs:
            if port == "signal" and isinstance(chunk, Signal):
                self.outcome.truth.append(chunk.data[:, 1])
                self.outcome.times.append(chunk.times)
                self._newest = chunk.times.item(-1)
                yield port, chunk

    def on_event(self, port: str, event: Event, now: float) -> Outputs:
        if event.kind == "train":
            self.outcome.onsets.append(event.time)
        return ()

    def close(self, now: float) -> Outputs:
        return self._kept(super().close(now))


@cache
def _graph() -> Graph:
    catalogue = Catalogue({**BUILT_IN, "virtual_lsl": f"{__name__}:VirtualLsl"})
    return load_graph(Path(__file__).with_name("graph.yaml"), catalogue)


def run_loop(sender: Sender) -> Outcome:
    VirtualLsl.outcome = Outcome(sender)
    run = OfflineRun(_graph(), Path(), sender.seconds)
    run.run()
    if run.status.duration_s < sender.seconds and run.status.state == "finished":
        raise KeyboardInterrupt  # the runner has taken it for the end of this run
    if run.status.state != "finished":
        raise RuntimeError(f"{sender}: {run.status.reason}")
    return VirtualLsl.outcome
