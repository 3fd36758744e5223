"""The report's sections on where in the cycle the stimuli fell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from pulsegate.analysis.report import svg
from pulsegate.analysis.report.page import Figure, Grid, Section, counted, fixed
from pulsegate.analysis.rhythm import Rhythm
from pulsegate.analysis.run import Run
from pulsegate.analysis.run_results import delivered, run_rhythm
from pulsegate.nodes.species import PHYSIOLOGY, Physiology
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.quantities import TIME
from pulsegate.pipeline.streams import Array, Event

POINTS = 256
HUMAN_TOLERANCE = 0.1  # as the cardiac gate has it
_MOST_DRAWN, _MOST_READ = 60, 400  # cycles, spread evenly over the run
_LEAD = 0.25  # of a cardiac cycle is shown ahead of the beat


@dataclass(frozen=True)
class Aim:
    """How well a cardiac gate did."""

    errors: Array  # seconds, of each train
    hits: int  # beats with a train within the tolerance
    cycles: int  # beats that should have had one
    tolerance: float


def _gate(run: Run, use: str) -> dict[str, Any] | None:
    return next((node for node in run.nodes.values() if node.get("use") == use), None)


def _trains(run: Run) -> list[Event]:
    """Delivered, or else sham, with the notes among their data."""
    given = [Event(t.kind, t.time, t.known, {**t.data, **(t.data.get("notes") or {})}) for t in delivered(run)]
    return given or run.events_on("decisions", "sham")


def _calibrated_at(run: Run) -> float:
    passes = [event.time for event in run.events_on("decisions", "calibration") if event.data.get("state") == "passed"]
    return min(passes, default=np.inf) - run.origin


def cardiac_aim(run: Run, rhythm: Rhythm | None) -> Aim | None:
    """Each train is held against the nearest of these beats, also where the gate went by a prediction."""
    gate = _gate(run, "cardiac_gate") or {}
    trains = [train for train in _trains(run) if train.data.get("beat") is not None]
    if rhythm is None or len(beats := rhythm.beats) < 2 or not trains:
        return None
    times = [(train.time, train.data.get("target", train.time), train["beat"]) for train in trains]
    onsets, targets, assumed = (np.array(times) - run.origin).T
    after = np.clip(np.searchsorted(beats, assumed), 1, len(beats) - 1)
    nearest = after - (assumed - beats[after - 1] < beats[after] - assumed)
    offsets, physiology = targets - assumed, PHYSIOLOGY[rhythm.species]
    changed = any(
        event.data.get("node")
        for event in run.events_on("journal", "set")
        if "offset" in str(event.data.get("assignments"))
    )
    if gate and not changed:
        offsets = _intended(str(gate["offset"]), np.append(rhythm.intervals, rhythm.intervals[-1])[nearest], physiology)
    errors = onsets - beats[nearest] - offsets
    tolerance = TIME.parse(gate["tolerance"]) if gate.get("tolerance") else HUMAN_TOLERANCE * physiology.time_scale
    hits = len(np.unique(nearest[np.abs(errors) <= tolerance]))
    due = np.count_nonzero(beats >= min(_calibrated_at(run), beats[nearest].min())) // gate.get("every", 1)
    due -= sum(str(event.data.get("reason")).startswith("not in ") for event in run.events_on("decisions", "withheld"))
    return Aim(errors, hits, max(int(due), hits, 1), tolerance)


def _intended(written: str, cycles: Array, physiology: Physiology) -> Array:
    from pulsegate.nodes.decision.offset import Offset

    offset = Offset.parse(written)
    return np.array([offset.seconds(cycle, physiology) for cycle in cycles.tolist()])


def cardiac(run: Run) -> Section | None:
    rhythm, gate, trains = run_rhythm(run), _gate(run, "cardiac_gate"), _trains(run)
    if rhythm is None or not rhythm.normal.any() or ((aim := cardiac_aim(run, rhythm)) is None and gate is None):
        return None
    stream = run.streams[run.streams_on("beats")[0]]
    kind = "PPG" if run.events(stream.name)[0].data.get("signal") == "ppg" else "ECG"
    cycles = np.column_stack([rhythm.beats[:-1], rhythm.beats[1:]])
    onsets = np.array([train.time - run.origin for train in trains])
    detector, axis = run.nodes.get(stream.node, {}), "cardiac cycle, from the R peak"
    overlay = _overlay(run, detector, kind, cycles, rhythm.normal, onsets, _LEAD, axis)
    section = Section("Timing in the cardiac cycle", [overlay])
    if aim is None:
        return section

    limit, typical = f"±{1000 * aim.tolerance:.3g} ms", 1000 * np.median(np.abs(aim.errors))
    train = "sham train" if trains[0].kind == "sham" else "train"
    section.answer = f"{aim.hits} of the {counted(aim.cycles, 'beat')} due after calibration got a {train}"
    section.answer += f" within {limit} of its target. The median error was {typical:.1f} ms."
    if gate and gate.get("breath"):
        section.answer += f" Only beats in {gate['breath']} count as due."
    section.figures.append(Figure(f"{100 * aim.hits / aim.cycles:.1f} %", f"hit rate, {limit}"))
    section.figures.append(Figure(f"{typical:.1f} ms", "median timing error"))
    aims = {"detected beats": aim}
    truth = [event.time - run.origin for event in run.events_on("truth", "true_beat")]
    if exact := cardiac_aim(run, Rhythm(truth, rhythm.species)):
        aims["the simulation's true beats"] = exact
    predicted = sum(bool(train.data.get("predicted")) for train in trains)
    columns = ("Against", f"Within {limit} (%)", "Mean (ms)", "SD", "Median size", "95th percentile", "Largest")
    section.parts += [
        svg.histogram(1000 * aim.errors, "late (ms)", "Timing error"),
        Grid("Timing error", columns, [(name, *_statistics(one)) for name, one in aims.items()]),
        f"{predicted} of {counted(len(aim.errors), train)} went by a predicted beat. An error against detected beats "
        "leaves out the detector's own error, and any delay of a device that the graph doesn't state.",
    ]
    return section


def _statistics(aim: Aim) -> list[str]:
    errors, within = 1000 * aim.errors, 100 * np.mean(np.abs(aim.errors) <= aim.tolerance)
    return [
        fixed(float(value))
        for value in (within, errors.mean(), errors.std(), *np.quantile(abs(errors), [0.5, 0.95, 1]))
    ]


def breathing(run: Run) -> Section | None:
    gate = _gate(run, "breath_gate") or _gate(run, "cardiac_gate") or {}
    wanted, streams = gate.get("phase") or gate.get("breath"), run.streams_on("breaths")
    turns = [event for stream in streams[:1] for event in run.events(stream) if event.kind == "breath"]
    if not wanted or len(turns) < 3:
        return None
    turns.sort(key=lambda turn: turn.time)
    times, phases = np.array([turn.time - run.origin for turn in turns]), np.array([turn["phase"] for turn in turns])
    starts, onsets = times[phases == "inspiration"], np.array([train.time - run.origin for train in _trains(run)])
    if len(starts) < 2:
        return None
    cycles = np.column_stack([starts[:-1], starts[1:]])
    usual = np.diff(starts) < 2.5 * np.median(np.diff(starts))
    detector = run.nodes.get(run.streams[streams[0]].node, {})
    overlay = _overlay(
        run, detector, "Respiration", cycles, usual, onsets, 0.0, "breath, from the start of inspiration"
    )
    section = Section("Timing in the breath", [overlay])
    if not len(onsets):
        return section
    own = np.maximum(np.searchsorted(times, onsets, side="right") - 1, 0)
    inside = phases[own] == wanted
    hits = len(np.unique(own[inside]))
    due = max(hits, int(np.sum((phases == wanted) & (times >= min(_calibrated_at(run), times[own[0]])))))
    lags = 1000 * (onsets - times[own])[inside]
    section.answer = f"{hits} of the {counted(due, wanted)} after calibration got a train"
    section.answer += f", and {100 * inside.mean():.1f} % of the trains began in {wanted}."
    section.figures.append(Figure(f"{100 * hits / max(due, 1):.1f} %", f"of {wanted}s hit"))
    if len(lags):
        section.parts.append(svg.histogram(lags, f"after the start of {wanted} (ms)", "When trains began"))
        section.parts.append(f"The median train began {np.median(lags):.0f} ms into {wanted}, as it was detected.")
    return section


def _channel(run: Run, detector: dict[str, Any], kind: str) -> int | None:
    """The one that the detector listened to."""
    wires = detector.get("in") or {}
    stream, wanted = wires.get("signal") if isinstance(wires, dict) else wires, detector.get("channel")
    channels = [(i, c) for i, c in enumerate(run.recording.channels if run.recording else ()) if c.stream == stream]
    for number, (index, channel) in enumerate(channels):
        if wanted is not None and str(wanted).lower() in (
            str(number),
            channel.label.removeprefix(f"{stream}/").lower(),
        ):
            return index
    return next((i for i, c in channels if kind in (c.type, guess_type(c.label))), channels[0][0] if channels else None)


def _overlay(
    run: Run, detector: dict[str, Any], kind: str, cycles: Array, good: Any, onsets: Array, lead: float, name: str
) -> Markup:
    """Cycles stretched to POINTS points each, over the distribution of the trains' onsets."""
    phases = np.linspace(-lead, 1 - lead, POINTS)
    shapes, unit = _resampled(run, _channel(run, detector, kind), cycles[good], phases)
    low, high = svg.extent(np.quantile(shapes, [0.05, 0.95], axis=0) if len(shapes) else [], pad=0.12)
    floor = low - 0.35 * (high - low)
    labels = (f"% of the {name}", f"{kind} ({unit})" if unit else kind)
    chart = svg.Chart((100 * phases[0], 100 * phases[-1]), (floor, high), labels, (svg.HALF, 270))
    for shape in shapes[:: -(-len(shapes) // _MOST_DRAWN) or 1]:
        chart.line(100 * phases, shape, svg.SKY, "cycles", 0.8, 0.35)
    if len(shapes):
        chart.line(100 * phases, np.median(shapes, axis=0), svg.BLUE, "median", 2)
    own = np.searchsorted(cycles[:, 0], onsets, side="right") - 1
    places = ((onsets - cycles[own, 0]) / (cycles[own, 1] - cycles[own, 0]))[own >= 0]
    counts, edges = np.histogram((places[places < 1] + lead) % 1 - lead, 64, (-lead, 1 - lead))
    chart.bars(100 * edges, floor + (low - floor) * counts / max(counts.max(), 1), svg.ORANGE, "onsets of trains")
    return chart.svg(f"Cycles on {POINTS} points, with the onsets")


def _resampled(run: Run, index: int | None, cycles: Array, phases: Array) -> tuple[Array, str]:
    if index is None or run.recording is None:
        return np.empty((0, POINTS)), ""
    channel, shapes = run.recording.channels[index], []
    for start, stop in cycles[:: -(-len(cycles) // _MOST_READ) or 1].tolist():
        times = start + phases * (stop - start) + channel.delay
        first = run.recording.sample_at(index, times[0]) - 1
        values = run.recording.read(index, max(first, 0), first + int((stop - start) * channel.rate) + 4)
        if first >= 0 and len(values) > (stop - start) * channel.rate and not np.isnan(values).any():
            shape = np.interp(times, run.recording.times(index, first, first + len(values)), values)
            shapes.append(shape - np.median(shape))
    return np.array(shapes).reshape(-1, POINTS), channel.unit
