"""Experiments whose truth is known, for the analysis' benchmark and tests."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.streams import Array


def random_onsets(random: np.random.Generator, end: float, length: float, apart: float, count: int = 5) -> Array:
    """Uniform over all the ways to place trains with at least `apart` seconds before each."""
    slack = np.sort(random.uniform(0, end - count * (length + apart), count))
    return slack + apart + np.arange(count) * (length + apart)


def simulated_beats(species: Species, seconds: float, seed: int) -> Array:
    """A resting heart that is harder to judge than the `subject` node's.

    It has 3 % of sinus arrhythmia, 2 % of wander with a memory of 30 s, a drift of up to 10 % over the whole
    experiment, and 0.3 % of premature beats.
    """
    random, physiology = np.random.default_rng(seed), PHYSIOLOGY[species]
    times = np.arange(0, 1.2 * seconds, physiology.resting_interval)
    memory = np.exp(-physiology.resting_interval / 30)
    wander = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=len(times)))
    breathing = np.sin(2 * np.pi * times / physiology.resting_breath + random.normal(0, 0.1, len(times)).cumsum())
    drift = random.uniform(-0.1, 0.1) * times / seconds
    intervals = physiology.resting_interval * (1 + 0.03 * breathing + 0.02 * wander + drift)
    beats = np.cumsum(intervals) - 0.35 * intervals * (random.random(len(times)) < 0.003)
    return beats[beats < seconds]


def slowed(beats: Array, onsets: Array, length: float, drop: float) -> Array:
    """The same beats, if the rate fell by this share during each train, with time constants of 2 s and 4 s."""
    times = np.arange(0, 1.5 * beats[-1], 0.1)
    lags = np.maximum(times[:, None] - onsets, 0)
    effect = -np.expm1(-np.minimum(lags, length) / 2) * np.exp(-np.maximum(lags - length, 0) / 4)
    hearts_own = np.cumsum(1 - drop * np.minimum(effect.sum(axis=1), 1)) * 0.1 - 0.1
    return np.interp(beats, hearts_own, times)


def as_stimulated(
    ecg: Array, first: int, rate: float, onsets: Array, length: float, height: float, frequency: float = 20.003
) -> tuple[Array, Array]:
    """The ECG with artifacts of this height, and a channel of pulses of 1 V and 0.5 ms, off the samples' grid."""
    times = (first + np.arange(len(ecg))) / rate
    lags = times - onsets[np.maximum(np.searchsorted(onsets, times, side="right") - 1, 0)]
    since, is_on = lags % (1 / frequency), (lags >= 0) & (lags < length - 0.01)
    width = max(0.0005, 1 / rate)
    pulse = is_on & (since < width)
    artifact = np.where(pulse, 1.0, -0.3 * is_on * np.exp(-np.maximum(since - width, 0) / 0.002))
    return ecg + height * artifact, pulse + np.random.default_rng(first).normal(0, 0.005, len(ecg))


def write_csv(path: Path, pieces: Iterable[tuple[Array, Array]], rate: float) -> None:
    with path.open("w") as file:
        file.write("time,ECG,Stim\n")
        at = 0
        for ecg, stimulus in pieces:
            rows = np.column_stack([(at + np.arange(len(ecg))) / rate, ecg, stimulus])
            file.write("%.4f,%.5f,%.4f\n" * len(rows) % tuple(rows.ravel().tolist()))
            at += len(rows)


def write_spike2_mat(path: Path, pieces: Iterable[tuple[Array, Array]], count: int, rate: float, span: float) -> None:
    """Version 7.3, with the channels ECG and Stim as 16-bit counts. `span` is the largest size of the ECG."""
    import h5py

    scales = {"ECG": span / 32000, "Stim": 2 / 32000}
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, scale in scales.items():
            file[f"{name}/interval"], file[f"{name}/scale"] = [[1 / rate]], [[scale]]
            file.create_dataset(f"{name}/values", (1, count), np.int16)
        at = 0
        for piece in pieces:
            for (name, scale), values in zip(scales.items(), piece, strict=True):
                file[f"{name}/values"][0, at : at + len(values)] = np.clip(np.rint(values / scale), -32767, 32767)
            at += len(piece[0])
    with path.open("r+b") as header:
        header.write(b"MATLAB 7.3 MAT-file")
