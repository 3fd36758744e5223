"""Short ECGs to train on: real and drawn hearts, reshaped, spoilt, and stopped. Only the tuning data is read."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import signal

from benchmarks.labelled import CPSC_TUNING, NOISE_TUNING, TUNING, Array, Record, cpsc, mitdb, noise

RATE = 360.0
CONDUCTED = list("NLRAaJSje")  # beats that have the record's usual QRS


@dataclass(frozen=True)
class Scene:
    ecg: Array
    rate: float
    beats: Array


@dataclass(frozen=True)
class Heart:
    """At RATE, with a QRS about 1 high."""

    ecg: Array
    atria: Array  # what is left when the ventricles stop
    beats: Array


def scene(rng: Generator) -> Scene:
    source = rng.choice((_recorded, _drawn, _clinical), p=(0.73, 0.2, 0.07))
    heart = source(rng, rng.choice((8.0, 14.0, 50.0), p=(0.45, 0.3, 0.25)))
    ecg, beats = heart.ecg, heart.beats
    times = np.arange(len(ecg)) / RATE
    if rng.random() < 0.42:
        start = -1.0 if rng.random() < 0.45 else rng.uniform(0.3, 0.8) * times[-1]
        ends = np.array([start, start + rng.uniform(2, 35)])
        # Between beats, so that none is cut in half.
        ends = np.array([beats[beats < end][-1] + 0.15 if (beats < end).any() else end for end in ends])
        stopped = np.interp(times, (ends[0], ends[0] + 0.3, ends[1] - 0.05, ends[1]), (0, 1, 1, 0))
        ecg = ecg + stopped * (_without_beats(rng, heart, times) - ecg)
        beats = beats[(beats < ends[0]) | (beats > ends[1])]
    ecg = ecg + _log_uniform(rng, 0.002, 0.02) * rng.normal(size=len(ecg))
    if source is not _clinical or rng.random() < 0.3:
        for _ in range(rng.choice(3, p=(0.3, 0.5, 0.2))):
            added = _log_uniform(rng, 0.02, 0.3) * _noise(rng, len(ecg)) * _bursts(rng, times)
            ecg, beats = ecg + added, beats[_visible(beats, added)]
    if rng.random() < 0.08:
        after_beats = beats + rng.uniform(0.06, 0.4)
        ecg = ecg + _stimuli(rng, after_beats[after_beats > rng.uniform(0, times[-1])], len(ecg))
    return _as_recorded(rng, ecg, beats)


def _visible(beats: Array, added: Array) -> np.ndarray:
    """To call a peak a beat because one is buried under it would teach the networks to find beats in noise."""
    smooth = np.convolve(added, np.ones(6) / 6, "same")
    bend = np.abs(smooth[9:-9] - (smooth[:-18] + smooth[18:]) / 2)
    around = np.clip(np.rint(beats * RATE).astype(int)[:, None] + np.arange(-80, 70, 3), 0, len(bend) - 1)
    return bend[around].mean(axis=1) < 0.3


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@cache
def _leads(number: int) -> tuple[Record, Record]:
    return mitdb(number), mitdb(number, 1)


@cache
def _clinical_record(name: str) -> Record:
    return cpsc(name)


def _qrs_height(ecg: Array, beats: Array) -> float:
    around = np.clip(np.rint(beats * RATE).astype(int)[:, None] + np.arange(-20, 21), 0, len(ecg) - 1)
    return float(np.median(np.ptp(ecg[around], axis=1))) + 1e-3 if len(beats) else 1.0


def _recorded(rng: Generator, duration: float) -> Heart:
    """A stretch of MIT-BIH, seen along any direction between its two leads."""
    first, second = _leads(int(rng.choice(TUNING)))
    start = rng.integers(len(first.ecg) - round(duration * RATE))
    part = slice(start, start + round(duration * RATE))
    angle = rng.choice((0, np.pi / 2, rng.uniform(0, np.pi)), p=(0.25, 0.25, 0.5))
    ecg = np.cos(angle) * first.ecg[part] + np.sin(angle) * second.ecg[part]
    beats = first.beats - start / RATE
    inside = (beats > 0) & (beats < duration)
    beats, conducted = beats[inside], np.isin(first.symbols[inside], CONDUCTED)
    ecg = (ecg - np.median(ecg)) / _qrs_height(ecg, beats)
    if len(beats) < 2:
        return Heart(ecg, np.zeros(len(ecg)), beats)
    times = np.arange(len(ecg)) / RATE
    baseline = np.interp(times, beats - 0.08, np.interp(beats - 0.08, times, ecg))
    nearest = np.searchsorted((beats[:-1] + 2 * beats[1:]) / 3 - 0.05, times)
    since = times - beats[nearest]
    atrial = np.interp(since, (-0.3, -0.24, -0.11, -0.08), (0, 1, 1, 0)) * conducted[nearest]
    if rng.random() < 0.45:
        sizes = _log_uniform(rng, 0.2, 1.2) * np.exp(rng.uniform(0, 0.35) * rng.normal(size=len(beats)))
        qrs = np.interp(since, (-0.08, -0.06, 0.06, 0.11), (0, 1, 1, 0)) * conducted[nearest]
        ecg = ecg + (ecg - baseline) * (qrs * (sizes[nearest] - 1) + atrial * (_log_uniform(rng, 0.7, 3) - 1))
    size = _qrs_height(ecg, beats[conducted] if conducted.any() else beats)
    atria = atrial * (ecg - baseline) * conducted[nearest] * (np.diff(beats, prepend=-1) > 0.45)[nearest]
    return Heart(ecg / size, atria / size, beats)


def _clinical(rng: Generator, duration: float) -> Heart:
    record = _clinical_record(str(rng.choice(CPSC_TUNING)))
    ecg = signal.resample_poly(record.ecg, 18, 25, padtype="line")
    return Heart((ecg - np.median(ecg)) / _qrs_height(ecg, record.beats), np.zeros(len(ecg)), record.beats)


def _waves(times: Array, sizes: Array, shape: Array, length: int) -> Array:
    """`shape`, whose time zero is 0.4 s into it, at each of the times."""
    drawn = np.zeros(length + 2 * len(shape))
    for time, size in zip(times, sizes, strict=True):
        start = round((time - 0.4) * RATE) + len(shape)
        if 0 <= start < length + len(shape):
            drawn[start : start + len(shape)] += size * shape
    return drawn[len(shape) : -len(shape)]


def _bell(centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((np.arange(RATE) / RATE - 0.4 - centre) / width) ** 2)


def _complex(rng: Generator, interval: float, wide: bool) -> Array:
    """A QRS of two to four lobes, and its T wave."""
    half = rng.uniform(0.035, 0.07) if wide else rng.uniform(0.015, 0.04)
    qrs = _bell(0, half * rng.uniform(0.25, 0.6))
    for _ in range(rng.integers(1, 4)):
        qrs = qrs + rng.uniform(-1, 0.8) * _bell(rng.choice((-1, 1)) * rng.uniform(0.6, 1.1) * half, half / 3.2)
    qrs /= np.ptp(qrs)
    apex, width = rng.uniform(0.2, 0.36) * min(interval, 1.2) ** 0.4, rng.uniform(0.018, 0.06)  # peaked, in animals
    t_wave = (_bell(apex, width) + rng.uniform(0, 0.6) * _bell(apex - 0.05, 0.05)) * min(1, width / 0.035)
    return rng.choice((-1, 1)) * (qrs + rng.choice((-1, 1)) * _log_uniform(rng, 0.08, 1.0) * t_wave)


def _drawn(rng: Generator, duration: float) -> Heart:
    """Shapes that the recordings lack: notched complexes, and P and T waves taller than the QRS."""
    length, interval = round(duration * RATE), _log_uniform(rng, 0.32, 1.6)
    fibrillating = rng.random() < 0.2
    spread = rng.uniform(0.12, 0.3) if fibrillating else rng.uniform(0.005, 0.06)
    intervals = np.maximum(interval * np.exp(spread * rng.normal(size=round(2 * duration / interval) + 2)), 0.28)
    sinus = np.cumsum(intervals) - rng.uniform(0, interval)
    ectopic = rng.random(len(sinus)) < rng.choice((0, 0.1, 0.3))
    beats = sinus - ectopic * np.clip(rng.uniform(0.2, 0.45) * intervals, 0, intervals - 0.28)
    sizes = np.exp(rng.uniform(0, 0.25) * rng.normal(size=len(beats)))
    lead, width = rng.uniform(0.12, 0.24) * min(1, interval / 0.6), rng.uniform(0.014, 0.032)
    p_wave = _bell(-lead, width) + rng.uniform(-0.6, 0.6) * _bell(-lead - 1.5 * width, width)
    p_size = 0.0 if fibrillating else rng.choice((-1, 1)) * _log_uniform(rng, 0.06, 1.8)
    atria = _waves(sinus, np.full(len(sinus), p_size), p_wave, length)
    ecg = atria + _waves(beats[~ectopic], sizes[~ectopic], _complex(rng, interval, rng.random() < 0.25), length)
    ecg += _log_uniform(rng, 0.7, 6) * _waves(beats[ectopic], sizes[ectopic], _complex(rng, interval, True), length)
    return Heart(ecg, atria, beats[(beats > 0) & (beats < duration)])


def _without_beats(rng: Generator, heart: Heart, times: Array) -> Array:
    """Asystole, P waves, pacing spikes, stimulus artifacts, fibrillation, or a loose lead."""
    kind, length = rng.random(), len(times)
    if kind < 0.24:
        return heart.atria
    if kind < 0.44:
        interval = _log_uniform(rng, 0.3, 1.5)
        onsets = np.cumsum(interval * np.exp(rng.choice((0, 0.15)) * rng.normal(size=round(2 * times[-1] / interval))))
        return _stimuli(rng, onsets, length) + rng.integers(2) * heart.atria
    if kind < 0.52:
        return _log_uniform(rng, 0.05, 0.6) * _fibrillation(rng, length)
    # Electrode motion is the noise that is most like a heart.
    return _log_uniform(rng, 0.03, 1.0) * (_recorded_noise(rng, "EM", length) if kind < 0.74 else _noise(rng, length))


def _fibrillation(rng: Generator, length: int) -> Array:
    """An oscillation that is faster than any tachycardia, and wanders in rate, size and shape."""
    rates = rng.uniform(4.2, 7.5) * (1 + rng.uniform(0.05, 0.25) * _band(rng, length, 1.5, 1))
    phase = 2 * np.pi * np.cumsum(rates) / RATE
    waves = np.sin(phase)
    for harmonic in (2, 3, 4):
        shift = rng.uniform(0, 2 * np.pi) + 0.7 * _band(rng, length, 0.8, 1)
        waves += rng.uniform(0, 0.9) / harmonic * np.sin(harmonic * phase + shift)
    return waves * np.exp(0.35 * _band(rng, length, 0.7, 1)) + rng.uniform(0, 0.3) * _band(rng, length, 7, 0.6)


def _stimuli(rng: Generator, onsets: Array, length: int) -> Array:
    """Single pulses or trains, with the tail that an electrode's charge leaves."""
    pulses = np.zeros(round(RATE))
    count, frequency = rng.choice((1, 1, rng.integers(2, 12))), _log_uniform(rng, 15, 150)
    pulses[np.rint((0.4 + np.arange(min(count, 1 + int(0.4 * frequency))) / frequency) * RATE).astype(int)] = 1
    pulse = np.convolve(np.ones(rng.integers(1, 3)), (1, -rng.choice((0, rng.random(), 1))))
    tail = signal.lfilter([1], [1, -np.exp(-1 / (RATE * _log_uniform(rng, 0.003, 0.1)))], pulses)
    shape = np.convolve(pulses, pulse)[: len(pulses)] + rng.choice((0, 1, -1)) * _log_uniform(rng, 0.02, 0.5) * tail
    sizes = np.exp(rng.uniform(0, 0.4) * rng.normal(size=len(onsets)))
    return rng.choice((-1, 1)) * _log_uniform(rng, 0.3, 8) * _waves(onsets, sizes, shape, length)


