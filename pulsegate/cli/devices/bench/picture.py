"""The picture in a bench check's record."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pulsegate.cli.devices.bench.probe import STOP_ID
from pulsegate.cli.devices.bench.recorded import BenchRun


def draw(bench: BenchRun, path: Path) -> None:
    figure = Figure(figsize=(10, 6), layout="constrained")
    whole, first = figure.subplots(2)
    seen, channel = bench.seen.times, bench.channel
    for axes in (whole, first):
        axes.set_ylabel(f"{channel.label} ({channel.unit})" if channel else "Edges", parse_math=False)
    whole.plot(bench.times, bench.values, linewidth=0.6)
    whole.plot(seen, np.full(len(seen), 0.97), "|", color="black", transform=whole.get_xaxis_transform(), label="Seen")
    for event in bench.run.events_on("decisions", STOP_ID):
        whole.axvline(event.time, color="red", linewidth=1, label="STOP")
    whole.set(title="The whole check", xlabel="Run time (s)")
    whole.margins(y=0.15)
    whole.legend(loc="lower left")
    for number, train in enumerate(bench.trains):
        if len(pulses := train.among(seen)):
            edge, span = seen[pulses[0]], max(train.stimulus.span(train.stimulus.widest), 2 * bench.seen.period)
            near = (bench.times > edge - span) & (bench.times < edge + 2 * span)
            first.plot(1e3 * (bench.times[near] - train.onset), bench.values[near], ".", color="C0")
            first.axvline(1e3 * (edge - train.onset), color="black", linewidth=0.4, alpha=0.5 if number else 1)
    first.set(title="The first pulse of every train, and its edge", xlabel="From the reported onset (ms)")
    figure.savefig(path, dpi=100)
