"""Heart rate variability in the time and the frequency domain."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pulsegate.analysis.rhythm import Rhythm
from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.streams import Array

FEWEST_INTERVALS = 10
_LEAST_COVERED = 0.85  # of a spectrum's window, by the chosen intervals
_FEWEST_CYCLES = 4  # of a band's lowest frequency in a window; of its highest for VLF
_OF_TIME = ("mean_nn_ms", "median_nn_ms", "sdnn_ms", "rmssd_ms", "sdsd_ms", "pnn_percent")

Measures = dict[str, float | None]


@dataclass(frozen=True)
class Bands:
    edges: tuple[float, float, float, float]  # of VLF, LF and HF, in Hz
    window: float  # of one spectrum, in seconds
    step_ms: int  # the x of pNNx


# Human: the 1996 Task Force. Dog, rabbit and mouse: Behar et al. 2018 (PhysioZoo), table 3. Rat: the customary ones.
BANDS: dict[Species, Bands] = {
    "human": Bands((0.003, 0.04, 0.15, 0.4), 300, 50),
    "dog": Bands((0.0033, 0.067, 0.235, 0.877), 300, 25),
    "rabbit": Bands((0.0033, 0.088, 0.341, 1.155), 300, 17),
    "rat": Bands((0.0056, 0.2, 0.75, 2.5), 180, 5),
    "mouse": Bands((0.0056, 0.152, 1.24, 5.0), 180, 5),
}


def time_domain(rhythm: Rhythm, chosen: NDArray[np.bool_]) -> Measures:
    """Of the chosen intervals. Differences are taken only between neighbours."""
    everything = 1000 * rhythm.intervals
    intervals, steps = everything[chosen], np.diff(everything)[chosen[1:] & chosen[:-1]]
    if min(len(intervals), len(steps) + 1) < FEWEST_INTERVALS:
        return {"intervals": len(intervals)}
    limit = BANDS[rhythm.species].step_ms
    return {
        "intervals": len(intervals),
        "mean_nn_ms": float(intervals.mean()),
        "median_nn_ms": float(np.median(intervals)),
        "sdnn_ms": float(intervals.std(ddof=1)),
        "rmssd_ms": float(np.sqrt(np.mean(steps**2))),
        "sdsd_ms": float(steps.std(ddof=1)),
        # A difference of exactly the limit, common in sampled times, must not count by an error of rounding.
        "pnn_percent": 100 * np.count_nonzero(np.abs(steps) > limit + 1e-6) / (len(steps) + 1),
        "pnn_limit_ms": limit,
    }


def frequency_domain(rhythm: Rhythm, chosen: NDArray[np.bool_]) -> Measures:
    """Power in ms², from the mean spectrum of half-overlapping windows. A band too slow for them is None."""
    from scipy.interpolate import CubicSpline

    bands = BANDS[rhythm.species]
    times, intervals = rhythm.beats[1:][chosen], rhythm.intervals[chosen]
    if len(times) < FEWEST_INTERVALS:
        return {}
    covered, length = np.cumsum(intervals), min(bands.window, times[-1] - times[0])
    while length * bands.edges[2] >= _FEWEST_CYCLES:
        starts = np.arange(times[0], times[-1] - length + 1e-9, length / 2)
        spans = np.interp(starts + length, times, covered) - np.interp(starts, times, covered)
        # Interpolated sums rise evenly over a hole, but only by one interval.
        if len(starts := starts[spans >= _LEAST_COVERED * length]):
            break
        length /= 2
    else:
        return {}
    rate = 4 / PHYSIOLOGY[rhythm.species].resting_interval
    spline, power = CubicSpline(times, 1000 * intervals), np.zeros(1)
    holes = np.diff(times, prepend=times[0]) > 3.5 * intervals
    for start in starts:
        grid = start + np.arange(int(length * rate)) / rate
        # A spline would swing wildly across a hole.
        in_hole = holes[np.minimum(np.searchsorted(times, grid), len(times) - 1)]
        series = np.where(in_hole, np.interp(grid, times, 1000 * intervals), spline(grid))
        power = power + _line_powers(series) / len(starts)
    frequencies = np.fft.rfftfreq(int(length * rate), 1 / rate)
    vlf, lf, hf = (
        float(np.sum(power * ((frequencies >= low) & (frequencies < high))))
        for low, high in zip(bands.edges, bands.edges[1:], strict=False)
    )
    has_lf = length * bands.edges[1] >= _FEWEST_CYCLES
    return {
        "vlf_ms2": vlf if length >= bands.window else None,
        "lf_ms2": lf if has_lf else None,
        "hf_ms2": hf,
        "lf_hf": lf / hf if has_lf and hf else None,
        "window_s": float(length),
    }


def left_out(rhythm: Rhythm, measures: Measures, spectra: bool = True) -> dict[str, str]:
    """Why each measure that is missing could not be given."""
    bands, count = BANDS[rhythm.species], measures.get("intervals")
    seconds = dict.fromkeys(("lf_ms2", "lf_hf"), _FEWEST_CYCLES / bands.edges[1])
    seconds |= {"vlf_ms2": bands.window, "hf_ms2": _FEWEST_CYCLES / bands.edges[2]}
    too_few = f"needs {FEWEST_INTERVALS} intervals that follow each other, and there are {count} in all"
    reasons: dict[str, str] = dict.fromkeys(_OF_TIME, too_few)
    for key, length in seconds.items() if spectra else ():
        too_short = f"needs {math.ceil(length)} s that are {100 * _LEAST_COVERED:.0f} % filled by these intervals"
        reasons[key] = too_few if (count or 0) < FEWEST_INTERVALS else too_short
    if measures.get("lf_ms2") is not None:
        reasons["lf_hf"] = "there is no power in HF"
    return {key: rhythm.doubt or reason for key, reason in reasons.items() if measures.get(key) is None}


def _line_powers(series: Array) -> Array:
    """The variance in each line of the spectrum, with the trend removed, under a Hann window."""
    rows, taper = np.arange(len(series)), np.hanning(len(series))
    level = series - np.polyval(np.polyfit(rows, series, 1), rows)
    return np.asarray(2 * np.abs(np.fft.rfft(level * taper)) ** 2 / (len(series) * np.sum(taper**2)))
