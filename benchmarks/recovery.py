"""How `qrs` behaves in and after faults put into MIT-BIH: `python -m benchmarks.recovery [tuning|held-out]`."""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.detection import find_beats, times_of
from benchmarks.labelled import HELD_OUT, MITDB, SINUS, TUNING, Array, Record, mitdb, noise, within
from benchmarks.scoring import distance_to_nearest

LENGTH, ALLOWED, WATCHED = 10.0, 3.0, 7.0
STARTS = np.arange(40.0, 1760, 60.37)
Fault = Callable[[Record, Array], Array]  # what a record's ECG becomes, given its times


def _white(record: Record, times: Array) -> Array:
    return np.random.default_rng(0).normal(size=len(times))


def _recorded(kind: str, size: float) -> Fault:
    return lambda record, times: np.resize(size * noise(kind) / noise(kind).std(), len(times))


def _p_waves(record: Record, times: Array) -> Array:
    """A straight line from 70 ms before each R peak to 250 ms before the next. Only sinus beats keep their P wave."""
    coming = np.minimum(np.searchsorted(record.beats, times), len(record.beats) - 1)
    sinus = (record.symbols == "N") & (np.diff(record.beats, prepend=0) > 0.6)
    kept = sinus[coming] & (np.abs(record.beats[coming] - times - 0.16) < 0.09)
    hiss = 0.005 * _white(record, times)
    return (np.interp(times, times[kept], record.ecg[kept]) if kept.any() else 0) + hiss


def _pulses(shape: Callable[[Array], Array]) -> Fault:
    """The same artifact every 0.8 s, given the time since it began."""
    return lambda record, times: np.median(record.ecg) + shape(times % 0.8) + 0.01 * _white(record, times)


def _clipped(record: Record, times: Array) -> Array:
    return np.clip(record.ecg, *((np.median(record.ecg) + np.quantile(record.ecg, [0.002, 0.998])) / 2))


LOSSES: dict[str, Fault] = {
    "flat line": lambda record, times: np.zeros(len(times)),
    "at the rail": lambda record, times: np.full(len(times), 5.0),
    "NaN": lambda record, times: np.full(len(times), np.nan),
    "open lead: mains and hiss": lambda record, times: 0.5 * np.sin(120 * np.pi * times) + 0.02 * _white(record, times),
    "white noise, 0.1 mV": lambda record, times: 0.1 * _white(record, times),
    "white noise, 1 mV": _white,
    "muscle noise, 0.3 mV": _recorded("MA", 0.3),
    "electrode motion, 0.5 mV": _recorded("EM", 0.5),
    "P waves alone": _p_waves,
    "pacing spikes, 3 mV": _pulses(lambda since: 3.0 * (since < 0.004) - 0.3 * np.exp(-since / 0.04)),
    "stimulus artifacts, 1 mV": _pulses(lambda since: np.exp(-since / 0.02) * np.sin(2 * np.pi * since / 0.04) * 1.5),
    "trains of them, 50 Hz": _pulses(lambda since: (since < 0.1) * np.exp(-(since % 0.02) / 0.004)),
}
CHANGES: dict[str, Fault] = {
    "clipped to half": _clipped,
    "ten times larger": lambda record, times: 10 * record.ecg,
    "ten times smaller": lambda record, times: record.ecg / 10,
}


def recovered(found: Array, wanted: Array, changes: Array) -> list[bool]:
    """After each change: whether every wanted beat is found, from 3 s to 10 s later."""
    missed = wanted[distance_to_nearest(wanted, found) > 0.1]
    return [not within(missed, [(at + ALLOWED, at + ALLOWED + WATCHED)]).any() for at in changes]


def row(title: str, fault: Fault, records: list[tuple[Record, Array]]) -> None:
    stretches = [(start, start + LENGTH) for start in STARTS]
    changes = STARTS + LENGTH if title in LOSSES else np.concatenate([STARTS, STARTS + LENGTH])
    back, back_in_sinus, false = [], [], []
    for record, wanted in records:
        times = np.arange(len(record.ecg)) / record.rate
        spoilt = np.where(within(times, stretches), fault(record, times), record.ecg)
        found = times_of(find_beats(replace(record, ecg=spoilt)))
        outcomes = recovered(found, wanted, changes)
        back += outcomes
        back_in_sinus += outcomes if int(record.name) in SINUS else []
        unreal = found if title in LOSSES else found[distance_to_nearest(found, record.beats) > 0.1]
        false.append(within(unreal, [(start + 0.1, end - 0.1) for start, end in stretches]).sum() / len(STARTS))
    print(f"| {title} | {100 * np.mean(back):.1f} | {100 * np.mean(back_in_sinus):.1f} | {np.mean(false):.2f} |")


def main() -> None:
    records = []
    for record in map(mitdb, {"tuning": TUNING, "held-out": HELD_OUT}.get("".join(sys.argv[1:]), MITDB)):
        undisturbed = times_of(find_beats(record))
        records.append((record, record.beats[distance_to_nearest(record.beats, undisturbed) <= 0.1]))
    print("| Fault of 10 s | Back within 3 s, % | In the sinus records, % | False beats a fault |\n|---|---|---|---|")
    for title, fault in (LOSSES | CHANGES).items():
        row(title, fault, records)


if __name__ == "__main__":
    main()
