"""Trains the pulse network: `python -m benchmarks.training.pulse [UPDATES [--go-on]]`.

It learns from the recordings that `benchmarks.patients` doesn't hold out, with the R peaks that SleepECG finds in
their ECG, and from made-up pulses and noise. Each is stretched, filtered, inverted and spoilt at random.
"""

import sys
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from scipy import signal as dsp
from torch import Tensor
from torch.nn import functional

from benchmarks.patients import AT_REST, BIDMC, RATE, TROIKA, patients
from benchmarks.pulse import sleepecg_r_peaks
from benchmarks.scoring import distance_to_nearest
from benchmarks.training.disturbances import band_noise, between, high_passed, noise, standard, stretch, wander
from benchmarks.training.recurrent import Episode, fit
from pulsegate.nodes.detection.pulse.features import FEATURES, Describer, Upstroke
from pulsegate.nodes.detection.pulse.judge import HINDSIGHT, WEIGHTS
from pulsegate.nodes.detection.pulse.kernel import UpstrokeFinder
from pulsegate.pipeline.caller import read_only_signal
from pulsegate.pipeline.streams import Array

UPRIGHT, INVERTED, NOISE, UNSURE = 0, 1, 2, -100
WITHIN = 0.11  # s from a true foot, in which the highest upstroke is the pulse


@dataclass(frozen=True)
class Pulses:
    ppg: Array  # at RATE
    feet: Array


def upstrokes(ppg: Array, rate: float) -> list[Upstroke]:
    signal = read_only_signal(ppg[:, None].copy(), np.arange(len(ppg)) / rate)
    return list(UpstrokeFinder(rate, 1.0, 0, invert=False).find(signal))


def recorded(ppg: Array, r_peaks: Array, lags: Array) -> Pulses:
    """The feet are the R peaks, moved by whichever of `lags` brings them nearest to high upstrokes."""
    feet, heights = np.array([(stroke.foot, stroke.height) for stroke in upstrokes(ppg, RATE)]).T
    lag = max(lags, key=lambda lag: heights @ np.exp(-((distance_to_nearest(feet, r_peaks + lag) / 0.06) ** 2)))
    return Pulses(standard(ppg), r_peaks + lag)


def made_up(random: Generator, seconds: float) -> Pulses:
    usual, count = between(random, 0.3, 2.2), round(seconds / 0.2)
    intervals = usual * np.exp(between(random, 0.01, 0.12) * wander(random, count, between(random, 2, 8)))
    if (rhythm := random.random()) < 0.15:  # fibrillation
        intervals *= np.exp(random.normal(0, 0.22, count))
    elif rhythm < 0.4:
        for early in np.flatnonzero(random.random(count - 1) < between(random, 0.02, 0.3)):
            intervals[early : early + 2] += np.array([-1, 1]) * random.uniform(0.2, 0.4) * usual
    intervals = np.maximum(intervals, 0.26)
    feet, times = np.cumsum(intervals) - 3, np.arange(-0.2, 3, 1 / RATE)
    if random.random() < 0.4:  # an arm's pulse may be a dome, which falls fastest at its end
        cycles = np.interp(np.arange(round(seconds * RATE)) / RATE, feet, np.arange(count)) % 1
        rising = -np.expm1(-((cycles / random.uniform(0.07, 0.19)) ** random.uniform(1.2, 2)))
        dome = standard(rising * (1 - cycles ** random.uniform(1, 3)))
        breathing = between(random, 0.1, 3) * band_noise(random, len(dome), RATE, 0.03, 0.2)
        return Pulses(standard(dome + breathing), feet)
    scaled = times / np.sqrt(usual / 0.85) / between(random, 0.75, 1.25)
    rise, echo = random.uniform(0.042, 0.075), random.uniform(0.28, 0.44)
    wave = np.exp(
        -0.5 * ((scaled - 2 * rise) / np.where(scaled < 2 * rise, rise, rise * random.uniform(1.2, 2.2))) ** 2
    )
    wave += random.uniform(0, 0.6) * np.exp(-0.5 * ((scaled - echo) / np.where(scaled < echo, 0.055, 0.1)) ** 2)
    wave += random.uniform(0, 1) * np.exp(-scaled / 0.5) * (0.5 + 0.5 * np.tanh((scaled - 2 * rise) / 0.06))
    kicks = np.zeros(round((seconds + 3) * RATE))
    places = np.round((feet + 3) * RATE).astype(int)
    inside = places < len(kicks)
    kicks[places[inside]] = np.minimum(intervals / usual, 1.3)[inside] ** random.uniform(0.5, 2)
    return Pulses(standard(dsp.fftconvolve(kicks, wave)[round(3.2 * RATE) : len(kicks)]), feet)


def excerpt(random: Generator, pulses: Pulses, seconds: float) -> Pulses:
    count = min(round(seconds * RATE), len(pulses.ppg) - round(3 * RATE))
    start = random.integers(len(pulses.ppg) - count)
    return Pulses(standard(pulses.ppg[start : start + count]), pulses.feet - start / RATE)


