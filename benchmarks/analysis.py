"""Speed, memory, error rates and agreement of `pulsegate analyze`, and the speed of the report.

python -m benchmarks.analysis [speed] [verdict] [hrv] [report]
"""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.analysis_inputs import (
    as_stimulated,
    random_onsets,
    simulated_beats,
    slowed,
    write_csv,
    write_spike2_mat,
)
from benchmarks.data import DATA
from benchmarks.labelled import SINUS, animal, mitdb
from benchmarks.running import COMMAND, run_offline
from benchmarks.scoring import score
from pulsegate.analysis.find_beats import detect_beats
from pulsegate.analysis.hrv import time_domain
from pulsegate.analysis.response import RESPONSE, Response, join_trains, judge
from pulsegate.analysis.rhythm import Rhythm
from pulsegate.analysis.stimuli import Stimulation
from pulsegate.formats.readers import open_recording
from pulsegate.nodes.species import Species

TRIALS = 200
TRAIN = 30.0
A01 = 60 + 330.0 * np.arange(5)
NEUROKIT = {
    "mean_nn_ms": "MeanNN",
    "median_nn_ms": "MedianNN",
    "sdnn_ms": "SDNN",
    "rmssd_ms": "RMSSD",
    "sdsd_ms": "SDSD",
}
PEER = """
import sys, h5py, neurokit2
with h5py.File(sys.argv[1]) as file:
    ecg = file["ECG/values"][0] * 1.0
rate = 10_000 // 6  # it knows only human hearts
print(len(neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg, rate), rate)[1]["ECG_R_Peaks"]))
"""


def measured(*command: object) -> tuple[float, float, str]:
    """Seconds, peak megabytes and output of a process."""
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6), output


def speed(scratch: Path) -> None:
    print("Mouse_24 at 10 kHz with 20 Hz trains whose artifacts are ten times the R wave")
    for minutes, form in ((30, "mat"), (300, "mat"), (30, "csv")):
        path = scratch / f"mouse.{form}"
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, "-m", "benchmarks.analysis", "write", str(path), str(minutes)], check=True)
        labelled = np.load(path.with_suffix(".npy"))
        for method in ("live", "madrid"):
            out = scratch / f"{method}{minutes}{form}"
            flags = ("--species", "mouse", "--method", method, "--out", out, "--json")
            seconds, megabytes, output = measured(*COMMAND, "analyze", path, *flags)
            found = np.loadtxt(out / "beats.csv", delimiter=",", skiprows=1, usecols=0)
            onsets = np.loadtxt(out / "trains.csv", delimiter=",", skiprows=1, usecols=0)
            inside = [beats[beats - onsets[np.searchsorted(onsets, beats) - 1] < TRAIN] for beats in (labelled, found)]
            inside = [beats[beats > onsets[0]] for beats in inside]
            trains = json.loads(output)["trains"]
            scores = f"F1 {f1(labelled, found):.2f} %, within trains {f1(*inside):.2f} %"
            print(f"  {minutes} min, {form}, {method}: {seconds:.1f} s, {megabytes:.0f} MB, {trains} trains, {scores}")
        if (minutes, form) == (30, "mat"):
            seconds, megabytes, output = measured(sys.executable, "-W", "ignore", "-c", PEER, path)
            print(f"  NeuroKit2: {seconds:.1f} s, {megabytes:.0f} MB, {int(output)} beats for {len(labelled)}")


def f1(labelled: np.ndarray, found: np.ndarray) -> float:
    return 100 * score(found, labelled, 0.02).f1


def verdict_on(rhythm: Rhythm, onsets: np.ndarray) -> Response:
    return judge(rhythm, join_trains([Stimulation(onset, TRAIN) for onset in onsets.tolist()], rhythm))[0]


def naive(rhythm: Rhythm, onsets: np.ndarray) -> bool:
    """The usual shortcut: a t-test that takes every beat as independent."""
    from scipy.stats import ttest_ind

    lags = rhythm.beats[1:, None] - onsets
    during, before = (((lags >= start) & (lags < start + TRAIN)).any(axis=1) for start in (0, -TRAIN))
    return bool(ttest_ind(60 / rhythm.intervals[during], 60 / rhythm.intervals[before], equal_var=False).pvalue < 0.05)


