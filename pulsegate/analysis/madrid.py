"""The zero-phase chain of the Madrid lab's MATLAB analysis (Calatrava Moreno 2026), a piece at a time."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft, signal
from scipy.ndimage import uniform_filter1d

from pulsegate.analysis.rhythm import Rhythm
from pulsegate.analysis.stimuli import Stimulation
from pulsegate.formats.recording import Recording
from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.streams import Array

NOTCH_Q = 200
LOW_PASS, LOW_PASS_ORDER = 250.0, 8  # the thesis says only "high order"
HIGH_PASS, HIGH_PASS_ORDER = 1.0, 4
HIGHEST_HARMONIC = 500.0
MOUSE_WINDOW = 0.015
_DERIVATIVE = np.array([1, 2, 0, -2, -1]) / 8
_NOTHING_ABOVE = 4 * LOW_PASS  # the gain there is 2e-10
_SLAB = 1 << 21
_TIME_CONSTANTS = 7  # of the narrowest notch, read on either side of a slab
_LOWEST_NOTCHED = 5.0  # Hz; slower pulses would take a hundred notches, each ringing for minutes


def design(rate: float, mains: float, frequencies: Iterable[float]) -> Array:
    """All the filters as one cascade, which run forward and back is the same as each run so in turn."""
    notches = [mains, *(f * n for f in frequencies for n in range(1, math.floor(HIGHEST_HARMONIC / f + 1e-3) + 1))]
    sections = [np.concatenate(signal.iirnotch(f, NOTCH_Q, rate))[None] for f in notches if f < rate / 2]
    sections.append(signal.butter(HIGH_PASS_ORDER, HIGH_PASS, "highpass", fs=rate, output="sos"))
    if rate / 2 > LOW_PASS:
        sections.append(signal.butter(LOW_PASS_ORDER, LOW_PASS, fs=rate, output="sos"))
    return np.concatenate(sections)


def notched_frequencies(trains: Sequence[Stimulation]) -> list[float]:
    """Trains that differ by under 1 % are taken to have one frequency."""
    lasting = (train for train in trains if train.duration > 1 and not train.has_wide_pulses)
    found = np.sort([train.frequency for train in lasting if train.frequency and train.frequency >= _LOWEST_NOTCHED])
    groups = np.split(found, np.flatnonzero(found[1:] > 1.01 * found[:-1]) + 1)
    return [float(np.median(group)) for group in groups if len(group)]


def madrid_beats(
    recording: Recording, channel: int, species: Species, trains: Sequence[Stimulation], mains: float, threshold: float
) -> Rhythm:
    """`threshold` is a share of the usual beat's energy, and is the same throughout the recording."""
    rate, physiology = recording.channels[channel].rate, PHYSIOLOGY[species]
    frequencies = notched_frequencies(trains)
    margin = round(_TIME_CONSTANTS * NOTCH_Q / (math.pi * min([mains, *frequencies])) * rate)
    size = fft.next_fast_len(min(_SLAB, recording.channels[channel].samples) + 2 * margin, real=True)
    gains = _zero_phase_gains(design(rate, mains, frequencies), size, rate)
    window = max(1, round(MOUSE_WINDOW * physiology.time_scale / PHYSIOLOGY["mouse"].time_scale * rate))
    peaks, tallest, missing = [np.empty((0, 2))], [np.zeros(1)], [np.empty(0, np.int64)]
    for first, last in recording.stretches(channel):
        missing.append(np.array([first]))
        for start in range(first, last, _SLAB):
            stop, early = min(start + _SLAB, last), max(start - margin, first)
            values = recording.read(channel, early, min(stop + margin, last))
            if len(values) < 2 * rate or (holes := np.isnan(values)).all():
                missing.append(np.array([start]))
                continue
            if holes.any():
                values[holes] = np.interp(np.flatnonzero(holes), np.flatnonzero(~holes), values[~holes])
                missing.append(early + np.flatnonzero(np.diff(holes)))
            energy = _energy(_filtered(values, gains, size), window)
            rows, _ = signal.find_peaks(energy, distance=max(1, round(physiology.shortest_interval * rate)))
            rows = rows[(rows >= start - early) & (rows < stop - early)]
            peaks.append(np.column_stack([early + rows, energy[rows]]))
            cycles = np.arange(start - early, stop - early, round(physiology.longest_interval * rate))
            tallest.append(np.maximum.reduceat(energy[: stop - early], cycles))
    rows, heights = np.concatenate(peaks).T
    beats = rows[heights > threshold * np.median(np.concatenate(tallest))]
    after_gap = np.diff(np.searchsorted(np.sort(np.concatenate(missing)), beats), prepend=0) > 0
    return Rhythm(beats / rate - recording.channels[channel].delay, species, after_gap)


def _zero_phase_gains(sections: Array, size: int, rate: float) -> Array:
    """Filtering forward and back multiplies the spectrum by these, which is much quicker than thirty sections."""
    frequencies = fft.rfftfreq(size, 1 / rate)
    passed = frequencies[frequencies < _NOTHING_ABOVE]
    return np.asarray(np.abs(signal.sosfreqz(sections, passed, fs=rate)[1]) ** 2)


def _filtered(values: Array, gains: Array, size: int) -> Array:
    # The high-pass takes out a straight line anyway, and without it the padding makes no step.
    spectrum = fft.rfft(values - np.linspace(values[0], values[-1], len(values)), size)
    return np.asarray(fft.irfft(spectrum[: len(gains)] * gains, size)[: len(values)])


def _energy(ecg: Array, window: int) -> Array:
    """Pan and Tompkins' five-point derivative (forward and back), squared and averaged."""
    slope = np.convolve(ecg, np.convolve(_DERIVATIVE, _DERIVATIVE[::-1]), mode="same")
    slope[:4] = slope[-4:] = 0
    return np.asarray(uniform_filter1d(np.square(slope, out=slope), window))
