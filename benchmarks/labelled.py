"""Loads the ECG records that have labelled beats, and adds recorded noise to them."""

import warnings
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

from benchmarks.data import DATA
from pulsegate.formats.readers import open_recording
from pulsegate.pipeline.channels import pick_channel

# wfdb uses what pandas has deprecated, and tests turn warnings into errors.
_without_deprecations = partial(warnings.catch_warnings, action="ignore", category=DeprecationWarning)
with _without_deprecations():
    import pandas
    import wfdb

Array = NDArray[np.float64]

# The usual division of MIT-BIH (DS1 and DS2), with two of the four paced records added to each half.
TUNING = (101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230,
          102, 107)  # fmt: skip
HELD_OUT = (100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210, 212, 213, 214, 219, 221, 222, 228, 231, 232, 233,
            234, 104, 217)  # fmt: skip
MITDB = tuple(sorted(TUNING + HELD_OUT))
SINUS = (100, 101, 103, 112, 113, 115, 117, 121, 122, 123)
# Every other record of CPSC 2019 that was at hand. Any others in the folder are held out.
CPSC_TUNING = tuple(f"cpsc{n:05}" for n in (14, 259, 513, 676, 764, 1044, 1170, 1240, 1473, 1575, 1664, 1714, 1938))
NOISE_TUNING = 900.0  # seconds at the start of each noise record
BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")
NOISE_RATE = 360.0


@dataclass(frozen=True, eq=False)
class Record:
    """One channel. `beats` holds the labelled times in seconds, and `symbols` their kinds ("N" is normal)."""

    name: str
    ecg: Array
    rate: float
    beats: Array
    symbols: NDArray[np.str_]

    @property
    def normal_beats(self) -> Array:
        return self.beats[self.symbols == "N"]


def mitdb(number: int | str, channel: int = 0) -> Record:
    return _load("mitdb", str(number), "atr", channel)


def cpsc(name: str) -> Record:
    return _load("cpsc2019", name, "atr", 0)


def cpsc_names() -> list[str]:
    return sorted(path.stem for path in (DATA / "cpsc2019").glob("*.hea"))


def animal(name: str) -> Record:
    """`Mouse_24` or `Dog_example`."""
    return _load("animals", name, "qrs", 0)


def paced_mouse() -> Record | None:
    """With its author's beats. None if it is neither in the data folder nor in one beside it."""
    path = next(DATA.parent.glob("*/*/paced_mouse.csv.gz"), None)
    if path is None:
        return None
    table = pandas.read_csv(path)
    beats = table["Time_s"][table["ECG_peaks"].notna()].to_numpy()
    return Record("paced_mouse", table["ECG_ch1"].to_numpy(), 10_000.0, beats, np.full(len(beats), "N"))


def unlabelled(path: str, channel: int | str = 0, rate: float | None = None) -> Record:
    recording = open_recording(DATA / path, rate)
    index = pick_channel(recording.channels, channel)
    return Record(Path(path).stem, recording.read(index), recording.channels[index].rate, np.empty(0), np.empty(0, str))


def _load(folder: str, name: str, annotator: str, channel: int) -> Record:
    path = str(DATA / folder / name)
    with _without_deprecations():
        record, labels = wfdb.rdrecord(path, channels=[channel]), wfdb.rdann(path, annotator)
    symbols = np.array(labels.symbol)
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    return Record(name, record.p_signal[:, 0], float(record.fs), labels.sample[is_beat] / record.fs, symbols[is_beat])


def rhythm_stretches(record: Record, rhythm: str) -> list[tuple[float, float]]:
    """Where a MIT-BIH record is labelled with a rhythm such as "AFIB", as (start, end) seconds."""
    with _without_deprecations():
        labels = wfdb.rdann(str(DATA / "mitdb" / record.name), "atr")
    changes = [(at / record.rate, note) for at, note in zip(labels.sample, labels.aux_note, strict=True) if "(" in note]
    ends = [start for start, _ in changes[1:]] + [np.inf]
    return [(start, end) for (start, note), end in zip(changes, ends, strict=True) if note.strip("(\0") == rhythm]


@cache
def noise(kind: str = "EM", column: int = 0) -> Array:
    """Half an hour at 360 Hz of electrode motion ("EM"), muscle ("MA") or baseline ("BW") noise, with mean zero."""
    samples = loadmat(DATA / "noise" / f"{kind}.mat")[kind][:, column].astype(np.float64)
    samples -= samples.mean()
    samples.setflags(write=False)
    return samples


def with_noise(
    record: Record,
    snr_db: float,
    kind: str = "EM",
    *,
    column: int = 0,
    stretches: list[tuple[float, float]] | None = None,
    measure: Literal["variance", "qrs"] = "variance",
    skip: float = 0.0,
) -> Record:
    """The record with noise added throughout, or only in `stretches` of (start, end) seconds.

    The first `skip` seconds of the noise are left unused.
    "variance" compares the variances of the whole ECG and the whole noise. "qrs" is much harsher: the signal's power
    is an eighth of the squared median QRS height, and that of the noise is taken about each second's own mean.
    """
    times = np.arange(len(record.ecg)) / record.rate
    source = noise(kind, column)[round(skip * NOISE_RATE) :]
    added = np.interp(times * NOISE_RATE, np.arange(len(source)), source, period=len(source))
    if measure == "variance":
        power_ratio = record.ecg.var() / added.var()
    else:
        reach, second = round(0.05 * record.rate), round(record.rate)
        peaks = np.rint(record.beats * record.rate).astype(int)
        height = np.median([np.ptp(record.ecg[max(0, peak - reach) : peak + reach]) for peak in peaks])
        power_ratio = height**2 / 8 / added[: len(added) // second * second].reshape(-1, second).var(axis=1).mean()
    added *= np.sqrt(power_ratio / 10 ** (snr_db / 10))
    if stretches is not None:
        added *= within(times, stretches)
    return replace(record, ecg=record.ecg + added)


def within(times: Array, stretches: list[tuple[float, float]]) -> NDArray[np.bool_]:
    inside = np.zeros(len(times), dtype=bool)
    for start, end in stretches:
        inside |= (times >= start) & (times < end)
    return inside
