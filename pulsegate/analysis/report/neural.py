"""The report's sections on nerve and brain signals: evoked averages, spectra, states and impedances."""

import json
from collections import defaultdict
from contextlib import suppress
from itertools import cycle
from statistics import fmean

import numpy as np

from pulsegate.analysis.report import svg
from pulsegate.analysis.report.page import Figure, Grid, Section, counted, fixed, show
from pulsegate.analysis.run import Run
from pulsegate.analysis.run_results import run_trains
from pulsegate.pipeline.quantities import RESISTANCE, Amplitude
from pulsegate.pipeline.streams import Array, Event

_MOST_CHANNELS = 8
_MOST_SPECTRA = 200


def evoked(run: Run) -> Section | None:
    section, rows, largest = Section("Evoked responses"), [], (0.0, "", "")
    for stream in run.streams_on("evoked"):
        # Each event is the average so far, so the last of a condition holds all its trials.
        final = {_condition(event): event for event in run.events(stream) if event.kind == "evoked_average"}
        ordered = sorted(final.items(), key=lambda item: item[1].data.get("amplitude") or 0)
        averages = {name: event for name, event in ordered if event["trials"] and event["average"]}
        for index, channel in enumerate(next(iter(averages.values()))["channels"] if averages else ()):
            if index < _MOST_CHANNELS:
                section.parts.append(_averages(averages, index, channel))
            for name, event in averages.items():
                peaks, unit = event["peaks"][index] or {}, _unit(event, index)
                trough, peak = (peaks.get(f"{which}_latency") for which in ("trough", "peak"))
                size = f"{show(peaks.get('peak_to_peak'))} {unit}".strip()
                latencies = (fixed(trough and 1000 * trough), fixed(peak and 1000 * peak))
                rows.append((channel, name, event["trials"], event.data.get("rejected"), *latencies, size))
                about = f"on {channel}, over {counted(event['trials'], 'trial')}{f' of {name}' * (len(averages) > 1)}"
                largest = max(largest, (peaks.get("peak_to_peak") or 0.0, size, about))
        graded = [event for event in averages.values() if event.data.get("amplitude") is not None]
        if len({event["amplitude"] for event in graded}) > 2:
            section.parts.append(_recruitment(graded))
    if not run.streams_on("evoked"):
        return None
    if not rows:
        section.answer = "No trial was averaged."
    elif largest[0]:
        section.answer = f"The largest evoked average is {largest[1]} from peak to peak, {largest[2]}."
        section.figures.append(Figure(largest[1], "largest evoked average"))
    columns = ("Channel", "Condition", "Trials", "Rejected", "Trough (ms)", "Peak (ms)", "Peak to peak")
    section.parts.append(Grid("Peaks", columns, rows) if rows else section.answer)
    return section


def _condition(event: Event) -> str:
    condition, amplitude = str(event.data.get("condition") or ""), event.data.get("amplitude")
    if amplitude is None:
        return condition or "all"
    shown = Amplitude.of(amplitude, "V" if event.data.get("amplitude_unit") == "V" else "A").show()
    with suppress(ValueError):
        if Amplitude.parse(condition) == amplitude:  # it is named after its amplitude
            return condition
    return f"{condition}, {shown}" if condition else shown


def _recruitment(averages: list[Event]) -> str:
    in_volts = averages[0].data.get("amplitude_unit") == "V"
    amplitudes = np.array([event["amplitude"] for event in averages]) * (1 if in_volts else 1000)
    sizes = np.array([[peaks.get("peak_to_peak") for peaks in event["peaks"]] for event in averages], dtype=np.float64)
    labels = (f"stimulus ({'V' if in_volts else 'mA'})", f"peak to peak ({_unit(averages[0], 0)})")
    chart = svg.Chart(svg.extent(amplitudes, [0]), svg.extent(sizes, [0]), labels, (svg.HALF, 260))
    for channel, own, colour in zip(
        averages[0]["channels"][:_MOST_CHANNELS], sizes.T, cycle(svg.COLOURS), strict=False
    ):
        chart.line(amplitudes, own, colour, str(channel))
        chart.dots(amplitudes, own, colour, size=6)
    return chart.svg("Recruitment")


def _unit(event: Event, index: int) -> str:
    unit = event.data.get("unit") or ""
    return str(unit[index] if isinstance(unit, list) else unit)


def _averages(averages: dict[str, Event], index: int, channel: str) -> str:
    traces = {name: np.array(event["average"][index], dtype=np.float64) for name, event in averages.items()}
    times = {name: 1000 * (e["start"] + np.arange(len(traces[name])) / e["rate"]) for name, e in averages.items()}
    peaks = [(e["peaks"][index] or {}).get(key) or 0.0 for e in averages.values() for key in ("trough", "peak")]
    shown = svg.extent(*traces.values())
    if any(peaks):  # the artifact may dwarf the response
        around = svg.extent(peaks, [0], pad=0.8)
        shown = max(shown[0], around[0]), min(shown[1], around[1])
    labels = ("from the stimulus (ms)", _unit(next(iter(averages.values())), index) or "value")
    size = (svg.HALF if len(traces) < 3 else svg.WIDE, 260)
    chart = svg.Chart(svg.extent(*times.values(), pad=0), shown, labels, size)
    chart.line([0, 0], shown, svg.GREY, width=1)
    for (name, trace), colour in zip(traces.items(), cycle(svg.COLOURS), strict=False):
        chart.line(times[name], trace, colour, name)
    return chart.svg(f"{channel}: average")


