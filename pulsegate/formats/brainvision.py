"""BrainVision's .vhdr with its .eeg and .vmrk, through MNE. Neo's reader leaves out the resolution of float data."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from mne.io import read_raw_brainvision
from numpy.typing import NDArray

from pulsegate.formats.recording import Marker
from pulsegate.formats.tracks import Pieces, Track, TrackRecording
from pulsegate.pipeline.errors import UserError


class BrainVisionRecording(TrackRecording):
    def __init__(self, path: Path, rate: float | None) -> None:
        try:
            self._raw = raw = read_raw_brainvision(path, verbose="error")
        except FileNotFoundError as error:
            missing = Path(error.filename).name if error.filename else "a file that it names"
            raise UserError(f"{path} needs {missing}. Put it in the same folder, under that name") from error
        except NotImplementedError as error:
            raise UserError(f"{path} has a layout that can't be read. Export it as binary, multiplexed") from error
        pieces, fetch, tracks = Pieces(0, raw.n_times), partial(_samples, raw), []
        for column, channel in enumerate(raw.info["chs"]):
            # MNE gives volts. Its `range` is the size of the file's own unit.
            name, gain = channel["ch_name"], 1 / channel["range"]
            unit = raw._orig_units.get(name, "").replace("n/a", "")
            tracks.append(Track(name, unit, raw.info["sfreq"], pieces, fetch, column, gain))
        super().__init__(path, tracks, rate)

    def _markers(self) -> Iterator[Marker]:
        for note in self._raw.annotations:
            kind, _, text = str(note["description"]).partition("/")
            is_moment = note["duration"] * self._raw.info["sfreq"] < 1.5
            yield Marker(float(note["onset"]), text or kind, 0.0 if is_moment else float(note["duration"]), kind)


def _samples(raw: Any, start: int, stop: int) -> NDArray[Any]:
    samples: NDArray[Any] = raw.get_data(start=start, stop=stop, verbose="error").T
    return samples
