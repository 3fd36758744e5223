"""The timeline and event CSV files of the Madrid RHS2116 recorder.

A row is not a sample: each channel repeats its latest value until its own stamp changes. The stamps are times of
arrival, and the device's rate is not stated anywhere.
"""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pulsegate.formats.recording import Marker, Recording, log
from pulsegate.formats.text.layout import Layout
from pulsegate.formats.text.opening import open_text
from pulsegate.formats.text.table import Table
from pulsegate.formats.text.times import DRIFT
from pulsegate.formats.tracks import LoadedRecording, Pieces, Track, loaded
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Array

_TIMELINE, _EVENTS = "_ECG_timeline_", "_STIM_EVENTS_"
_STALL_SECONDS = 0.5  # packets come far more often
_SAME_RATE = 0.002
_EVENT_ROW = re.compile(r"^\W*(on|off)\W+(\d+)(?![\d.,]*e)", re.IGNORECASE | re.MULTILINE)


def is_timeline(layout: Layout) -> bool:
    return {"ch1valuv", "ch1tsus"} <= set(_keys(layout))


def _keys(layout: Layout) -> list[str]:
    return [re.sub(r"[\W_]", "", column.label.lower()) for column in layout.columns]


def is_events(top: str) -> bool:
    return bool(re.search(r"^\W*event\W+ts_us\W+ch1_idx", top, re.MULTILINE))


def timeline_beside(events: Path) -> Path:
    timeline = events.with_name(events.name.replace(_EVENTS, _TIMELINE))
    if timeline == events or not timeline.is_file():
        raise UserError(f"{events} holds only events. Name its {_TIMELINE.strip('_')} file, and keep both together")
    return timeline


def open_timeline(path: Path, rate: float | None, layout: Layout, lines: Iterable[str]) -> Recording:
    table = Table(path, layout, lines)
    if worded := [layout.columns[i].label for i in sorted(table.worded) if re.match("ch|time|stim", _keys(layout)[i])]:
        raise UserError(f"{path}: the numbers in {worded[0]} are not written like the others. Use the original file")
    columns = dict(zip(_keys(layout), table.values.T, strict=True))
    channels = {}
    for name in ("Ch1", "Ch2"):
        if (stamps := columns.get(f"{name.lower()}tsus")) is not None:
            rows = np.flatnonzero(~np.isnan(stamps))
            rows = rows[np.diff(stamps[rows], prepend=-np.inf) != 0]
            if len(rows) > 1:
                channels[name] = (stamps[rows], columns[f"{name.lower()}valuv"][rows])
    if not channels:
        raise UserError(
            f"{path} holds no samples, or a spreadsheet has rounded its times. Use the file as it was saved"
        )
    origin = min(stamps[0] for stamps, _ in channels.values())
    stretches = {name: _between_stalls((stamps - origin) / 1e6) for name, (stamps, _) in channels.items()}
    rates = {name: _mean_rate(parts) for name, parts in stretches.items()}
    if max(rates.values()) <= (1 + _SAME_RATE) * min(rates.values()):
        rates = dict.fromkeys(rates, float(f"{np.mean(list(rates.values())):.5g}"))
    shown = " and ".join(f"{own:g} Hz" for own in dict.fromkeys(rates.values()))
    if rate is None:
        log.warning("%s states no rate. By the times of arrival it is %s; give the rate if you know it", path, shown)
    elif any(abs(own / rate - 1) > DRIFT for own in rates.values()):
        log.warning("the samples of %s arrived at %s, but are taken to be at %g Hz as given", path, shown, rate)

    tracks = []
    for name, parts in stretches.items():
        own = rate or rates[name]
        pieces = Pieces([part[0] * own for part in parts], [len(part) for part in parts])
        tracks.append(Track(name, "µV", own, pieces, loaded(channels[name][1])))
    # An event belongs with the samples that arrived beside it, wherever their even spacing has put those.
    first, arrivals = tracks[0], channels[tracks[0].label][0]
    times = first.pieces.position(np.arange(len(arrivals))) / first.rate
    trains = np.interp(np.array(_trains(path, columns)).reshape(-1, 2), arrivals, times).tolist()
    return LoadedRecording(path, tracks, None, [Marker(on, "STIM", off - on) for on, off in trains])


def _between_stalls(arrivals: Array) -> list[Array]:
    return np.split(arrivals, np.flatnonzero(np.diff(arrivals) > _STALL_SECONDS) + 1)


def _mean_rate(parts: list[Array]) -> float:
    """By least squares, since samples arrive in bunches."""
    rows = [np.arange(len(part)) - (len(part) - 1) / 2 for part in parts]
    rise = sum(row @ (part - part[0]) for row, part in zip(rows, parts, strict=True))
    return float(f"{sum(row @ row for row in rows) / rise:.5g}")


def _trains(path: Path, columns: dict[str, Array]) -> list[tuple[float, float]]:
    """When each began and ended, from the file of events or else from the timeline's own column."""
    events = path.with_name(path.name.replace(_TIMELINE, _EVENTS))
    edges: list[tuple[bool, float]] = []
    if events != path and events.is_file():
        with open_text(events) as file:
            edges = [(word.lower() == "on", float(stamp)) for word, stamp in _EVENT_ROW.findall(file.read())]
    if not edges and {"stimstate", "timeus"} <= columns.keys():
        known = ~np.isnan(columns["stimstate"])
        state, times = columns["stimstate"][known] > 0, columns["timeus"][known]
        edges = [(bool(state[row]), times[row]) for row in np.flatnonzero(np.diff(state, prepend=False))]
    # The device can miss an event, so an ON may have no OFF.
    following = [*edges[1:], (True, 0.0)]
    return [(at, at if again else end) for (on, at), (again, end) in zip(edges, following, strict=False) if on]
