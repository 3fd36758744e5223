"""ECGs with no labels, a poor lead or an uneven rhythm: python -m benchmarks.leads_and_rhythms [leads] [rhythms]"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans

from benchmarks.data import DATA
from benchmarks.detection import CALIBRATION, by_neurokit, by_sleepecg, filtered, find_beats, times_of
from benchmarks.labelled import HELD_OUT, Array, Record, mitdb, noise, unlabelled, within
from benchmarks.running import run_offline, sets
from benchmarks.scoring import Score, distance_to_nearest, score
from pulsegate import Channel, SignalSpec, feed
from pulsegate.nodes.detection.qrs import Qrs

FAILURES = [(float(start), start + 30.0) for start in range(60, 1750, 90)]


def from_both(first: Record, second: Record) -> Array:
    spec = SignalSpec(first.rate, (Channel("first", type="ECG"), Channel("second", type="ECG")))
    both = np.column_stack([first.ecg, second.ecg])
    return times_of(feed(Qrs(channel=[0, 1]), both, specs={"signal": spec})["beats"])


def leads() -> None:
    lead_ii, lead_v = (unlabelled("bidmc/bidmc03.hea", lead) for lead in ("II", "V"))
    reference = by_sleepecg(lead_v)
    for title, record in (("raw", lead_ii), ("filtered", filtered(lead_ii))):
        found = times_of(find_beats(record))
        on_p_waves = np.sum(distance_to_nearest(found, reference - 0.17) < 0.05)
        print(f"bidmc03 II, {title}: F1 {score(found, reference, 0.07).f1:.2%} against V, {on_p_waves} on the P wave")

    scores: dict[str, Score] = {}
    for number in HELD_OUT:
        first, second = mitdb(number), mitdb(number, 1)
        failing = within(np.arange(len(first.ecg)) / first.rate, FAILURES)
        motion = np.resize(0.5 * noise() / noise().std(), len(failing))
        for title, pair in {
            "both leads": (first, second),
            "the second listed first": (second, first),
            "the first flat for a third of the time": (replace(first, ecg=np.where(failing, 0, first.ecg)), second),
            "the first loose for a third": (replace(first, ecg=np.where(failing, motion, first.ecg)), second),
        }.items():
            scores[title] = scores.get(title, Score()) + score(from_both(*pair), first.beats)
    for title, total in scores.items():
        print(f"MIT-BIH held out, {title:40} F1 {total.f1:.2%}  false {total.false}  missed {total.missed}")


def normal_beats(record: Record) -> Array:
    """The commoner of two clusters of the shapes around NeuroKit2's or SleepECG's R peaks."""
    peaks = np.rint(max(by_sleepecg(record), by_neurokit(record), key=len) * record.rate).astype(int)[1:-1]
    shapes = record.ecg[peaks[:, None] + np.arange(-round(0.2 * record.rate), round(0.2 * record.rate))]
    kinds = KMeans(2, n_init=5, random_state=0).fit_predict(shapes - shapes.mean(axis=1, keepdims=True))
    print(f"{record.name}: {len(peaks)} beats, {np.bincount(kinds).min() / len(peaks):.0%} of them premature")
    return peaks[kinds == np.bincount(kinds).argmax()] / record.rate


def tall_p_wave() -> None:
    reference = by_sleepecg(unlabelled("bidmc/bidmc03.hea", "V"))
    raw = ("beats.in=source", *(f"{node}.in={{signal: source, beats: beats}}" for node in ("quality", "p_wave")))
    for title, changes in (("filtered", ()), ("raw", raw)):
        with tempfile.TemporaryDirectory() as scratch:
            settings = sets(f"source.path={DATA / 'bidmc/bidmc03.hea'}", "source.channel=II", *changes)
            aims = run_offline("cardiac-replay", Path(scratch, "run"), *settings).column("stimuli", "onset_s") - 0.15
        off = np.sum(distance_to_nearest(aims, reference) > 0.07)
        print(f"bidmc03 II, {title}: {len(aims)} trains on {np.sum(reference > CALIBRATION)} beats, {off} off the QRS")


def rhythms() -> None:
    tall_p_wave()
    strap = "cardiorespiratory/polar_h10_ectopic.npy"
    normal = normal_beats(unlabelled(strap, rate=130.0))
    with tempfile.TemporaryDirectory() as scratch:
        settings = sets(f"source.path={DATA / strap}", "source.rate=130 Hz")
        aims = run_offline("cardiac-replay", Path(scratch, "strap"), *settings).column("stimuli", "onset_s") - 0.15
        given = np.mean(distance_to_nearest(normal[normal > CALIBRATION], aims) < 0.1)
        print(f"  normal beats given {given:.1%}; {np.sum(distance_to_nearest(aims, normal) > 0.1)} other trains")
        settings = sets(f"source.path={DATA / 'bidmc/bidmc53.hea'}", "source.channel=II")
        run = run_offline("cardiac-replay", Path(scratch, "fibrillation"), *settings)
        failures = {event["reason"] for event in run.events()["gate.log"] if event.get("state") == "failed"}
        print(f"bidmc53: {len(run.rows('stimuli'))} trains; calibration failed with {sorted(failures)}")


if __name__ == "__main__":
    for part in (leads, rhythms):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