def _band(rng: Generator, length: int, centre: float, width: float) -> Array:
    spectrum = np.fft.rfft(rng.normal(size=length))
    frequencies = np.fft.rfftfreq(length, 1 / RATE) + 1e-3
    made = np.fft.irfft(spectrum * np.exp(-0.5 * (np.log(frequencies / centre) / width) ** 2), length)
    return made / made.std()


def _noise(rng: Generator, length: int) -> Array:
    """With a deviation of about 1."""
    kind = rng.choice(("EM", "MA", "BW", "band", "pops"), p=(0.36, 0.24, 0.06, 0.24, 0.1))
    if kind == "band":
        return _band(rng, length, _log_uniform(rng, 2, 60), _log_uniform(rng, 0.1, 1.5))
    if kind == "pops":
        kicks = rng.normal(size=length) * (rng.random(length) < _log_uniform(rng, 0.3, 5) / RATE)
        decayed = signal.lfilter([1], [1, -np.exp(-1 / (RATE * _log_uniform(rng, 0.002, 0.5)))], kicks)
        return 4 * np.convolve(decayed, np.ones(width := rng.integers(1, 6)) / width, "same")
    return _recorded_noise(rng, str(kind), length)


def _recorded_noise(rng: Generator, kind: str, length: int) -> Array:
    source = noise(kind, int(rng.random() < 0.4))[: round(NOISE_TUNING * RATE)]
    steps = np.arange(length) * _log_uniform(rng, 0.8, 1.4)
    start = rng.integers(len(source) - int(steps[-1]) - 2)
    part = source[start : start + int(steps[-1]) + 2]
    part = np.interp(steps, np.arange(len(part)), part)[:: rng.choice((-1, 1), p=(0.2, 0.8))]
    return rng.choice((-1, 1)) * (part - part.mean()) / part.std() * (0.8 if kind == "MA" else 1.6)


