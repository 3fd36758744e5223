"""The ECG nodes against labelled beats, and `qrs` against its peers: python -m benchmarks.detection [part ...]

Exits with status 1 if a target is missed. docs/benchmarks.md explains the measures.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction

import neurokit2
import numpy as np
import sleepecg
from scipy import signal

from benchmarks.labelled import (
    CPSC_TUNING,
    HELD_OUT,
    MITDB,
    NOISE_TUNING,
    SINUS,
    TUNING,
    Array,
    Record,
    animal,
    cpsc,
    cpsc_names,
    mitdb,
    noise,
    paced_mouse,
    rhythm_stretches,
    unlabelled,
    with_noise,
    within,
)
from benchmarks.scoring import Score, distance_to_nearest, match, score
from pulsegate import Channel, Context, Event, SignalSpec, feed
from pulsegate.nodes.detection.p_wave import PWave
from pulsegate.nodes.detection.qrs import Qrs
from pulsegate.nodes.detection.quality import Quality
from pulsegate.pipeline.caller import NodeCaller, read_only_signal
from pulsegate.pipeline.streams import Stream

FILTER_DELAY = 0.006
CALIBRATION = 20.0
FIBRILLATION = (201, 202, 203, 210, 219, 221)  # atrial, for much or all of the record
STRETCHES = [(start, start + 30.0) for start in range(60, 1750, 90)]


def spec_of(record: Record, delay: float = 0.0) -> SignalSpec:
    return SignalSpec(record.rate, (Channel("ECG"),), delay)


def opened_qrs(spec: SignalSpec, beats: list[Event], species: str = "human") -> NodeCaller:
    context = Context(inputs={"signal": Stream("ecg", "ecg", "out", spec=spec)})
    caller = NodeCaller(Qrs(species=species), context, lambda port, beat: beats.append(beat))
    caller.describe()
    caller.open()
    return caller


def find_beats(record: Record, species: str = "human", delay: float = 0.0) -> list[Event]:
    beats: list[Event] = []
    times = np.arange(len(record.ecg), dtype=np.float64)
    times /= record.rate
    samples = read_only_signal(np.ascontiguousarray(record.ecg)[:, None], times)
    opened_qrs(spec_of(record, delay), beats, species).deliver("signal", samples, samples.times[-1])
    return beats


def times_of(events: Iterable[Event]) -> Array:
    return np.array([event.time for event in events])


def by_sleepecg(record: Record) -> Array:
    return sleepecg.detect_heartbeats(record.ecg, record.rate) / record.rate


def by_neurokit(record: Record) -> Array:
    with warnings.catch_warnings(action="ignore"):
        cleaned = neurokit2.ecg_clean(record.ecg, sampling_rate=record.rate)
        return np.asarray(neurokit2.ecg_findpeaks(cleaned, sampling_rate=record.rate)["ECG_R_Peaks"]) / record.rate


PEERS = {"SleepECG": by_sleepecg, "NeuroKit2": by_neurokit}


def filtered(record: Record) -> Record:
    """Behind a causal 0.5 to 40 Hz band and a mains notch."""
    band = signal.butter(2, (0.5, 40), "bandpass", fs=record.rate, output="sos")
    notch = signal.tf2sos(*signal.iirnotch(60, 30, record.rate))
    return replace(record, ecg=signal.sosfilt(np.vstack([band, notch]), record.ecg - record.ecg[0]))


def resampled(record: Record, rate: int) -> Record:
    ratio = Fraction(rate, round(record.rate))
    ecg = signal.resample_poly(record.ecg, ratio.numerator, ratio.denominator, padtype="line")
    return replace(record, ecg=ecg, rate=float(rate))


def row(
    title: str,
    records: Iterable[Record],
    species: str = "human",
    tolerance: float = 0.1,
    delay: float = 0.0,
    peers: bool = False,
) -> tuple[float, Array, float]:
    """Prints one line. Returns our F1, the median and 95th percentile of the delay, and the best peer's F1."""
    ours, theirs = Score(), dict.fromkeys(PEERS if peers else (), Score())
    delays, errors = [], []
    for record in records:
        beats = find_beats(record, species, delay)
        found, labelled = match(times_of(beats), record.beats, tolerance)
        ours += score(times_of(beats), record.beats, tolerance)
        delays += list(np.array([beat.known for beat in beats])[found] - record.beats[labelled])
        errors += list(times_of(beats)[found] - record.beats[labelled])
        for name in theirs:
            theirs[name] += score(PEERS[name](record), record.beats, tolerance)
    spread = np.percentile(delays, (50, 95))
    print(
        f"{title:36} F1 {ours.f1:7.2%}  false {ours.false:5}  missed {ours.missed:5}"
        f"  delay {spread[0] * 1e3:4.1f}, p95 {spread[1] * 1e3:5.1f} ms"
        f"  R error {np.median(np.abs(errors)) * 1e3:.1f} ms",
        *(f" {name} {peer.f1:.2%}" for name, peer in theirs.items()),
    )
    return ours.f1, spread, max((peer.f1 for peer in theirs.values()), default=0.0)


