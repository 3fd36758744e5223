"""The timeline and event CSV files of the Madrid RHS2116 recorder.

A row is not a sample: each channel repeats its latest value until its own stamp changes. The stamps are times of
arrival, and the device's rate is not stated anywhere. Samples that arrive within one microsecond share a row, so that
all but one are lost; only the counts in the file of events show how many.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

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
_FEWEST_COUNTED = 200  # samples before an event, for its counts to tell a share
_EVENT_ROW = re.compile(
    r"^\W*(on|off)\W+(\d+)(?![\d.,]*e)(?:[^\w\n]+(\d+)[^\w\n]+(\d+))?", re.IGNORECASE | re.MULTILINE
)


class _Event(NamedTuple):
    is_on: bool
    stamp: float
    received: dict[str, int]  # by channel, the samples so far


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
    events = _events(path, columns)
    # The device samples both channels alike, so one that arrives more slowly has lost more.
    arrived = max(own / (1 - _share_lost(path, name, channels[name][0], events)) for name, own in rates.items())
    is_whole = arrived <= (1 + _SAME_RATE) * min(rates.values())
    arrived = float(f"{np.mean(list(rates.values())) if is_whole else arrived:.5g}")
    if rate is None:
        message = "%s states no rate. By the times of arrival it is %g Hz; give the rate if you know it"
        log.warning(message, path, arrived)
    elif abs(arrived / rate - 1) > DRIFT:
        log.warning("the samples of %s arrived at %g Hz, but are taken to be at %g Hz as given", path, arrived, rate)
    rate = rate or arrived

    tracks, times = [], []
    for name, parts in stretches.items():
        spacing = 1.0 if is_whole else max(arrived / rates[name], 1.0)
        rows = np.rint(np.arange(len(channels[name][1])) * spacing).astype(np.int64)
        values = np.interp(np.arange(rows[-1] + 1), rows, channels[name][1])
        if filled := len(values) - len(rows):
            message = "%s: %d missing samples of %s (%.1f %%) are interpolated, at even distances"
            log.warning(message, path, filled, name, 100 * filled / len(values))
        firsts = rows[np.cumsum([0, *map(len, parts[:-1])])]
        pieces = Pieces([part[0] * rate for part in parts], np.diff(firsts, append=len(values)))
        tracks.append(Track(name, "µV", rate, pieces, loaded(values)))
        times.append(pieces.position(rows) / rate)
    # An event belongs with the samples that arrived beside it, wherever their even spacing has put those.
    trains = np.interp(np.array(_trains(events)).reshape(-1, 2), channels[tracks[0].label][0], times[0]).tolist()
    return LoadedRecording(path, tracks, None, [Marker(on, "STIM", off - on) for on, off in trains])


def _share_lost(path: Path, name: str, stamps: Array, events: list[_Event]) -> float:
    """Of the samples that the recorder had received by its last event, how many its timeline lacks."""
    counted = [event for event in events if event.received.get(name, 0) >= _FEWEST_COUNTED]
    shares = [1 - int(np.searchsorted(stamps, e.stamp, side="right")) / e.received[name] for e in counted]
    # Past the timeline's end, the counts tell only that it was cut.
    shares = [share for share, event in zip(shares, counted, strict=True) if stamps[0] < event.stamp <= stamps[-1]]
    if not shares or shares[-1] <= _SAME_RATE:
        return 0.0
    message = "%s: by %s_idx in its events, %.1f %% of the samples are missing up to the first, and %.1f %% to the last"
    log.warning(message, path, name.lower(), 100 * shares[0], 100 * shares[-1])
    return shares[-1]


def _between_stalls(arrivals: Array) -> list[Array]:
    return np.split(arrivals, np.flatnonzero(np.diff(arrivals) > _STALL_SECONDS) + 1)


def _mean_rate(parts: list[Array]) -> float:
    """By least squares, since samples arrive in bunches."""
    rows = [np.arange(len(part)) - (len(part) - 1) / 2 for part in parts]
    rise = sum(row @ (part - part[0]) for row, part in zip(rows, parts, strict=True))
    return float(f"{sum(row @ row for row in rows) / rise:.5g}")


def _events(path: Path, columns: dict[str, Array]) -> list[_Event]:
    """From the file of events, or else from the timeline's own column."""
    beside = path.with_name(path.name.replace(_TIMELINE, _EVENTS))
    events = []
    if beside != path and beside.is_file():
        with open_text(beside) as file:
            for word, stamp, *counts in _EVENT_ROW.findall(file.read()):
                received = {name: int(count) for name, count in zip(("Ch1", "Ch2"), counts, strict=True) if count}
                events.append(_Event(word.lower() == "on", float(stamp), received))
    if not events and {"stimstate", "timeus"} <= columns.keys():
        known = ~np.isnan(columns["stimstate"])
        state, times = columns["stimstate"][known] > 0, columns["timeus"][known]
        events = [_Event(bool(state[row]), times[row], {}) for row in np.flatnonzero(np.diff(state, prepend=False))]
    return events


def _trains(events: list[_Event]) -> list[tuple[float, float]]:
    """When each began and ended. The device can miss an event, so an ON may have no OFF."""
    pairs = zip(events, [*events[1:], _Event(True, 0.0, {})], strict=False)
    return [(one.stamp, one.stamp if after.is_on else after.stamp) for one, after in pairs if one.is_on]
