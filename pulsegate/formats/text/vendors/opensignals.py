"""The text that OpenSignals writes for BITalino and biosignalsplux. Its versions differ in the keys of the header."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from pulsegate.formats.recording import Recording, settle_rate
from pulsegate.formats.text.cells import from_code_page
from pulsegate.formats.text.vendors.counter import counted_pieces
from pulsegate.formats.tracks import LoadedRecording, Pieces, Track, loaded
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Array

Device = dict[str, Any]

_COUNTERS = ("nSeq", "SeqN")
_TYPES = {"PZT": "Respiration", "RIP": "Respiration", "RAW": ""}


def open_opensignals(path: Path, rate: float | None, header: list[str], values: Array) -> Recording:
    devices = _devices(path, header)
    values = values[~np.isnan(values).all(axis=1)]
    width = int(np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=-1)) + 1
    columns = [_columns(device, width // len(devices)) for device in devices]
    if not width <= (named := sum(map(len, columns))) <= values.shape[1]:
        raise UserError(f"{path}: its header names {named} columns, and its rows have {width}. Export it again")
    stated = (device.get(key) for device in devices for key in ("sampling rate", "SamplingFrequency"))
    rate = settle_rate(path, next(map(float, filter(None, stated)), None), rate)
    pieces = counted_pieces(path, values[:, 0]) if columns[0][0] in _COUNTERS else Pieces(0, len(values))
    tracks, fetch, first = [], loaded(values), 0
    for number, (device, names) in enumerate(zip(devices, columns, strict=True), 1):
        sensors = dict(zip(reversed(names), reversed(device.get("sensor") or []), strict=False))
        for column, name in enumerate(names, first):
            if name not in _COUNTERS:
                sensor = str(sensors.get(name, ""))
                unit = "counts" if sensor and not device.get("convertedValues") else ""
                label = name if len(devices) == 1 else f"{number}/{name}"
                kind = guess_type(sensor) or _TYPES.get(sensor, sensor)
                tracks.append(Track(label, unit, rate, pieces, fetch, column, type=kind))
        first += len(names)
    return LoadedRecording(path, tracks, None)


def _devices(path: Path, header: list[str]) -> list[Device]:
    """The oldest headers describe their one device with no address above it."""
    line = from_code_page(next((line for line in header if "{" in line), "{}"))
    try:
        described = json.loads(line[line.find("{") : line.rfind("}") + 1])
    except ValueError:
        raise UserError(f"{path}: its OpenSignals header has been altered. Use the file as it was saved") from None
    devices = [device for device in described.values() if isinstance(device, dict)] or [described]
    return sorted(devices, key=lambda device: device.get("position") or 0)


def _columns(device: Device, width: int) -> list[str]:
    """Where the header doesn't list them: the counter, then digital lines, and last the sensors."""
    if listed := device.get("column") or device.get("ColumnLabels"):
        return [str(name) for name in listed]
    ports = [str(label) for label in device.get("label") or []][:width]
    others = [f"ch{i - 1}" if i else _COUNTERS[0] for i in range(width - len(ports))]
    return others + ports