def throughput(record: Record) -> bool:
    """From samples to finished events, the node's set-up included."""
    detectors = {"pulsegate": find_beats, **PEERS}
    speeds = dict.fromkeys(detectors, 0.0)
    for _ in range(20):  # in turns, so that other load on the computer falls on all alike
        for name, detector in detectors.items():
            start = time.perf_counter()
            detector(record)
            speeds[name] = max(speeds[name], len(record.ecg) / (time.perf_counter() - start) / 1e6)
    print(f"{'Million samples a second':36}", "  ".join(f"{name} {speed:.1f}" for name, speed in speeds.items()))
    return speeds["pulsegate"] >= speeds["SleepECG"]


def targets() -> dict[str, bool]:
    f1, delay, _ = row("MIT-BIH, all 48", map(mitdb, MITDB), peers=True)
    noisy, _, peer = row("  electrode motion at 6 dB", (with_noise(mitdb(n), 6) for n in MITDB), peers=True)
    harsh = (with_noise(mitdb(n), 6, measure="qrs") for n in MITDB)
    harsher, _, harsh_peer = row("  the same, 6 dB by QRS height", harsh, peers=True)
    mouse, mouse_delay, _ = row("Mouse_24", [animal("Mouse_24")], "mouse", 0.02, peers=True)
    return {
        "MIT-BIH F1 >= 99.85 %": f1 >= 0.9985,
        "delay median <= 30 ms, p95 <= 100 ms": delay[0] <= 0.03 and delay[1] <= 0.1,
        "above the peers in noise": noisy > peer and harsher > harsh_peer,
        "Mouse_24 F1 >= 99.95 %, median delay <= 12 ms": mouse >= 0.9995 and mouse_delay[0] <= 0.012,
        "throughput >= SleepECG's": throughput(mitdb(100)),
    }


def generalisation() -> dict[str, bool]:
    row("MIT-BIH, tuning half", map(mitdb, TUNING))
    row("MIT-BIH, held-out half", map(mitdb, HELD_OUT), peers=True)
    second, _, _ = row("  second channel", (mitdb(n, 1) for n in HELD_OUT), peers=True)
    row("  filtered", (filtered(mitdb(n)) for n in HELD_OUT), delay=FILTER_DELAY)
    row("  muscle noise at 6 dB", (with_noise(mitdb(n), 6, "MA") for n in HELD_OUT), peers=True)
    for rate in (100, 250, 1000):
        row(f"  at {rate} Hz", (resampled(mitdb(n), rate) for n in HELD_OUT))
    unheard = (with_noise(mitdb(n), 6, measure="qrs", skip=NOISE_TUNING) for n in HELD_OUT)
    row("  held-out electrode motion, by QRS", unheard)
    row("Ten sinus records, filtered", (filtered(mitdb(n)) for n in SINUS), delay=FILTER_DELAY)
    count = 0
    for kind in ("EM", "MA", "BW"):
        for column in (0, 1):
            alone = Record(kind, noise(kind, column), 360.0, np.empty(0), np.empty(0, str))
            count += len(find_beats(alone)) + len(find_beats(filtered(alone)))
    print(f"Beats in 3 h of recorded noise alone, raw and filtered: {count}")
    return {"second channel F1 >= 99 %": second >= 0.99, "no beats in noise": count == 0}


def clinical() -> dict[str, bool]:
    """CPSC 2019, scored from 0.5 s to 9.5 s as in the challenge."""

    def inner(times: Array) -> Array:
        return times[(times >= 0.5) & (times <= 9.5)]

    detectors = {"pulsegate": lambda record: times_of(find_beats(record)), **PEERS}
    held_out = [name for name in cpsc_names() if name not in CPSC_TUNING]
    ahead = True
    for title, names in (("tuning", CPSC_TUNING), ("held out", held_out)):
        records = list(map(cpsc, names))
        scores = {
            name: sum((score(inner(detector(record)), inner(record.beats)) for record in records), Score()).f1
            for name, detector in detectors.items()
        }
        silent = sum(not find_beats(record) for record in records)
        print(
            f"CPSC 2019, {len(records)} {title}:", *(f" {n} {f1:.2%}" for n, f1 in scores.items()), f" silent {silent}"
        )
        ahead &= scores["pulsegate"] > max(scores[name] for name in PEERS)
    return {"CPSC 2019 above the peers": ahead}


def animals() -> dict[str, bool]:
    row("Dog_example", [animal("Dog_example")], "dog", 0.05, peers=True)
    for rate in (250, 500, 10000):
        row(f"Mouse_24 at {rate} Hz", [resampled(animal("Mouse_24"), rate)], "mouse", 0.02)
    # It has no labels. SleepECG finds a mouse's beats if it is told a sixth of the rate.
    mouse = unlabelled("animals/mouse_labchart_v4.mat")
    mouse = replace(mouse, beats=by_sleepecg(replace(mouse, rate=mouse.rate / 6)) / 6)
    scores = [row("LabChart mouse, against SleepECG", [mouse], "mouse", 0.02)[0]]
    print(f"  {len(find_beats(mouse, 'mouse'))} beats; SleepECG {len(mouse.beats)}; its author counted 349")
    if paced := paced_mouse():
        scores.append(row("paced_mouse", [paced], "mouse", 0.02)[0])
    else:
        print("paced_mouse.csv.gz is absent")
    return {"the other mice F1 >= 99 %": min(scores) >= 0.99}