def _bursts(rng: Generator, times: Array) -> Array | float:
    if rng.random() < 0.55:
        return 1.0
    knots = np.arange(0, times[-1] + 3, rng.uniform(0.3, 2.5))
    return np.interp(times, knots, np.minimum(np.exp(1.3 * rng.normal(size=len(knots)) - 0.7), 4))


def _as_recorded(rng: Generator, ecg: Array, beats: Array) -> Scene:
    """Slower or faster, through an amplifier's filters, and at one of several rates."""
    rate = RATE * (1.0 if rng.random() < 0.3 else _log_uniform(rng, 0.75, 1.35))
    beats = beats * RATE / rate
    if rng.random() < 0.5:
        low, high = (0.5, 40) if rng.random() < 0.6 else (_log_uniform(rng, 0.3, 4), rng.uniform(18, 60))
        ecg = signal.lfilter(*signal.butter(2, high, fs=rate), ecg - ecg[0])
        ecg = signal.lfilter(*signal.butter(rng.integers(1, 3), low, "highpass", fs=rate), ecg)
        beats = beats + 0.225 / high
    group = rng.choice((1, 2, 3), p=(0.65, 0.15, 0.2))
    ecg = ecg[: len(ecg) // group * group].reshape(-1, group).mean(axis=1)
    return Scene(ecg, rate / group, beats)
