"""The shapes that one simulated beat leaves in the ECG and the PPG. Times are a human's, in seconds."""

import math
from dataclasses import dataclass

import numpy as np

from pulsegate.nodes.acquisition.subject.rhythm import Beat, BeatKind
from pulsegate.nodes.species import PHYSIOLOGY
from pulsegate.pipeline.streams import Array

LEAD = 0.26  # a beat's first trace comes this long before its R peak
TRANSIT = 0.2  # from the R peak to the foot of the pulse
ECTOPIC_PULSE = 0.5  # the ventricle has had less time to fill


@dataclass(frozen=True)
class Wave:
    times: Array
    values: Array

    def add(self, out: Array, times: Array, at: float, stretch: float, height: float = 1.0) -> None:
        if at + self.times[0] * stretch < times[-1] and at + self.times[-1] * stretch > times[0]:
            out += height * np.interp((times - at) / stretch, self.times, self.values, 0.0, 0.0)


def _bumps(*bumps: tuple[float, float, float]) -> Wave:
    """A sum of Gaussians, each given by its centre, width and height."""
    first = min(centre - 4 * width for centre, width, _ in bumps)
    last = max(centre + 4 * width for centre, width, _ in bumps)
    times = np.arange(first, last, 0.0005)
    return Wave(times, np.sum([h * np.exp(-0.5 * ((times - c) / w) ** 2) for c, w, h in bumps], axis=0))


def _pulse() -> Wave:
    """The ejected wave, its reflection after the dicrotic notch, and the diastolic run-off."""
    times = np.arange(-0.1, 3.0, 0.002)
    ejected = np.exp(-0.5 * ((times - 0.125) / np.where(times < 0.125, 0.056, 0.085)) ** 2)
    reflected = np.exp(-0.5 * ((times - 0.4) / np.where(times < 0.4, 0.05, 0.1)) ** 2)
    run_off = np.exp(-times / 0.5) / (1 + np.exp(-(times - 0.13) / 0.03))
    foot = 0.018  # where the steepest tangent meets the baseline
    return Wave(times - foot, 0.8 * ejected + 0.22 * reflected + 0.65 * run_off)


_P = (-0.165, 0.022, 0.14)
_QRS = (-0.027, 0.008, -0.11), (0.0, 0.0105, 1.0), (0.029, 0.009, -0.22)
_T = _bumps((0.215, 0.052, 0.15), (0.265, 0.034, 0.17))
_ECTOPIC_QRS = _bumps((0.0, 0.022, 1.25), (0.07, 0.024, -0.45))
_ECTOPIC_T = _bumps((0.27, 0.06, -0.4))
_PULSE = _pulse()
_FIBRILLATION = _bumps((-0.25, 0.17, -1.0), (0.25, 0.17, 1.0))  # in cycles
# What is as long as the species' waves, what stretches with systole, and the height of the pulse.
_WAVES: dict[BeatKind, tuple[Wave, Wave | None, float]] = {
    "sinus": (_bumps(_P, *_QRS), _T, 1.0),
    "narrow": (_bumps(*_QRS), _T, 0.7),
    "wide": (_bumps(_P, (-0.035, 0.014, 0.6), (0.0, 0.016, 1.0), (0.05, 0.02, 0.8)), _ECTOPIC_T, 1.0),
    "ectopic": (_ECTOPIC_QRS, _ECTOPIC_T, ECTOPIC_PULSE),
    "ventricular": (_ECTOPIC_QRS, _ECTOPIC_T, ECTOPIC_PULSE),
    "blocked": (_bumps(_P), None, 0.0),
    "spike": (_bumps((0.0, 0.002, 3.0), (0.012, 0.01, -0.4)), None, 0.0),
}


def systole_stretch(beat: Beat, scale: float) -> float:
    """Systole shortens with the square root of the interval, as in Bazett's formula."""
    return math.sqrt(scale * beat.interval / PHYSIOLOGY["human"].resting_interval)


def last_trace(beat: Beat, scale: float) -> float:
    return beat.time + TRANSIT * scale + _PULSE.times.item(-1) * systole_stretch(beat, scale)


def add_beat(ecg: Array, ppg: Array, times: Array, beat: Beat, scale: float) -> None:
    """The ECG is in mV with an R wave of 1; the pulse is about 1 high. `scale` is the species' time scale."""
    if beat.kind == "fibrillation":  # its longer waves are the taller ones
        _FIBRILLATION.add(ecg, times, beat.time, beat.interval, 2 * beat.interval / scale)
        return
    (early, late, pulse), stretch = _WAVES[beat.kind], systole_stretch(beat, scale)
    early.add(ecg, times, beat.time, scale)
    if late:
        late.add(ecg, times, beat.time, stretch)
        _PULSE.add(ppg, times, beat.time + TRANSIT * scale, stretch, pulse)
