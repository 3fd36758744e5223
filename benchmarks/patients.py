"""The BIDMC and TROIKA recordings, and which of them the pulse and breath networks have never been trained on."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.data import DATA
from pulsegate.pipeline.streams import Array

RATE = 125.0
AT_REST = 30.0  # s: after this TROIKA's subjects run
BIDMC = tuple(f"bidmc{number:02}" for number in range(3, 54, 2))
TROIKA = ("troika02t2", "troika04t1", "troika05t2", "troika07t2", "troika10t2", "troika12t2")
HELD_OUT = frozenset({*(f"bidmc{number:02}" for number in (7, 11, 15, 23, 31, 39, 43, 47)), "troika05t2", "troika12t2"})


@dataclass(frozen=True)
class Patient:
    name: str

    @property
    def path(self) -> str:
        return str(DATA / ("bidmc" if self.name in BIDMC else "troika") / f"{self.name}.hea")

    @property
    def ecg(self) -> Array:
        return self.channel("II" if self.name in BIDMC else "ECG")

    def channel(self, label: str) -> Array:
        return _channels(self.path)[label]


@cache
def _channels(path: str) -> dict[str, Array]:
    import wfdb

    record = wfdb.rdrecord(path.removesuffix(".hea"))
    return dict(zip(record.sig_name, np.ascontiguousarray(record.p_signal.T), strict=True))


def patients(names: tuple[str, ...], held_out: bool) -> list[Patient]:
    return [Patient(name) for name in names if (name in HELD_OUT) == held_out]