def spectra(run: Run) -> Section | None:
    streams = {name: [e for e in run.events(name) if e.kind == "spectrum"] for name in run.streams_on("spectrum")}
    levels = {name: _median_levels(events) for name, events in streams.items() if events}
    if not levels:
        return None
    section, lines = Section("Spectra"), []
    low, high = svg.extent(*(own[:_MOST_CHANNELS] for own in levels.values()))  # one scale, to compare them by
    for stream, own in levels.items():
        last = streams[stream][-1]
        frequencies, unit = last["step"] * np.arange(1, own.shape[1] + 1), _unit(last, 0)
        labels = ("frequency (Hz)", f"dB re 1 {unit or 'unit'}²/Hz")
        chart = svg.Chart((0, frequencies[-1]), (max(low, high - 140), high), labels)
        for channel, level, colour in zip(last["channels"][:_MOST_CHANNELS], own, cycle(svg.COLOURS), strict=False):
            chart.line(frequencies, level, colour, str(channel), 1.1)
        section.parts.append(chart.svg(f"{stream}: power spectral density, the median over the run"))
        columns = {f"Power, {name}": values for name, values in (last.data.get("bands") or {}).items()}
        if last.data.get("tone_peak_to_peak") is not None:
            columns[f"Tone, peak to peak ({unit})"] = last["tone_peak_to_peak"]
        rows = list(zip(last["channels"], *columns.values(), strict=True)) if columns else []
        section.parts.append(Grid(f"{stream}: in the last window", ("Channel", *columns), rows))
        lines.append((stream, frequencies, own[0]))
    if np.isfinite(lines[0][2]).any():
        at = lines[0][1][np.nanargmax(lines[0][2])]
        sizes = ", ".join(f"{fixed(float(np.interp(at, *line)))} dB in '{stream}'" for stream, *line in lines[:3])
        section.answer = f"The spectrum of {streams[lines[0][0]][-1]['channels'][0]} peaks at {at:.4g} Hz: {sizes}."
    return section


def _median_levels(events: list[Event]) -> Array:
    """In dB, by channel, without the line at 0 Hz. A median is deaf to a canceller's first seconds of learning."""
    last, some = events[-1]["psd"], events[:: -(-len(events) // _MOST_SPECTRA)]
    alike = [event["psd"] for event in some if len(event["psd"][0]) == len(last[0])] or [last]
    power = np.ma.median(np.ma.masked_invalid(np.array(alike, dtype=np.float64)), axis=0)
    return np.asarray((10 * np.ma.log10(power)).filled(np.nan)[:, 1:])


def states(run: Run) -> Section | None:
    section = Section("States")
    for stream in run.streams_on("states"):
        events = [event for event in run.events(stream) if event.kind == "state"]
        times = [*(event.time - run.origin for event in events), run.duration]
        spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
        confidences: dict[str, list[float]] = defaultdict(list)
        for event, start, stop in zip(events, times, times[1:], strict=False):
            name = "unknown" if event["state"] is None else str(event["state"])
            confidences[name] += [event["confidence"]] if event.data.get("confidence") is not None else []
            if spans[name] and spans[name][-1][1] == start:
                start = spans[name].pop()[0]
            spans[name].append((start, max(start, stop)))
        if not spans:
            continue
        shares = {name: 100 * sum(b - a for a, b in own) / max(run.duration, 1e-9) for name, own in spans.items()}
        rows = [
            (name, len(own), fixed(shares[name]), fixed(fmean(confidences[name]), 2) if confidences[name] else None)
            for name, own in spans.items()
        ]
        trains = [(train.onset, train.end) for train in run_trains(run)]
        section.parts.append(
            svg.timeline(spans | ({"trains": trains} if trains else {}), run.duration, f"{stream}: the decoded state")
        )
        section.parts.append(Grid(stream, ("State", "Episodes", "Time (%)", "Mean confidence"), rows))
        listed = ", ".join(f"{name} {share:.0f} %" for name, share in list(shares.items())[:6])
        section.answer = section.answer or f"Time in each state: {listed}."
    return section if section.parts else None


def impedances(run: Run) -> Section | None:
    """What the board measured as the run began, and the output of `pulsegate impedance --json` if it lies beside."""
    section = Section("Impedances")
    statuses = run.events_on("status") if not run.summary else []  # a run that crashed has no summary
    nodes = (statuses[-1].data if statuses else run.summary).get("nodes", {})
    rows = [
        (
            name,
            electrode,
            RESISTANCE.show(ohms) if ohms else "out of range",
            run.nodes.get(name, {}).get("max_impedance"),
        )
        for name, node in nodes.items()
        for electrode, ohms in node["status"].get("impedances_ohm", {}).items()
    ]
    if rows:
        section.parts.append(Grid("At the start of the run", ("Node", "Channel", "Impedance", "Limit"), rows))
    for path in sorted(run.folder.glob("impedance*.json")):
        measured = json.loads(path.read_bytes())
        keys = ("channel", "magnitude_ohm", "spread_ohm", "phase_deg", "verdict")
        columns = ("Channel", "Magnitude (Ω)", "Spread (Ω)", "Phase (°)", "Verdict")
        title = (
            f"{path.name}: {measured['good']} of {len(measured['channels'])} good at {measured['frequency_Hz']:g} Hz"
        )
        section.parts.append(Grid(title, columns, [[row[key] for key in keys] for row in measured["channels"]]))
    return section if section.parts else None
