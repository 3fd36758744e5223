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
Fault = Callable[[Array, Array], Array]  # what the ECG becomes, given it and its times


def _white(ecg: Array, times: Array) -> Array:
    return np.random.default_rng(0).normal(size=len(ecg))


LOSSES: dict[str, Fault] = {
    "flat line": lambda ecg, times: np.zeros(len(ecg)),
    "at the rail": lambda ecg, times: np.full(len(ecg), 5.0),
    "NaN": lambda ecg, times: np.full(len(ecg), np.nan),
    "open lead: mains and hiss": lambda ecg, times: 0.5 * np.sin(2 * np.pi * 60 * times) + 0.02 * _white(ecg, times),
    "white noise, 0.1 mV": lambda ecg, times: 0.1 * _white(ecg, times),
    "white noise, 1 mV": _white,
    "muscle noise, 0.3 mV": lambda ecg, times: np.resize(0.3 * noise("MA") / noise("MA").std(), len(ecg)),
    "electrode motion, 0.5 mV": lambda ecg, times: np.resize(0.5 * noise("EM") / noise("EM").std(), len(ecg)),
}
CHANGES: dict[str, Fault] = {
    "clipped to half": lambda ecg, times: np.clip(ecg, *((np.median(ecg) + np.quantile(ecg, [0.002, 0.998])) / 2)),
    "ten times larger": lambda ecg, times: 10 * ecg,
    "ten times smaller": lambda ecg, times: ecg / 10,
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
        spoilt = np.where(within(times, stretches), fault(record.ecg, times), record.ecg)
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
