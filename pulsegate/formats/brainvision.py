"""BrainVision's .vhdr with its .eeg and .vmrk, through MNE. Neo's reader leaves out the resolution of float data."""

import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mne.io import read_raw_brainvision  # pyright: ignore[reportAttributeAccessIssue]
from numpy.typing import NDArray

from pulsegate.formats.recording import Marker, log
from pulsegate.formats.tracks import Pieces, Track, TrackRecording, legible
from pulsegate.pipeline.errors import UserError

_MARKER_FILE = re.compile(r"^MarkerFile *=(.+)", re.MULTILINE | re.IGNORECASE)
_SEGMENT = re.compile(r"^Mk\d+ *=New Segment,[^,]*,(\d+),\d*,\d*, *([12]\d{19})", re.MULTILINE)
_SHORTEST_PAUSE = 0.01  # seconds; dates are no more exact


class BrainVisionRecording(TrackRecording):
    def __init__(self, path: Path, rate: float | None) -> None:
        try:
            self._raw = raw = read_raw_brainvision(path, verbose="error")
        except FileNotFoundError as error:
            missing = Path(error.filename).name if error.filename else "a file that it names"
            raise UserError(f"{path} needs {missing}. Put it in the same folder, under that name") from error
        except NotImplementedError as error:
            raise UserError(f"{path} has a layout that can't be read. Export it as binary, multiplexed") from error
        self._pieces = pieces = _segments(_marker_text(path), int(raw.n_times), raw.info["sfreq"])
        fetch, tracks = partial(_samples, raw), []
        for column, channel in enumerate(raw.info["chs"]):
            # MNE gives volts. Its `range` is the size of the file's own unit.
            name, gain = channel["ch_name"], 1 / channel["range"]
            unit = raw._orig_units.get(name, "").replace("n/a", "")
            tracks.append(Track(name, unit, raw.info["sfreq"], pieces, fetch, column, gain))
        super().__init__(path, tracks, rate)

    def _markers(self) -> Iterator[Marker]:
        rate = self._raw.info["sfreq"]
        for note in self._raw.annotations:
            kind, _, text = str(note["description"]).partition("/")
            time = float(self._pieces.position(round(note["onset"] * rate))) / rate
            yield Marker(time, text or kind, 0.0 if note["duration"] * rate < 1.5 else float(note["duration"]), kind)


def _marker_text(header: Path) -> str:
    """Of the file that the header names or, after a renaming, the one called like the header."""
    if not (named := _MARKER_FILE.search(legible(header.read_bytes()))) or not (name := named[1].strip()):
        return ""
    if found := next(filter(Path.is_file, (header.parent / name, header.with_suffix(".vmrk"))), None):
        return legible(found.read_bytes())
    log.warning("%s is read without its markers and pauses. Put %s in the same folder", header, name)
    return ""


def _segments(markers: str, samples: int, rate: float) -> Pieces:
    """The recorder dates the first sample, and the first after each pause. MNE joins them with no gap."""
    dates = {int(at) - 1: datetime.strptime(date, "%Y%m%d%H%M%S%f") for at, date in _SEGMENT.findall(markers)}
    firsts, positions = [0], [0.0]
    for first in sorted(at for at in dates if 0 < at < samples and 0 in dates):
        position = (dates[first] - dates[0]).total_seconds() * rate
        if position - positions[-1] > first - firsts[-1] + _SHORTEST_PAUSE * rate:
            firsts.append(first)
            positions.append(position)
    return Pieces(positions, np.diff([*firsts, samples]))


def _samples(raw: Any, start: int, stop: int) -> NDArray[Any]:
    samples: NDArray[Any] = raw.get_data(start=start, stop=stop, verbose="error").T
    return samples
