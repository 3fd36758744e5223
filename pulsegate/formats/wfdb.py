"""PhysioNet's WFDB records: a .hea header beside one or more signal files."""

import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pulsegate.formats.recording import Marker, RecordedChannel, Recording, check_rate, log, settle_rate, warn_truncated
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Array

with warnings.catch_warnings(action="ignore"):  # wfdb's import uses what pandas has deprecated
    import wfdb

# The formats left out are compressed, so their size says nothing of their length.
_BYTES_PER_SAMPLE = {
    **dict.fromkeys(("8", "80"), Fraction(1)),
    **dict.fromkeys(("16", "61", "160"), Fraction(2)),
    **dict.fromkeys(("310", "311"), Fraction(4, 3)),
    "212": Fraction(3, 2),
    "24": Fraction(3),
    "32": Fraction(4),
}
_DIFFERENCES = "8"  # a format that can only be read from its start
_BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")


class WfdbRecording(Recording):
    def __init__(self, path: Path, rate: float | None) -> None:
        self._name = str(path.absolute().with_suffix(""))
        try:
            header = wfdb.rdheader(self._name, rd_segments=True)
        except OSError:
            raise
        except Exception as error:  # wfdb has no error type of its own for most faults
            raise UserError(f"{path} is not a valid WFDB header ({error}). Copy the record again") from error
        segmented = isinstance(header, wfdb.MultiRecord)
        layout = next(filter(None, header.segments)) if segmented else header
        if not header.n_sig or len(layout.file_name or ()) != header.n_sig or not header.fs > 0:
            raise UserError(f"{path} doesn't describe a rate and all of its signals. Copy the record again")
        frames = header.sig_len if segmented else _whole_frames(path, header)
        self._per_frame = [count or 1 for count in layout.samps_per_frame]
        self._has_length = bool(header.sig_len)
        self._seekable = self._has_length and _DIFFERENCES not in layout.fmt
        frame_rate = float(header.fs)
        check_rate(path, [frame_rate * count for count in self._per_frame], rate)
        self._frame_rate = frame_rate
        labels = [(label or "").strip() or f"ch{i}" for i, label in enumerate(layout.sig_name)]
        super().__init__(
            path,
            (
                RecordedChannel(label, unit or "", guess_type(label), rate=frame_rate * count, samples=frames * count)
                for label, unit, count in zip(labels, layout.units, self._per_frame, strict=True)
            ),
        )

    def _read(self, channels: list[int], start: int, stop: int) -> Array:
        per_frame = self._per_frame[channels[0]]
        first = start // per_frame if self._seekable else 0
        last = -(-stop // per_frame) if self._has_length else None
        expanded = max(self._per_frame) > 1
        try:
            record = wfdb.rdrecord(self._name, first, last, channels, smooth_frames=not expanded)
        except Exception as error:
            raise UserError(f"the samples of {self.path} can't be read ({error}). Copy the record again") from error
        data: Array = np.column_stack(record.e_p_signal) if expanded else record.p_signal
        return data[start - first * per_frame : stop - first * per_frame]

    def _markers(self) -> Iterator[Marker]:
        """The reference annotations, but for the labels of beats."""
        if not self.path.with_suffix(".atr").is_file():
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                notes = wfdb.rdann(self._name, "atr")
        except Exception as error:
            log.warning("leaving out the annotations of %s, which can't be read (%s)", self.path, error)
            return
        for sample, symbol, note in zip(notes.sample.tolist(), notes.symbol, notes.aux_note, strict=True):
            if symbol not in _BEAT_SYMBOLS:
                yield Marker(sample / (notes.fs or self._frame_rate), note.strip("\0 ") or str(symbol), channel="atr")


def annotated_beats(path: Path, rate: float | None) -> Array:
    """The times of the beats in a file of annotations. Its rate is its own, its record's, or the given one."""
    with warnings.catch_warnings(action="ignore"):
        notes = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    samples = [sample for sample, symbol in zip(notes.sample, notes.symbol, strict=True) if symbol in _BEAT_SYMBOLS]
    return np.array(samples, dtype=np.float64) / settle_rate(path, notes.fs or None, rate)


def _whole_frames(path: Path, header: Any) -> int:
    """How many frames every signal file really holds."""
    frame_bytes: dict[str, Fraction] = {}
    for name, form, count in zip(header.file_name, header.fmt, header.samps_per_frame, strict=True):
        if not (path.parent / name).is_file():
            raise UserError(f"{path} needs its signal file {name}. Put it in the same folder")
        if form in _BYTES_PER_SAMPLE:
            frame_bytes[name] = frame_bytes.get(name, 0) + _BYTES_PER_SAMPLE[form] * (count or 1)
    offsets = dict(zip(header.file_name, header.byte_offset, strict=True))
    stored = [
        max(0, ((path.parent / name).stat().st_size - (offsets[name] or 0)) // size)
        for name, size in frame_bytes.items()
    ]
    if not header.sig_len:
        return min(stored, default=0)
    frames = int(min([header.sig_len, *stored]))
    if frames < header.sig_len:
        warn_truncated(path, frames, header.sig_len)
    return frames