def verdict(scratch: Path) -> None:
    def report(name: str, trials: list[tuple[Rhythm, np.ndarray]]) -> None:
        responses = [verdict_on(*trial) for trial in trials]
        says = np.mean([response.verdict == RESPONSE for response in responses])
        changes = [response.change_percent for response in responses if response.change_percent is not None]
        undecided, by_beats = len(trials) - len(changes), np.mean([naive(*trial) for trial in trials])
        print(
            f"  {name}: response in {100 * says:.1f} % of {len(trials)}, too little data in {undecided}, "
            f"mean change {np.mean(changes):+.1f} %; a t-test on beats: {100 * by_beats:.1f} %"
        )

    print(f"Five trains of {TRAIN:g} s")
    random = np.random.default_rng(0)
    mouse = detect_beats(open_recording(DATA / "animals/Mouse_24"), 0, "mouse")
    end = mouse.beats[-1]
    report("Mouse_24, sham", [(mouse, random_onsets(random, end, TRAIN, TRAIN)) for _ in range(TRIALS)])
    report(
        "the same, ten times as often", [(mouse, random_onsets(random, end, TRAIN, TRAIN)) for _ in range(10 * TRIALS)]
    )
    report("Mouse_24, sham, anywhere at all", [(mouse, random_onsets(random, end, TRAIN, 0)) for _ in range(TRIALS)])
    evenly = [(mouse, random.uniform(TRAIN, end - 900) + 200.0 * np.arange(5)) for _ in range(TRIALS)]
    report("Mouse_24, sham, every 200 s", evenly)
    people = [Rhythm(mitdb(number).beats, "human") for number in SINUS]
    report("MIT-BIH sinus records, sham", [(one, random_onsets(random, 1800, TRAIN, TRAIN)) for one in people * 20])
    species: Species
    for species in ("mouse", "human"):
        rests = [simulated_beats(species, 1710, seed) for seed in range(TRIALS)]
        for drop in (0.0, 0.05):
            trials = [(Rhythm(slowed(beats, A01, TRAIN, drop), species), A01) for beats in rests]
            report(f"simulated {species}, {100 * drop:g} % drop", trials)
    for name, hearts, drops in (
        ("MIT-BIH sinus records", people * 20, [0.05]),
        ("Mouse_24", [mouse] * TRIALS, [0.05, 0.2]),
    ):
        for drop in drops:
            placed = [(one, random_onsets(random, one.beats[-1], TRAIN, TRAIN)) for one in hearts]
            trials = [(Rhythm(slowed(one.beats, at, TRAIN, drop), one.species), at) for one, at in placed]
            report(f"{name}, slowed by {100 * drop:g} %", trials)


def hrv(scratch: Path) -> None:
    import neurokit2

    records: dict[str, Species] = {f"mitdb/{number}": "human" for number in SINUS}
    records |= {"animals/Mouse_24": "mouse", "animals/Dog_example": "dog"}
    worst: dict[str, float] = {}
    for name, species in records.items():
        rhythm = detect_beats(open_recording(DATA / name), 0, species)
        for chosen in (rhythm.unbroken, rhythm.normal):
            given = {"RRI": 1000 * rhythm.intervals[chosen], "RRI_Time": rhythm.beats[1:][chosen]}
            with warnings.catch_warnings(action="ignore"):
                theirs = neurokit2.hrv_time(given).iloc[0]
            ours = time_domain(rhythm, chosen)
            for key, title in (NEUROKIT | ({"pnn_percent": "pNN50"} if species == "human" else {})).items():
                error = abs(ours[key] - theirs[f"HRV_{title}"]) / (theirs[f"HRV_{title}"] or 1)
                worst[title] = max(worst.get(title, 0), error)
    print(
        f"Largest difference from NeuroKit2 {neurokit2.__version__}, {len(records)} records, all and normal intervals"
    )
    print("  " + ", ".join(f"{name} {100 * error:.3f} %" for name, error in worst.items()))


def report(scratch: Path) -> None:
    runs = {
        "cardiac-gated": ("--duration", "120s"),
        "cardiac-replay": ("--set", f"source.path={DATA / 'mitdb/105'}"),
        "mouse-vns": (),
    }
    for graph, arguments in runs.items():
        folder = run_offline(graph, scratch / graph, *arguments).folder
        seconds = min(measured(*COMMAND, "report", folder)[0] for _ in range(3))
        sizes = [(folder / name).stat().st_size / 1e6 for name in ("run.xdf", "report.html")]
        print(f"Report of {graph}: {seconds:.2f} s for a run.xdf of {sizes[0]:.0f} MB, {sizes[1]:.2f} MB")


def write_long_mouse(path: Path, minutes: int) -> None:
    from scipy.signal import resample_poly

    record = animal("Mouse_24")
    ecg, length = resample_poly(record.ecg - np.median(record.ecg), 10, 1), len(record.ecg) / record.rate
    onsets = np.arange(60, 60 * minutes - 100, 330.0)
    height = 10 * np.median(np.abs(ecg[np.rint(record.beats * 10_000).astype(int)]))
    pieces = (
        as_stimulated(ecg.take(np.arange(at, at + 600_000), mode="wrap"), at, 10_000, onsets, TRAIN, height)
        for at in range(0, 600_000 * minutes, 600_000)
    )
    if path.suffix == ".csv":
        write_csv(path, pieces, 10_000)
    else:
        write_spike2_mat(path, pieces, 600_000 * minutes, 10_000, 1.5 * height)
    beats = (record.beats + length * np.arange(60 * minutes // length + 1)[:, None]).ravel()
    np.save(path.with_suffix(".npy"), beats[beats < 60 * minutes])


if __name__ == "__main__":
    if sys.argv[1:2] == ["write"]:
        write_long_mouse(Path(sys.argv[2]), int(sys.argv[3]))
        sys.exit()
    for part in (speed, verdict, hrv, report):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with TemporaryDirectory() as folder:
                part(Path(folder))