def spoilt(random: Generator, ppg: Array, clean: bool) -> Array:
    """A `clean` signal may be made as poor as a wrist's."""
    count = len(ppg)
    if clean and random.random() < 0.4:
        ppg = high_passed(ppg, RATE, between(random, 0.1, 1.0))
        ppg = standard(dsp.filtfilt(*dsp.butter(2, between(random, 3, 10), fs=RATE), ppg))
    ppg = ppg * np.exp(between(random, 0.02, 0.35) * wander(random, count, between(random, 1, 5) * RATE))
    for low, high, most in ((0.03, 0.3, 4.0), (0.4, 4, 0.7), (3, 50, 0.7)):
        if random.random() < 0.4:
            ppg += between(random, 0.06, 1) * most * (1 if clean else 0.4) * band_noise(random, count, RATE, low, high)
    for _ in range(random.choice([0, 0, 1, 3])):  # movements
        during = stretch(random, count, 0.3 * RATE, 3 * RATE)
        length = during.stop - during.start
        ppg[during] += between(random, 0.7, 6) * band_noise(random, length, RATE, 0.4, 3) * np.hanning(length)
    if random.random() < 0.15:
        ppg[random.integers(count) :] *= between(random, 0.08, 12)
    return ppg


def no_pulses(random: Generator, count: int) -> Array:
    if random.random() < 0.08:  # mains, or a slow swing
        pace = random.choice([50, 60, between(random, 0.1, 0.35), between(random, 5, 20)])
        return np.sin(2 * np.pi * pace / RATE * np.arange(count)) + between(random, 0.003, 1) * noise(
            random, count, RATE, 1
        )
    return noise(random, count, RATE, 1.2)


def episode(random: Generator, sets: dict[str, list[Pulses]]) -> Episode:
    kind = random.choice(["finger", "wrist", "running", "made up", "noise"], p=[0.34, 0.08, 0.03, 0.3, 0.25])
    seconds = random.uniform(20, 60)
    if kind == "noise":
        ppg, feet, state, rate = no_pulses(random, round(seconds * RATE)), np.empty(0), NOISE, RATE
    else:
        source = made_up(random, 65) if kind == "made up" else sets[kind][random.integers(len(sets[kind]))]
        pulses, rate = excerpt(random, source, seconds), RATE * between(random, 0.75, 1.25)
        ppg, feet = spoilt(random, pulses.ppg, kind in ("finger", "made up")), pulses.feet * RATE / rate
        state = UNSURE if kind == "running" else INVERTED if random.random() < 0.22 else UPRIGHT
    states = np.full(len(ppg), state)
    if kind != "noise" and random.random() < 0.25:  # the sensor comes off, or the heart stops
        during = stretch(random, len(ppg), 3 * RATE, 20 * RATE)
        other = random.choice([0, 1, 1, 1]) * between(random, 0.02, 3) * no_pulses(random, len(ppg))[during]
        ppg[during], states[during] = ppg[during.start] + other - other[0], NOISE
    describer = Describer(1.0)
    described = [(stroke, describer.describe(stroke)) for stroke in upstrokes(-ppg if state == INVERTED else ppg, rate)]
    kept = [(stroke, row) for stroke, row in described if row is not None][:160]
    if not kept:
        return np.empty((0, FEATURES)), np.empty((0, HINDSIGHT + 2))
    found, heights = np.array([(stroke.foot, stroke.height) for stroke, _ in kept]).T
    states = states[np.clip(((found + 0.05) * rate).astype(int), 0, len(ppg) - 1)]
    near = (np.abs(feet[:, None] - found) < WITHIN) & (states != NOISE)
    is_pulse = np.zeros(len(found))
    is_pulse[(near * heights).argmax(axis=1)[near.any(axis=1)]] = 1
    if state in (INVERTED, NOISE):  # so the answer is to "which, if this is an upright PPG?"
        is_pulse[:] = np.nan
    earlier = [np.concatenate([np.full(back, np.nan), is_pulse])[: len(found)] for back in range(HINDSIGHT + 1)]
    return np.array([row for _, row in kept], dtype=np.float32), np.column_stack([states, *earlier])


def loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """The outputs: three logits for the kind of signal, then one for this upstroke and for each of those before it."""
    weights = targets[:, 1:].isfinite() * torch.tensor([1.0] + [0.3] * HINDSIGHT)
    pulses = functional.binary_cross_entropy_with_logits(outputs[:, 3:], targets[:, 1:].nan_to_num(), weights)
    return functional.cross_entropy(outputs[:, :3], targets[:, 0].long()) + (HINDSIGHT + 1) * pulses


def main() -> None:
    updates = int(sys.argv[1]) if sys.argv[1:] else 6000
    sets: dict[str, list[Pulses]] = {"finger": [], "wrist": [], "running": []}
    for patient in patients(BIDMC, held_out=False):
        r_peaks = sleepecg_r_peaks(patient.ecg, RATE)
        sets["finger"].append(recorded(patient.channel("PLETH"), r_peaks, np.arange(0.1, 0.8, 0.01)))
    for patient in patients(TROIKA, held_out=False):
        r_peaks, rest = sleepecg_r_peaks(patient.ecg, RATE), round(AT_REST * RATE)
        for ppg in map(patient.channel, ("PPG", "PPG2")):
            sets["wrist"].append(recorded(ppg[:rest], r_peaks, np.arange(0.15, 0.3, 0.01)))
            sets["running"].append(recorded(ppg[rest:], r_peaks - AT_REST, np.arange(0.1, 0.3, 0.01)))
    start = WEIGHTS if "--go-on" in sys.argv else None
    random = np.random.default_rng(updates)
    episodes = [episode(random, sets) for _ in range(updates)]
    fit((48, 48, HINDSIGHT + 4), episodes, loss, chunk=40, batch=48, updates=updates, start=start).write(WEIGHTS)


if __name__ == "__main__":
    main()
