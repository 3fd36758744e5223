"""Artifact cancelling on real signals, beside UCLA's method, plain blanking and PyPARRM.

python -m benchmarks.artifacts
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy import signal as dsp

from benchmarks.artifacts_cases import (
    UCLA_RATE,
    artifacts,
    cancel,
    correlation,
    delivered,
    random_train,
    real_signal,
    spectrum_correlation,
    tone_drop,
    ucla_train,
)
from benchmarks.data import DATA
from benchmarks.labelled import animal, within
from benchmarks.scoring import score
from pulsegate import Event, Signal, feed
from pulsegate.nodes.decision.presets import PRESETS
from pulsegate.nodes.detection.qrs import Qrs
from pulsegate.nodes.filtering.artifact import Artifact
from pulsegate.nodes.filtering.filter import Filter
from pulsegate.pipeline.streams import Array

SECONDS = 20
ONSET = 0.0503
# Period in ms, amplitude in mA, pulse width and gap in µs. The current only scales an artifact, and its size is set.
CASES = [(p, a, *pulse) for p, a in ((100, 1.0), (200, 0.6)) for pulse in ((250, 500), (500, 1000), (1000, 2000))]


def ucla(samples: Array, rate: float = UCLA_RATE) -> Array:
    """Nong's method as the thesis describes it, on windows of 1 s."""
    high_passed = dsp.sosfiltfilt(dsp.butter(2, 5, "high", fs=rate, output="sos"), samples)
    before, length, quiet, second = round(0.001 * rate), round(0.02 * rate), round(0.015 * rate), round(rate)
    padded = np.pad(high_passed, (before + 3, length + 3))
    out, segments = padded.copy(), []
    last = -quiet
    for start in range(0, len(samples), second):
        window = high_passed[start : start + second]
        anchors = []
        for index in start + np.flatnonzero(np.abs(window - window.mean()) > 2.5 * window.std()):
            if index - last > quiet:
                anchors.append(index + 3)
                last = index
        segments = [*segments, *(padded[anchor : anchor + length] for anchor in anchors)][-20:]
        for anchor in anchors:
            template = np.mean(segments, axis=0)
            at = min(range(anchor - 3, anchor + 4), key=lambda at: np.square(padded[at : at + length] - template).sum())
            out[at : at + length] -= template
    out = out[before + 3 : before + 3 + len(samples)]
    # The Hampel stage. Its spread changes slowly, so it is taken at every tenth sample.
    median = ndimage.median_filter(out, 201)
    near = sliding_window_view(np.pad(out, 100, mode="edge"), 201)[::10]
    spread = 1.4826 * np.median(np.abs(near - median[::10, None]), axis=1).repeat(10)[: len(out)]
    return np.where(np.abs(out - median) > 2 * spread, median, out)


def methods(events: list[Event]) -> dict[str, Callable[[Array], Array]]:
    ours = partial(cancel, rate=UCLA_RATE)
    return {
        "template, finding onsets": ours,
        "template, told": partial(ours, stimuli=events),
        "blanking, told": partial(ours, stimuli=events, method="blank"),
        "UCLA's method": ucla,
    }


def ucla_cases() -> None:
    print(f"UCLA's {len(CASES)} cases, {SECONDS} s each, the first pulse included. Worst (median)")
    for name, measure in product(("nerve", "emg"), ("peak", "RMS")):
        clean, rows = real_signal(name, SECONDS), {}
        size = 100 * (np.abs(clean).max() if measure == "peak" else clean.std())
        print(f" {name}, the artifact's peak 100 times the signal's {measure}")
        for case in CASES:
            events = [delivered(ONSET, **ucla_train(*case, SECONDS))]
            dirty = clean + size * artifacts(events, len(clean), UCLA_RATE)
            for method, run in (methods(events) | {"the signal itself": lambda _, clean=clean: clean}).items():
                out = run(dirty)
                scores = tone_drop(dirty, out, UCLA_RATE), spectrum_correlation(out, clean), correlation(out, clean)
                rows.setdefault(method, []).append(scores)
        for method, scores in rows.items():
            (tone, spectrum, wave), median = np.min(scores, axis=0), np.median(scores, axis=0)
            print(
                f"  {method:26} tone down {tone:5.1f} ({median[0]:.1f}) dB,"
                f" spectrum {spectrum:.3f} ({median[1]:.3f}), waveform {wave:.3f} ({median[2]:.3f})"
            )


def random_cases() -> None:
    print("Random period and width: waveform correlation, worst of three seeds")
    for name in ("nerve", "emg"):
        clean, rows = real_signal(name, SECONDS), {}
        for seed in (1, 2, 3):
            events = [delivered(ONSET, **random_train(SECONDS, seed))]
            dirty = clean + 100 * artifacts(events, len(clean), UCLA_RATE)
            for method, run in methods(events).items():
                rows.setdefault(method, []).append(correlation(run(dirty), clean))
        print(f"  {name:6}" + "; ".join(f"{method} {min(scores):.3f}" for method, scores in rows.items()))


def small_artifacts() -> None:
    print("Artifacts no larger than the signal, from markers: waveform correlation after 2 s, before -> after")
    for name in ("nerve", "emg"):
        clean, late = real_signal(name, SECONDS), slice(round(2 * UCLA_RATE), None)
        events = [delivered(ONSET, **ucla_train(100, 1, 1000, 2000, SECONDS))]
        dirty = clean + np.abs(clean).max() * artifacts(events, len(clean), UCLA_RATE, skew=0)
        markers = [Event("marker", at, at, {"value": "burst"}) for at in ONSET + np.arange(10 * SECONDS) / 10]
        out = cancel(dirty, UCLA_RATE, markers=markers)
        print(f"  {name:6}{correlation(dirty[late], clean[late]):.3f} -> {correlation(out[late], clean[late]):.3f}")


