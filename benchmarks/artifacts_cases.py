"""Makes artifacts whose truth is known, and scores what is left of them. The tests use this too.

The electrode is worked out here on a fine grid, apart from the simulated subject's, so that each checks the other.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import signal as dsp
from scipy.io import loadmat

from benchmarks.data import DATA
from pulsegate import Event, Train, feed
from pulsegate.nodes.filtering.artifact import Artifact
from pulsegate.pipeline.streams import Array

UCLA_RATE = 15_625.0
TIME_CONSTANT = 0.44e-3  # of the electrode in saline
_FINER = 32


def delivered(onset: float, late: float = 0.0, **train: Any) -> Event:
    """What a stimulator says of this train."""
    played = Train(**train)
    stimulus = played.stimulus
    data = {
        "id": f"{onset}",
        "pulses": len(stimulus.pulses.onsets),
        "duration": stimulus.length(),
        "amplitude": stimulus.amplitude,
        "unit": stimulus.unit,
        "pulse_width": stimulus.pulse_width,
        "train": played.written,
        "notes": {},
    }
    return Event("train", onset, onset + late, data)


def artifacts(events: list[Event], samples: int, rate: float, skew: float = 37e-6, cutoff: float = 0.3) -> Array:
    """With a peak of 1: a Randles cell behind a low-pass at `cutoff` × the rate, on a clock that is off by `skew`."""
    fine = rate * _FINER
    steps = np.zeros(samples * _FINER + 2)
    for event in events:
        phases = Train(**event["train"]).stimulus.phases(event["pulses"])
        for times, sign in ((phases.starts, 1), (phases.starts + phases.durations, -1)):
            places = (event.time + times * (1 + skew)) * fine
            inside = places < len(steps) - 2
            whole, part = np.divmod(places[inside], 1)
            for offset, share in enumerate((1 - part, part)):
                np.add.at(steps, whole.astype(int) + offset, sign * share * phases.levels[inside, 0])
    current, decay = np.cumsum(steps[:-2]), math.exp(-1 / (TIME_CONSTANT * fine))
    voltage = current + 2 * dsp.lfilter([1 - decay], [1, -decay], current)
    sampled = dsp.sosfilt(dsp.butter(4, cutoff * rate, fs=fine, output="sos"), voltage)[::_FINER]
    return sampled / np.abs(sampled).max()


def ucla_train(period: int, amplitude: float, width: int, gap: int, seconds: float) -> dict[str, Any]:
    """Bursts of three biphasic pulses: the period in ms, the amplitude in mA, width and gap in µs."""
    return {
        "amplitude": f"{amplitude} mA",
        "pulse_width": f"{width} us",
        "frequency": f"{1e6 / (2 * width + gap):.6f} Hz",
        "burst": {"pulses": 3, "period": f"{period} ms"},
        "duration": f"{seconds} s",
    }


def random_train(seconds: float, seed: int = 1) -> dict[str, Any]:
    random = {"period": ["20 ms", "400 ms"], "pulse_width": ["250 us", "1000 us"], "seed": seed}
    return {
        "amplitude": "1 mA",
        "pulse_width": "500 us",
        "frequency": "10 Hz",
        "duration": f"{seconds} s",
        "random": random,
    }


def real_signal(name: str, seconds: float, rate: float = UCLA_RATE) -> Array:
    """`emg` or `nerve`, with an RMS of 1."""
    if name == "emg":
        samples, own = np.load(DATA / "neural" / "surface_emg.npy").astype(float), 1000
    else:
        samples, own = loadmat(DATA / "neural" / "rat_sciatic_eng.mat", simplify_cells=True)["Flex"]["signal"], 20_000
    ratio = Fraction(round(rate), own)
    samples = samples[: round(seconds * own)]
    samples = dsp.resample_poly(samples - samples.mean(), ratio.numerator, ratio.denominator)
    return samples / samples.std()


def cancel(samples: Array, rate: float, chunk: Any = None, **given: Any) -> Array:
    """`given` holds the node's settings, and `stimuli` or `markers`."""
    inputs = {"signal": samples} | {port: given.pop(port) for port in ("stimuli", "markers") if port in given}
    return feed(Artifact(**given), inputs, rate=rate, chunk=chunk)["signal"].data.reshape(samples.shape)


def correlation(one: Array, other: Array) -> float:
    return float(np.corrcoef(one, other)[0, 1])


def spectrum_correlation(one: Array, other: Array) -> float:
    """Of the magnitudes of the two FFTs."""
    return correlation(np.abs(np.fft.rfft(one)), np.abs(np.fft.rfft(other)))


def tone_drop(dirty: Array, cleaned: Array, rate: float, segment: float | None = None) -> float:
    """By how many dB the largest line fell: in one FFT, or by Welch's method with segments of this length."""
    length = len(dirty) if segment is None else round(segment * rate)
    before, after = (dsp.welch(samples, rate, nperseg=length)[1] for samples in (dirty, cleaned))
    return float(10 * np.log10(before.max() / after[before.argmax()]))
