"""The rhythm watch on real ECGs: what it stops, and what it costs."""

import math

import numpy as np

from benchmarks.data import DATA
from benchmarks.hazard.running import Probe, run
from benchmarks.labelled import MITDB, SINUS, mitdb, within
from benchmarks.scoring import distance_to_nearest
from benchmarks.timing import CALIBRATION, GIVEN_WITHIN

GRACE = 2.0
_QUICK_BLOCK = 0.06  # a beat is still known in time for an offset of 150 ms
# Seconds of tachycardia or fibrillation, model-labelled from plots of the whole records.
EPISODES: dict[str, list[tuple[float, float]]] = {
    "cu01": [(214.2, math.inf)],
    "cu03": [(465.7, math.inf)],
    "cu04": [(147.3, 209.6), (220.3, 242.2), (251.3, 344.8), (367.1, 474.2)],
    "cu05": [(88.4, 92.3), (143.2, 148.4), (192.9, 199.3), (211.1, 214.0), (219.5, 223.4), (358.5, 445.5)],
    "cu06": [(184.3, 333.0)],
    "cu07": [(147.5, math.inf)],
    "cu08": [(0.0, 486.3)],  # a narrow tachycardia from the start, and fibrillation from 426 s
    "cu09": [(239.2, 295.4), (437.0, math.inf)],
    "cu10": [(304.5, 481.5)],
    "cu11": [(371.2, math.inf)],
    "cu12": [(261.2, 461.0)],
}


def replay(record: str, offset: float = 0.15, block: float = 0.01, duration: float | None = None) -> Probe:
    changes = [f"source.path={DATA / record}.hea", f"source.block={block} s", f"gate.offset={offset} s"]
    return run("cardiac-replay", changes, duration)


def cudb(count: int | None) -> None:
    print("| Record | Trains before the first episode | Asked for in episodes | Given in episodes | Alarms |")
    print("|---|---|---|---|---|")
    for name, episodes in list(EPISODES.items())[:count]:
        probe, forbidden = replay(f"cudb/{name}", block=_QUICK_BLOCK), [(start + GRACE, end) for start, end in episodes]
        asked, given = (within(np.array(at), forbidden).sum() for at in (list(probe.asked.values()), probe.onsets))
        alarms = ", ".join(f"{alarm['alarm']} at {alarm.time:.0f} s" for alarm in probe.of_kind("alarm"))
        print(f"| {name} | {np.sum(probe.onsets < episodes[0][0])} | {asked} | {given} | {alarms} |", flush=True)


def _cost(title: str, records: list[int], offset: float, minutes: int | None) -> None:
    duration = 60.0 * minutes if minutes else None
    normal = asked = given = alarms = 0
    for number in records:
        probe = replay(f"mitdb/{number}", offset, _QUICK_BLOCK if offset else 0.01, duration)
        beats = mitdb(number).normal_beats
        targets = beats[(beats > CALIBRATION) & (beats + offset < (duration or math.inf))] + offset
        normal += len(targets)
        asked += int(np.sum(distance_to_nearest(targets, np.sort(list(probe.asked.values()))) < GIVEN_WITHIN))
        given += int(np.sum(distance_to_nearest(targets, probe.onsets) < GIVEN_WITHIN))
        alarms += len(probe.of_kind("alarm"))
    print("| Records | Offset | Normal beats asked for, % | Stimulated, % | Alarms |\n|---|---|---|---|---|")
    shares = f"{100 * asked / normal:.2f} | {100 * given / normal:.2f}"
    print(f"| {len(records)} {title} | {1000 * offset:.0f} ms | {shares} | {alarms} |", flush=True)


def sinus(minutes: int | None) -> None:
    _cost("sinus", list(SINUS), 0.15, minutes)


def predicted(minutes: int | None) -> None:
    _cost("sinus", list(SINUS), 0.0, minutes)


def arrhythmia(minutes: int | None) -> None:
    _cost("others", [number for number in MITDB if number not in SINUS], 0.15, minutes)