def parrm(samples: Array, rate: float) -> Array | None:
    try:
        from pyparrm import PARRM
    except ImportError:
        return None
    with warnings.catch_warnings(action="ignore"):
        peer = PARRM(samples.T.copy(), rate, 130, verbose=False)
        peer.find_period()
        peer.create_filter(filter_half_width=2000, omit_n_samples=20, filter_direction="both", period_half_width=0.01)
        return np.asarray(peer.filter_data().T)


def deep_brain() -> None:
    print("ecog_lfp_data.npy after the first 10 s, each channel")
    dirty, late = np.load(DATA / "neural" / "ecog_lfp_data.npy").T, slice(10_000, None)
    for method, out in (("pulsegate, causal", cancel(dirty, 1000.0)), ("PyPARRM, two-sided", parrm(dirty, 1000.0))):
        if out is None:
            print("  PyPARRM is not installed")
            continue
        drops = [tone_drop(dirty[late, channel], out[late, channel], 1000.0, 4.0) for channel in range(2)]
        (hertz, before), (_, after) = (dsp.welch(x[late], 1000.0, nperseg=4000, axis=0) for x in (dirty, out))
        band = (hertz >= 4) & (hertz <= 35)
        moved = 10 * np.log10(after[band].sum(axis=0) / before[band].sum(axis=0))
        print(f"  {method:20} largest line down {np.round(drops, 1)} dB, 4-35 Hz moved {np.round(moved, 3)} dB")


def mouse() -> None:
    print("Mouse_24 with trains of A01 ten times the QRS, one every minute: beat F1 during trains, within 20 ms")
    record = animal("Mouse_24")
    height = np.median([np.ptp(record.ecg[at - 15 : at + 15]) for at in (record.beats[1:] * record.rate).astype(int)])
    onsets = np.arange(20, len(record.ecg) / record.rate - 30, 60.00037)
    events = [delivered(onset, **PRESETS["A01"]["train"]) for onset in onsets]
    dirty = record.ecg + 10 * height * artifacts(events, len(record.ecg), record.rate)
    ours, trains = partial(cancel, dirty, record.rate), [(onset, onset + 30) for onset in onsets]
    for method, ecg in (
        ("no artifact", record.ecg),
        ("not cancelled", dirty),
        ("template, finding onsets", ours()),
        ("template, told", ours(stimuli=events)),
        ("blanking, told", ours(stimuli=events, method="blank")),
    ):
        filtered = feed(Filter(band=["1 Hz", "250 Hz"], mains="50 Hz"), ecg, rate=record.rate)["signal"]
        found = np.array([beat.time for beat in feed(Qrs(species="mouse"), filtered, rate=record.rate)["beats"]])
        result = score(found[within(found, trains)], record.beats[within(record.beats, trains)], 0.02)
        print(f"  {method:26}{100 * result.f1:6.2f} %   {result}")


def times_real_time(samples: Array, rate: float, block: float, events: list[Event] | None) -> float:
    """Processor time in the node's handlers, the best of five runs."""
    best, size = np.inf, round(block * rate)
    samples, times = samples.reshape(len(samples), -1), np.arange(len(samples)) / rate
    chunks = [Signal(samples[at : at + size], times[at : at + size]) for at in range(0, len(times), size)]
    for _ in range(5):
        node = Artifact()
        feed(node, {"signal": samples[:0]} | ({"stimuli": events} if events else {}), rate=rate)  # opens it
        started = time.process_time()
        for chunk in chunks:
            node.on_signal("signal", chunk, 0.0)
        best = min(best, time.process_time() - started)
    return len(samples) / rate / best


def speed() -> None:
    held = Artifact.Settings.held_samples(UCLA_RATE)
    print(f"Delay {1000 * held / UCLA_RATE:.2f} ms. Times real time, finding onsets / told")
    clean = real_signal("nerve", SECONDS)
    events = [delivered(ONSET, **ucla_train(100, 1, 500, 1000, SECONDS))]
    dirty = clean + 100 * artifacts(events, len(clean), UCLA_RATE)
    for block in (1.0, 0.05, 0.01):
        found, told = (times_real_time(dirty, UCLA_RATE, block, given) for given in (None, events))
        print(f"  1 channel at 15.625 kHz, blocks of {1000 * block:g} ms: {found:.0f} / {told:.0f}")
    random = np.random.default_rng(0)
    fast = {"amplitude": "1 mA", "pulse_width": "90 us", "frequency": "130 Hz", "duration": "5 s"}
    for name, train in (("10 bursts a second", ucla_train(100, 1, 500, 1000, 5)), ("130 Hz", fast)):
        events = [delivered(ONSET, **train)]
        many = random.normal(size=(150_000, 32)) + np.outer(artifacts(events, 150_000, 3e4), random.normal(0, 100, 32))
        found, told = (times_real_time(many, 3e4, 0.01, given) for given in (None, events))
        print(f"  32 channels at 30 kHz, blocks of 10 ms, {name}: {found:.0f} / {told:.0f}")


def main() -> None:
    parts = {part.__name__: part for part in (speed, ucla_cases, random_cases, small_artifacts, mouse, deep_brain)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    main()