def behind_qrs(node: Quality | PWave, record: Record) -> list[Event]:
    record = filtered(record)
    inputs = {"signal": record.ecg, "beats": find_beats(record, delay=FILTER_DELAY)}
    (events,) = feed(node, inputs, specs={"signal": spec_of(record, FILTER_DELAY)}, chunk=360).values()
    return events


def detached(record: Record) -> Record:
    """In the stretches, electrode motion and mains with no heart."""
    times = np.arange(len(record.ecg)) / record.rate
    loose = with_noise(record, 0).ecg - record.ecg + 0.5 * np.sin(2 * np.pi * 60 * times)
    return replace(record, ecg=np.where(within(times, STRETCHES), loose, record.ecg))


def quality() -> dict[str, bool]:
    passed, delays = [], []
    for record in map(mitdb, SINUS):
        good = [verdict for verdict in behind_qrs(Quality(), record) if verdict["good"]]
        passed += list(
            distance_to_nearest(record.normal_beats[record.normal_beats > CALIBRATION], times_of(good)) <= 0.05
        )
        delays += [verdict.known - verdict.time for verdict in good]
    print(f"Normal beats judged good: {np.mean(passed):.2%}, a median of {np.median(delays) * 1e3:.0f} ms after R")
    wrong_shares = []
    spoilers: dict[str, Callable[[Record], Record]] = {
        "Movement at 0 dB": lambda record: with_noise(record, 0, stretches=STRETCHES),
        "The same by QRS height": lambda record: with_noise(record, 0, stretches=STRETCHES, measure="qrs"),
        "Detached lead": detached,
    }
    for title, spoil in spoilers.items():
        good_count = wrong = total = 0
        for record in map(mitdb, SINUS):
            times = times_of(verdict for verdict in behind_qrs(Quality(), spoil(record)) if verdict["good"])
            times = times[within(times, STRETCHES)]
            good_count += len(times)
            wrong += int(np.sum(distance_to_nearest(times, record.beats) > 0.05))
            total += int(within(record.beats, STRETCHES).sum())
        print(f"{title:24} {total} beats in the stretches, {good_count} judged good, {wrong} of those over 50 ms off")
        wrong_shares.append(wrong / max(1, good_count))
    return {"normal beats good >= 99 %": np.mean(passed) >= 0.99, "good beats off < 1 %": max(wrong_shares) < 0.01}


def p_wave() -> dict[str, bool]:
    others = [number for number in MITDB if number not in SINUS + FIBRILLATION]
    medians = []
    for title, numbers in {"Sinus": SINUS, "Fibrillation": FIBRILLATION, "Other": others}.items():
        errors, leads, baseline, total = [], [], [], 0
        for record in map(mitdb, numbers):
            total += int(np.sum(record.beats > CALIBRATION))
            for forecast in behind_qrs(PWave(), record):
                coming = np.searchsorted(record.beats, forecast["after"] + 0.1)
                if forecast.time > CALIBRATION and 2 <= coming < len(record.beats):
                    before, last, beat = record.beats[coming - 2 : coming + 1]
                    errors.append(abs(forecast.time - beat))
                    leads.append(forecast.time - forecast.known)
                    baseline.append(abs(2 * last - before - beat))
        medians.append(np.median(errors))
        print(
            f"{title:13} forecasts for {len(errors) / total:5.1%} of {total} beats,"
            f" lead {np.median(leads) * 1e3:.0f} ms,"
            f" error {medians[-1] * 1e3:.1f}, p95 {np.percentile(errors, 95) * 1e3:.1f} ms,"
            f" over 50 ms {np.mean(np.array(errors) > 0.05):.2%}; last interval {np.median(baseline) * 1e3:.1f} ms"
        )
    inside = wrong = total = 0
    for record in map(mitdb, FIBRILLATION):
        stretches = rhythm_stretches(record, "AFIB")
        times = times_of(behind_qrs(PWave(), record))
        times = times[within(times, stretches)]
        inside, wrong = inside + len(times), wrong + int(np.sum(distance_to_nearest(times, record.beats) > 0.05))
        total += int(within(record.beats, stretches).sum())
    print(f"In the stretches labelled as fibrillation: {total} beats, {inside} forecasts, {wrong} over 50 ms off")
    return {"the P wave beats interval-based prediction (16 ms)": medians[0] < 0.016}


def main(names: list[str]) -> int:
    parts = {part.__name__: part for part in (targets, generalisation, clinical, animals, quality, p_wave)}
    if unknown := set(names) - parts.keys():
        print(f"There is no part '{min(unknown)}'. Choose from: {', '.join(parts)}", file=sys.stderr)
        return 2
    results: dict[str, bool] = {}
    for name in names or parts:
        print(f"\n{name}")
        results |= parts[name]()
    print()
    for target, met in results.items():
        print("met   " if met else "MISSED", target)
    return 0 if all(results.values()) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
