"""EDF, BDF and their + forms. edfio reads the header; records are read here, since it would load a BDF whole."""

import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from numpy.typing import NDArray

from pulsegate.formats.recording import Marker, log
from pulsegate.formats.tracks import Pieces, Track, TrackRecording, legible, read_items
from pulsegate.pipeline.errors import UserError

_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_ANNOTATION_LIST = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\0]*)")
_SLAB_BYTES = 1 << 23
_TRIGGER_BITS = 0xFFFF  # of BioSemi's Status channel


class EdfRecording(TrackRecording):
    def __init__(self, path: Path, rate: float | None) -> None:
        self.path = path
        with path.open("rb") as file:
            header = file.read(256)
            if header[:8] not in (b"0       ", b"\xffBIOSEMI"):
                raise UserError(f"{path} is not an EDF or BDF file. Export it again")
            count = int(header[252:])
            header += file.read(256 * count)
        is_bdf = header[0] == 0xFF
        self._width = 3 if is_bdf else 2
        with warnings.catch_warnings(action="ignore"):  # that the header comes without its records
            edf: Any = (edfio.read_bdf if is_bdf else edfio.read_edf)(header, header_encoding="latin-1")
        # edfio hides the annotation signals, but they take their place in each record.
        labels = [legible(header[256 + 16 * i :][:16]) for i in range(count)]
        sizes = [int(header[256 + 216 * count + 8 * i :][:8]) for i in range(count)]
        edges = np.cumsum([0, *sizes]) * self._width
        self._start, self._record_bytes = len(header), int(edges[-1])
        self._notes = [(edges[i], edges[i + 1]) for i, label in enumerate(labels) if label in _ANNOTATION_LABELS]
        self._records = self._whole_records(int(header[236:244]))

        duration = edf.data_record_duration
        onsets = np.arange(self._records) * duration
        if edf.reserved.endswith("+D") and self._notes and self._records:
            onsets = np.array([float(lists[0][0]) for lists in self._annotation_lists(self._notes[0])])
        tracks = []
        places = [i for i, label in enumerate(labels) if label not in _ANNOTATION_LABELS]
        for i, signal in zip(places, edf.signals, strict=True):
            own_rate = sizes[i] / duration
            pieces = Pieces((onsets - onsets[:1]) * own_rate, np.full(self._records, sizes[i]))
            fetch, unit = partial(self._digital, int(edges[i]), sizes[i]), signal.physical_dimension
            tracks.append(
                Track(labels[i], legible(unit.encode("latin-1")), own_rate, pieces, fetch, None, *_scale(signal))
            )
        super().__init__(path, tracks, rate)

    def _whole_records(self, promised: int) -> int:
        stored, rest = divmod(self.path.stat().st_size - self._start, self._record_bytes)
        if stored < promised or (rest and promised < 0):
            log.warning("%s is cut short: reading its %d whole records", self.path, stored)
        elif 0 <= promised < stored:
            log.warning("%s holds %d records where its header says %d: reading them all", self.path, stored, promised)
        return stored

    def _bytes(self, first: int, last: int, start: int, stop: int) -> NDArray[np.uint8]:
        """Bytes `start` to `stop` of each of the records from `first` to `last`."""
        size = self._record_bytes
        part, step = np.empty((last - first, stop - start), np.uint8), max(1, _SLAB_BYTES // size)
        for at in range(first, last, step):
            records = read_items(self.path, np.uint8, self._start + at * size, min(step, last - at) * size)
            part[at - first : at - first + step] = records.reshape(-1, size)[:, start:stop]
        return part

    def _digital(self, offset: int, per_record: int, start: int, stop: int) -> NDArray[Any]:
        first = start // per_record
        raw = self._bytes(first, -(-stop // per_record), offset, offset + per_record * self._width)
        if self._width == 2:
            values = raw.reshape(-1).view("<i2")
        else:
            padded = np.zeros((raw.size // 3, 4), np.uint8)
            padded[:, 1:] = raw.reshape(-1, 3)
            values = padded.view("<i4")[:, 0] >> 8
        return values[start - first * per_record : stop - first * per_record]

    def _annotation_lists(self, place: tuple[int, int]) -> list[list[tuple[bytes, bytes, bytes]]]:
        return [_ANNOTATION_LIST.findall(record.tobytes()) for record in self._bytes(0, self._records, *place)]

    def _markers(self) -> Iterator[Marker]:
        origin = None
        for place in self._notes:
            for onset, duration, texts in (one for record in self._annotation_lists(place) for one in record):
                origin = float(onset) if origin is None else origin  # the first says when the first record starts
                for text in filter(None, texts.split(b"\x14")):
                    yield Marker(float(onset) - origin, legible(text), float(duration or 0))
        for track in self._tracks:
            if self._width == 3 and track.label == "Status":
                yield from _triggers(track)


def _scale(signal: Any) -> tuple[float, float]:
    if signal.digital_max == signal.digital_min or signal.physical_max == signal.physical_min:
        log.warning("the channel %s has no valid range, so it is read in counts", signal.label)
        return 1.0, 0.0
    gain = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
    return gain, signal.physical_max - gain * signal.digital_max


def _triggers(track: Track) -> Iterator[Marker]:
    codes = track.fetch(0, track.pieces.stored) & _TRIGGER_BITS
    changes = np.flatnonzero(np.diff(codes)) + 1
    for start, stop in zip(changes.tolist(), [*changes[1:].tolist(), len(codes)], strict=False):
        if codes[start]:
            time = float(track.pieces.position(start)) / track.rate
            yield Marker(time, str(codes[start]), (stop - start) / track.rate, track.label)
