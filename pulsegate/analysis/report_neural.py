"""The report's sections on nerve and brain signals: evoked averages, spectra, states and impedances."""

from collections import defaultdict
from itertools import cycle

import numpy as np

from pulsegate.analysis import svg
from pulsegate.analysis.page import Figure, Grid, Section, counted, fixed, show
from pulsegate.analysis.run import Run
from pulsegate.pipeline.streams import Event

_MOST_CHANNELS = 8
_MOST_SPECTRA = 200


def evoked(run: Run) -> Section | None:
    section, rows, largest = Section("Evoked responses"), [], (0.0, "", "")
    for stream in run.streams_on("evoked"):
        # Each event is the average so far, so the last of a condition holds all its trials.
        final = {_condition(event): event for event in run.events(stream) if event.kind == "evoked_average"}
        averages = {name: event for name, event in final.items() if event["trials"] and event["average"]}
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
    condition, amplitude = event.data.get("condition"), event.data.get("amplitude")
    return " ".join(show(part) for part in (condition, amplitude) if part not in (None, "")) or "all"


def _unit(event: Event, index: int) -> str:
    unit = event.data.get("unit") or ""
    return str(unit[index] if isinstance(unit, list) else unit)


def _averages(averages: dict[str, Event], index: int, channel: str) -> str:
    traces = {name: np.array(event["average"][index], dtype=np.float64) for name, event in averages.items()}
    times = {name: 1000 * (e["start"] + np.arange(len(traces[name])) / e["rate"]) for name, e in averages.items()}
    peaks = [(e["peaks"][index] or {}).get(key) for e in averages.values() for key in ("trough", "peak")]
    shown = svg.extent(*traces.values())
    if (around := svg.extent(peaks, [0], pad=0.8)) and any(peaks):  # the artifact may dwarf the response
        shown = max(shown[0], around[0]), min(shown[1], around[1])
    labels = ("from the stimulus (ms)", _unit(next(iter(averages.values())), index) or "value")
    size = (svg.HALF if len(traces) < 3 else svg.WIDE, 260)
    chart = svg.Chart(svg.extent(*times.values(), pad=0), shown, labels, size)
    chart.line([0, 0], shown, svg.GREY, width=1)
    for (name, trace), colour in zip(traces.items(), cycle(svg.COLOURS), strict=False):
        chart.line(times[name], trace, colour, name)
    return chart.svg(f"{channel}: average")


def spectra(run: Run) -> Section | None:
    section = Section("Spectra")
    for stream in run.streams_on("spectrum"):
        if not (events := [event for event in run.events(stream) if event.kind == "spectrum"]):
            continue
        last, some = events[-1], events[:: -(-len(events) // _MOST_SPECTRA)]
        alike = [event["psd"] for event in some if len(event["psd"][0]) == len(last["psd"][0])] or [last["psd"]]
        power = np.ma.masked_invalid(np.array(alike, dtype=np.float64)).mean(axis=0)
        levels = (10 * np.ma.log10(power)).filled(np.nan)[:, 1:]
        frequencies = last["step"] * np.arange(1, levels.shape[1] + 1)
        low, high = svg.extent(levels[:_MOST_CHANNELS])
        labels = ("frequency (Hz)", f"dB re 1 {_unit(last, 0) or 'unit'}²/Hz")
        chart = svg.Chart((0, frequencies[-1]), (max(low, high - 140), high), labels)
        for channel, level, colour in zip(last["channels"][:_MOST_CHANNELS], levels, cycle(svg.COLOURS), strict=False):
            chart.line(frequencies, level, colour, str(channel), 1.1)
        section.parts.append(chart.svg(f"{stream}: mean power spectral density"))
        columns = {f"Power, {name}": values for name, values in (last.data.get("bands") or {}).items()}
        if last.data.get("tone_peak_to_peak") is not None:
            columns[f"Tone, peak to peak ({_unit(last, 0)})"] = last["tone_peak_to_peak"]
        rows = list(zip(last["channels"], *columns.values(), strict=True)) if columns else []
        section.parts.append(Grid(f"{stream}: in the last window", ("Channel", *columns), rows))
    return section if section.parts else None


def states(run: Run) -> Section | None:
    section = Section("States")
    for stream in run.streams_on("states"):
        events = [event for event in run.events(stream) if event.kind == "state"]
        times = [*(event.time - run.origin for event in events), run.duration]
        spans, confidences = defaultdict(list), defaultdict(list)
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
            (name, len(own), fixed(shares[name]), fixed(np.mean(confidences[name]), 2) if confidences[name] else None)
            for name, own in spans.items()
        ]
        section.parts.append(svg.timeline(spans, run.duration, f"{stream}: the decoded state"))
        section.parts.append(Grid(stream, ("State", "Episodes", "Time (%)", "Mean confidence"), rows))
        listed = ", ".join(f"{name} {share:.0f} %" for name, share in list(shares.items())[:6])
        section.answer = section.answer or f"Time in each state: {listed}."
    return section if section.parts else None


def impedances(run: Run) -> Section | None:
    events = [event for stream in run.streams_on("impedance", "impedances") for event in run.events(stream)]
    if not events:
        return None
    keys = list(dict.fromkeys(key for event in events for key in event.data))
    rows = [(fixed(event.time - run.origin), *map(event.data.get, keys)) for event in events]
    return Section("Impedances", [Grid("Electrodes", ("Time (s)", *keys), rows)])
