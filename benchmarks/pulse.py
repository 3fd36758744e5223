"""The `pulse` node and NeuroKit2 against the simultaneous ECG. Run it with `python -m benchmarks.pulse`.

The recordings have no labels, so the reference is the R peaks that an offline detector finds in the ECG; two are
used, because each makes mistakes. The systolic peaks are moved back by their median lag behind the R peaks
and matched one to one within 150 ms.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from benchmarks.data import DATA
from pulsegate import feed
from pulsegate.formats.readers import open_recording
from pulsegate.nodes.detection.pulse import Pulse
from pulsegate.pipeline.streams import Array

TOLERANCE = 0.15


@dataclass(frozen=True)
class Case:
    file: str
    rate: float | None
    ecg: str
    ppg: str
    at_rest: bool

    def load(self) -> tuple[Array, Array, float]:
        """The ECG, the PPG, and their rate."""
        recording = open_recording(DATA / "cardiorespiratory" / self.file, self.rate)
        labels = [channel.label for channel in recording.channels]
        ecg, ppg = (recording.read(labels.index(label)) for label in (self.ecg, self.ppg))
        return bridged(ecg), ppg, recording.channels[0].rate


CASES = (
    Case("bidmc_01_Signals.csv", None, "II", "PLETH", at_rest=True),
    Case("bio_resting_5min_100hz.csv", 100.0, "ECG", "PPG", at_rest=True),
    Case("a103l.hea", None, "II", "PLETH", at_rest=False),
    Case("v102s.hea", None, "V", "PLETH", at_rest=False),
)


def bridged(signal: Array) -> Array:
    present = np.flatnonzero(np.isfinite(signal))
    return np.interp(np.arange(len(signal)), present, signal[present])


def score(r_peaks: Array, pulses: Array) -> tuple[float, float, float]:
    """Sensitivity, precision and F1, in percent."""
    if not len(pulses):
        return 0.0, 0.0, 0.0
    before = np.maximum(np.searchsorted(r_peaks, pulses - 0.2) - 1, 0)
    moved = pulses - np.median(pulses - r_peaks[before])
    nearest = np.abs(moved[:, None] - r_peaks).argmin(axis=1)
    hits = len(set(nearest[np.abs(moved - r_peaks[nearest]) <= TOLERANCE]))
    return 100 * hits / len(r_peaks), 100 * hits / len(pulses), 200 * hits / (len(r_peaks) + len(pulses))


def neurokit_peaks(ppg: Array, rate: float) -> Array:
    import neurokit2

    with warnings.catch_warnings(action="ignore"):
        clean = neurokit2.ppg_clean(bridged(ppg), sampling_rate=int(rate))
        return np.asarray(neurokit2.ppg_findpeaks(clean, sampling_rate=int(rate))["PPG_Peaks"]) / rate


def neurokit_r_peaks(ecg: Array, rate: float) -> Array:
    import neurokit2

    with warnings.catch_warnings(action="ignore"):
        clean = neurokit2.ecg_clean(ecg, sampling_rate=int(rate))
        return np.asarray(neurokit2.ecg_findpeaks(clean, sampling_rate=int(rate))["ECG_R_Peaks"]) / rate


def sleepecg_r_peaks(ecg: Array, rate: float) -> Array:
    import sleepecg

    return sleepecg.detect_heartbeats(ecg, rate) / rate


def main() -> None:
    print(
        "| Recording | R peaks by | R peaks | Sensitivity | Precision | F1 | NeuroKit2 F1 | Late | Known after peak |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    for case in CASES:
        ecg, ppg, rate = case.load()
        beats = feed(Pulse(), ppg, rate=rate, chunk=round(0.02 * rate))["beats"]
        waits = [1000 * (beat.known - beat["peak"]) for beat in beats if not beat["late"]]
        wait = f"{np.median(waits):.0f} ms" if waits else "-"
        for name, find in (("NeuroKit2", neurokit_r_peaks), ("SleepECG", sleepecg_r_peaks)):
            r_peaks = find(ecg, rate)
            ours = " | ".join(f"{figure:.2f}" for figure in score(r_peaks, np.array([beat["peak"] for beat in beats])))
            print(
                f"| {case.file.split('.')[0]}{'' if case.at_rest else ' (artifacts)'} | {name} | {len(r_peaks)} "
                f"| {ours} | {score(r_peaks, neurokit_peaks(ppg, rate))[2]:.2f} | {len(beats) - len(waits)} | {wait} |"
            )


if __name__ == "__main__":
    main()
