"""Random signals that spoil a recording, or stand in for one that holds no pulse and no breath."""

from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy import signal as dsp

from benchmarks.data import DATA
from pulsegate.pipeline.streams import Array


def between(random: Generator, low: float, high: float) -> float:
    """Even on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def standard(signal: Array) -> Array:
    return (signal - signal.mean()) / (signal.std() or 1.0)


def wander(random: Generator, count: int, every: float) -> Array:
    """Of about unit size, with a new value after `every` samples."""
    knots = random.normal(size=int(count / every) + 2)
    places = np.arange(count) / every
    whole = places.astype(int)
    return knots[whole] + np.diff(knots)[whole] * (0.5 - 0.5 * np.cos(np.pi * (places - whole)))


def band_noise(random: Generator, count: int, rate: float, low: float, high: float) -> Array:
    size = fft.next_fast_len(count, real=True)
    frequencies = np.maximum(fft.rfftfreq(size, 1 / rate), 1e-6)
    order = 2 * random.integers(1, 4)
    gain = 1 / np.sqrt((1 + (low / frequencies) ** order) * (1 + (frequencies / high) ** order))
    return standard(fft.irfft(fft.rfft(random.normal(size=size)) * gain, size)[:count])


def high_passed(signal: Array, rate: float, cutoff: float) -> Array:
    """As by a coupling capacitor."""
    pole = np.exp(-2 * np.pi * cutoff / rate)
    return dsp.lfilter([pole, -pole], [1, -pole], signal - signal[0])


@cache
def _recorded(kind: str) -> Array:
    from scipy.io import loadmat

    return dsp.resample_poly(loadmat(DATA / "noise" / f"{kind}.mat")[kind][:, 0].astype(float), 1, 3)


def noise(random: Generator, count: int, rate: float, pace: float) -> Array:
    """Any of several kinds, of unit size. Many have their power near `pace`, the frequency of the real thing."""
    white = random.normal(size=count)
    match random.integers(13):
        case 0:
            signal = white
        case 1 | 2 | 6:
            signal = white.cumsum()
        case 3 | 7 | 8:
            recorded = _recorded(str(random.choice(["EM", "EM", "BW", "MA"])))
            places = random.uniform(0, len(recorded)) + np.arange(count) * 100 * pace / rate * between(random, 0.5, 2)
            signal = np.interp(places % len(recorded), np.arange(len(recorded)), recorded)
        case 4:  # knocks and shifts of the sensor
            knocks = white * (random.random(count) < between(random, 0.1, 2) * pace / rate)
            fading, rising = (np.exp(-pace / rate / between(random, *span)) for span in ((0.05, 5), (0.005, 0.1)))
            signal = dsp.lfilter([1], np.poly([fading, rising]), knocks)
        case 5:
            signal = np.round(
                band_noise(random, count, rate, 0.01, pace * between(random, 1, 30)) * random.uniform(0.2, 1)
            )
        case _:
            low = pace * between(random, 0.03, 0.8)
            signal = band_noise(random, count, rate, low, max(4 * low, pace * between(random, 0.7, 10)))
            signal = signal * np.exp(random.choice([0, 0.6]) * wander(random, count, 3 * rate / pace))
    return standard(standard(signal) + random.choice([0, between(random, 0.003, 0.2)]) * random.normal(size=count))


def stretch(random: Generator, count: int, shortest: float, longest: float) -> slice:
    start = int(random.integers(count))
    return slice(start, min(count, start + round(between(random, shortest, longest))))
