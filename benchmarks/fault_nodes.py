"""Nodes for the fault benchmark's graph: a subject that misbehaves on demand, and a device with a witness."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pulsegate import Signal, SignalSpec, Time
from pulsegate.hardware.device import Report, Started
from pulsegate.hardware.simulated import SimulatedDevice
from pulsegate.nodes.acquisition.subject import Subject
from pulsegate.nodes.stimulation.stimulator import Stimulator
from pulsegate.pipeline.node import Context


class Unreliable(Subject):
    class Settings(Subject.Settings):
        stalled: bool = False
        """Keep the samples back, and send them all at once afterwards."""
        clock_error: Time = 0.0

    live_settings = ("stalled", "clock_error")

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        super().open(inputs)
        self._kept: list[tuple[str, Any]] = []

    def on_timer(self, now: float) -> Iterator[tuple[str, Any]]:
        for port, chunk in super().on_timer(now):
            shifted = (
                Signal(chunk.data, chunk.times + self.settings.clock_error) if isinstance(chunk, Signal) else chunk
            )
            self._kept.append((port, shifted))
        if not self.settings.stalled:
            kept, self._kept = self._kept, []
            yield from kept


class _WitnessedDevice(SimulatedDevice):
    """Notes what it plays in a file beside the run's folder, which outlasts any process and a full recording."""

    context: Context

    def poll(self, now: float) -> list[Report]:
        reports = super().poll(now)
        for report in reports:
            note: dict[str, Any] = {"id": getattr(report, "id", None), "origin": self.context.clock_origin}
            if isinstance(report, Started):
                starts, durations, levels, pulse = report.stimulus.phases()
                note["phases"] = list(zip(report.onset + starts, durations, levels[:, 0], pulse.tolist(), strict=True))
            else:
                note["pulses"] = getattr(report, "pulses", 0)
            assert self.context.folder
            with self.context.folder.with_suffix(".witness").open("a") as file:
                file.write(json.dumps(note) + "\n")
        return reports


class Witnessed(Stimulator):
    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        self.device = device = _WitnessedDevice()
        device.context = self.context
        super().open(inputs)
