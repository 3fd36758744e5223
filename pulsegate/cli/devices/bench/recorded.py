"""Reads a bench check's run: what the stimulator reported, and what the source saw."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pulsegate.analysis.run import Run
from pulsegate.cli.devices.bench.findings import Finding, Reported, Stop, judge
from pulsegate.cli.devices.bench.plan import PROBE, Plan, choose_channel
from pulsegate.cli.devices.bench.probe import STOP_ID
from pulsegate.cli.devices.bench.pulses import Seen, find_pulses
from pulsegate.formats.xdf.reader import own_name
from pulsegate.hardware.stimulus import Array
from pulsegate.hardware.train import Train
from pulsegate.pipeline.quantities import CURRENT, VOLTAGE
from pulsegate.pipeline.streams import Channel


@dataclass(frozen=True)
class Wiring:
    channel: str | None
    resistor: float | None
    gain: float  # from the resistor to the channel's values


class BenchRun:
    def __init__(self, folder: Path, plan: Plan, wiring: Wiring) -> None:
        self.run, self._wiring = Run(folder), wiring
        self._stop_train = Train(**plan.values["nodes"][PROBE]["stop_train"]).stimulus
        reported = self._reported(plan.stimulator)
        self._cut = reported.pop(STOP_ID, None)
        self.trains = list(reported.values())
        self.channel: Channel | None = None
        self.times: Array = np.empty(0)
        self.values: Array = np.empty(0)
        stream = self.run.streams.get(plan.stream.name)
        if stream and stream.spec:
            index = choose_channel(stream, wiring.channel)
            self.channel = stream.spec.channels[index]
            self._read_signal(stream.name, index, stream.spec.delay)
            windows = [train.window for train in self.trains]
            stimulus = self.trains[0].stimulus if self.trains else self._stop_train
            self.seen = find_pulses(self.times, self.values, windows, stimulus)
        else:
            self.seen = Seen(np.sort([event.time for event in self.run.events(plan.stream.name)]))

    def findings(self) -> dict[str, Finding]:
        stop = None
        for event in self.run.events(f"{PROBE}.log"):
            end = event.time - event["after"] + self._stop_train.length()
            stop = Stop(event.time, self._cut, end, event["after"] >= 0)
        return judge(self.seen, self.trains, stop, self._scale())

    def _reported(self, stimulator: str) -> dict[str, Reported]:
        trains: dict[str, Reported] = {}
        for event in self.run.events(stimulator):
            if event.kind == "train":
                played = {key: event[key] for key in ("amplitude", "pulse_width", "frequency")}
                stimulus = replace(Train(**event["train"]).stimulus, **played, count=event["pulses"], duration=None)
                trains[event["id"]] = Reported(event["target"], event.time, stimulus, event["pulses"])
            elif event.kind == "train_cut" and event["id"] in trains:
                trains[event["id"]] = replace(trains[event["id"]], pulses=event["pulses"], at_most=event["upper_bound"])
        return {id: train for id, train in trains.items() if train.pulses}

    def _read_signal(self, name: str, channel: int, delay: float) -> None:
        stored = {own_name(stream): stream for stream in self.run.xdf.streams}
        if stored[name].count and (marks := self.run.events(PROBE)):
            origin = stored[PROBE].texts()[0][0] - marks[0].time
            stamps, values = stored[name].samples(0, stored[name].count)
            self.times, self.values = stamps - origin - delay, values[:, channel].astype(float)

    def _scale(self) -> float | str:
        """From the channel's unit to the stimulus's, or why that can't be done."""
        unit, resistor = self.channel.unit if self.channel else "", self._wiring.resistor
        for dimension, base in ((VOLTAGE, "V"), (CURRENT, "A")):
            try:
                scale = dimension.parse(f"1 {unit}") / self._wiring.gain
            except ValueError:
                continue
            if base == self._stop_train.unit:
                return scale
            if resistor is None:
                return "that needs --resistor"
            return scale / resistor if base == "V" else scale * resistor
        return "the channel's unit is no voltage or current. Give the source its 'unit'"
