"""How well whole graphs put the stimulus on target: `python -m benchmarks.timing [PART]...`."""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks import breath_reference
from benchmarks.data import DATA
from benchmarks.labelled import MITDB, SINUS, Array, Record, mitdb, with_noise, within
from benchmarks.running import RunFolder, run_offline, sets
from benchmarks.scoring import distance_to_nearest

CALIBRATION = 20.0
GIVEN_WITHIN = 1 / 3  # a normal beat counts as stimulated if a train starts this near to its target
Run = Callable[..., RunFolder]


def _distances(run: Run, number: int, offset: float, *changes: str) -> tuple[Array, Array]:
    """On a MIT-BIH record: from each train's aim to the nearest beat, and from each normal beat to the nearest aim."""
    record, path = mitdb(number), f"source.path={DATA / 'mitdb' / str(number)}.hea"
    aimed_at = run("cardiac-replay", path, f"gate.offset={offset} s", *changes).column("stimuli", "onset_s") - offset
    normal = record.normal_beats[record.normal_beats > CALIBRATION]
    return distance_to_nearest(aimed_at, record.beats), distance_to_nearest(normal, aimed_at)


def sinus(run: Run) -> None:
    print("| Ten sinus records | Median error, ms | 95th, ms | Normal beats given, % | Worst record | Within 100 ms |")
    print("|---|---|---|---|---|---|")
    intervals_alone = "gate.in={beats: beats, quality: quality}"
    for title, offset, changes in (
        ("offset 150 ms", 0.15, ()),
        ("offset 0", 0.0, ()),
        ("offset 0, without the P wave", 0.0, (intervals_alone,)),
        ("offset 0, calibration median", 0.0, ("gate.predictor=calibration_median", "gate.tolerance=10 s")),
    ):
        errors, covered = zip(*(_distances(run, number, offset, *changes) for number in SINUS), strict=True)
        error, cover = 1000 * np.concatenate(errors), np.concatenate(covered)
        given, worst = np.mean(cover < GIVEN_WITHIN), min(np.mean(each < GIVEN_WITHIN) for each in covered)
        print(
            f"| {title} | {np.median(error):.1f} | {np.percentile(error, 95):.1f} | {100 * given:.1f} "
            f"| {100 * worst:.1f} | {100 * np.mean(cover <= 0.1):.1f} |",
            flush=True,
        )


def arrhythmia(run: Run) -> None:
    print("| The other 38 records | Stimuli | Over 100 ms off, % | Normal beats given, % |\n|---|---|---|---|")
    for offset in (0.15, 0.0):
        errors, covered = zip(*(_distances(run, n, offset) for n in MITDB if n not in SINUS), strict=True)
        off, given = np.concatenate(errors) > 0.1, np.concatenate(covered) < GIVEN_WITHIN
        print(f"| offset {1000 * offset:.0f} ms | {len(off)} | {100 * np.mean(off):.2f} | {100 * np.mean(given):.1f} |")


def _detached(record: Record, stretches: list[tuple[float, float]]) -> Record:
    """What an open lead picks up: mains, amplifier noise and a slow swing, and no heart."""
    times, random = np.arange(len(record.ecg)) / record.rate, np.random.default_rng(0)
    picked_up = 0.5 * np.sin(2 * np.pi * 60 * times) + np.sin(0.9 * times) + random.normal(0, 0.1, len(times))
    return replace(record, ecg=np.where(within(times, stretches), picked_up, record.ecg))


def noise(run: Run, folder: Path) -> None:
    print("| Ten sinus records, 20 s spoilt each minute | Stimuli | Over 50 ms off, % | In the stretches | Off, % |")
    print("|---|---|---|---|---|")
    stretches = [(start, start + 20.0) for start in range(60, 600, 60)]
    spoilers: dict[str, Callable[[Record], Record]] = {
        "movement at 0 dB": lambda record: with_noise(record, 0, stretches=stretches),
        "movement at 0 dB of the QRS": lambda record: with_noise(record, 0, stretches=stretches, measure="qrs"),
        "detached lead": lambda record: _detached(record, stretches),
    }
    for title, spoil in spoilers.items():
        off, inside = [], []
        for record in map(mitdb, SINUS):
            np.save(folder / "spoilt.npy", spoil(record).ecg[: round(600 * record.rate)])
            stimuli = run("cardiac-replay", f"source.path={folder / 'spoilt.npy'}", f"source.rate={record.rate} Hz")
            aimed_at = stimuli.column("stimuli", "onset_s") - 0.15
            off.append(distance_to_nearest(aimed_at, record.beats) > 0.05)
            inside.append(within(aimed_at, stretches))
        missed, spoilt = np.concatenate(off), np.concatenate(inside)
        there = f"{spoilt.sum()} | {100 * missed[spoilt].sum() / max(spoilt.sum(), 1):.2f}"
        print(f"| {title} | {len(missed)} | {100 * missed.mean():.2f} | {there} |", flush=True)


def breath(run: Run) -> None:
    print("| Recording | Phase | Breaths | With 90 % of the stimulation in phase, % | Of all stimulation, % |")
    print("|---|---|---|---|---|")
    for case in breath_reference.RECORDINGS:
        onsets = breath_reference.reference_onsets(*case.load(), case.sensor, case.invert)
        source = f"source={{use: file, channel: {case.channel}{f', rate: {case.rate} Hz' if case.rate else ''}}}"
        changes = [source, f"source.path={DATA / 'cardiorespiratory' / case.file}", f"breaths.sensor={case.sensor}"]
        for phase in breath_reference.PHASES:
            result = run("breath-gated", *changes, f"breaths.invert={str(case.invert).lower()}", f"gate.phase={phase}")
            starts: Array = result.column("stimuli", "onset_s")
            trains = list(zip(starts, starts + result.column("stimuli", "duration_s"), strict=True))
            score = breath_reference.score_trains(trains, onsets, phase)
            print(
                f"| {case.file.split('.')[0]} ({case.sensor}) | {phase} | {score.breaths} "
                f"| {100 * score.on_target / score.breaths:.1f} | {100 * score.time_in_phase:.1f} |",
                flush=True,
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, numbers = Path(scratch), count()

        def run(graph: str, *assignments: str) -> RunFolder:
            result = run_offline(graph, folder / str(next(numbers)), *sets(*assignments))
            (result.folder / "run.xdf").unlink()
            return result

        parts = {"sinus": sinus, "arrhythmia": arrhythmia, "noise": partial(noise, folder=folder), "breath": breath}
        for name in sys.argv[1:] or parts:
            parts[name](run)
            print()


if __name__ == "__main__":
    main()
