"""The zero-phase offline reference for breath phase, and the `breath` node scored against it.

It sees the whole recording and shares no code with the node. `python -m benchmarks.breath_reference` prints the scores.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy import signal as dsp

from benchmarks.data import DATA
from pulsegate import Event, feed
from pulsegate.formats.readers import open_recording
from pulsegate.nodes.detection.breath import Breath
from pulsegate.nodes.detection.qrs import Qrs
from pulsegate.pipeline.streams import Array

PHASES = ("inspiration", "expiration")
SETTLING = 20.0  # s: the default calibration, before which no gate stimulates
Onsets = dict[str, Array]  # times by phase


@dataclass(frozen=True)
class Case:
    file: str  # in cardiorespiratory/
    channel: str
    rate: float | None  # where the file doesn't state it
    sensor: str
    invert: bool
    clean: bool = True

    def load(self) -> tuple[Array, float]:
        recording = open_recording(DATA / "cardiorespiratory" / self.file, self.rate)
        index = [channel.label for channel in recording.channels].index(self.channel)
        return recording.read(index), recording.channels[index].rate


# Polarity: the volume signals rest at their low end, as lungs do after breathing out. In the airflow recording the
# heart (ecg1.npy) speeds up through each negative lobe and slows at each positive one, so negative is inwards.
RECORDINGS = (
    Case("bidmc_01_Signals.csv", "RESP", None, "bioimpedance", invert=False),
    Case("bio_resting_5min_100hz.csv", "RSP", 100.0, "belt", invert=False),
    Case("resp3_belt.npy", "ch0", 1000.0, "belt", invert=False),
    Case("resp1_airflow.npy", "ch0", 1000.0, "airflow", invert=True),
    # It overflows its range and is full of spikes, so the reference itself is doubtful, and so is the polarity.
    Case("v102s.hea", "RESP", None, "bioimpedance", invert=False, clean=False),
)
# Inverted where the QRS complexes are larger in inspiration.
SIMULTANEOUS_ECG = {
    "bidmc_01_Signals.csv": Case("bidmc_01_Signals.csv", "II", None, "ecg", invert=True),
    "bio_resting_5min_100hz.csv": Case("bio_resting_5min_100hz.csv", "ECG", 100.0, "ecg", invert=False),
    "resp1_airflow.npy": Case("ecg1.npy", "ch0", 1000.0, "ecg", invert=False),
}


def reference_onsets(signal: Array, rate: float, sensor: str, invert: bool = False, breath: float = 4.0) -> Onsets:
    """When each inspiration and expiration starts, in seconds. `breath` is the species' resting cycle.

    Volume: the troughs and peaks of the 0.05 to 1 Hz band (for a human) that stand out by 30 % of the median swing.
    Airflow: where each lobe of the flow leaves its zero, so a pause belongs to the phase before it.
    """
    present = np.flatnonzero(np.isfinite(signal))
    values = np.interp(np.arange(len(signal)), present, signal[present]) * (-1 if invert else 1)
    if sensor == "airflow":
        starts = _lobe_starts(dsp.sosfiltfilt(dsp.butter(2, 12 / breath, fs=rate, output="sos"), values))
    else:
        band = dsp.butter(2, [0.2 / breath, 4 / breath], "bandpass", fs=rate, output="sos")
        starts = _extremes(
            dsp.sosfiltfilt(band, values, padlen=min(len(values) - 1, round(3 * breath * rate))), rate, breath
        )
    return {phase: np.array(indices) / rate for phase, indices in zip(PHASES, starts, strict=True)}


def _extremes(volume: Array, rate: float, breath: float) -> tuple[list[int], list[int]]:
    window = round(1.5 * breath * rate)
    swing = np.median(ndimage.maximum_filter1d(volume, window) - ndimage.minimum_filter1d(volume, window))
    peaks, _ = dsp.find_peaks(volume, prominence=0.3 * swing)
    return [start + int(volume[start:stop].argmin()) for start, stop in pairwise(peaks)], peaks.tolist()


def _lobe_starts(flow: Array) -> tuple[list[int], list[int]]:
    flow = flow - np.median(flow)
    if np.mean(np.abs(flow) < 0.05 * flow.std()) < 0.2:  # no pauses, so the median isn't the zero
        flow -= flow.mean()
    lobes = []
    for direction in (1, -1):
        labels, count = ndimage.label(direction * flow > 0.1 * np.quantile(direction * flow, 0.95))
        volumes = ndimage.sum_labels(direction * flow, labels, np.arange(1, count + 1))
        usual = np.median(volumes[volumes > volumes.mean() / 2])
        spans = ndimage.find_objects(labels)
        lobes += [(span.start, direction) for (span,), size in zip(spans, volumes, strict=True) if size > 0.2 * usual]
    lobes.sort()
    firsts = [later for earlier, later in pairwise([(0, 0), *lobes]) if later[1] != earlier[1] and later[0]]
    return [start for start, way in firsts if way == 1], [start for start, way in firsts if way == -1]


def ideal_gate(events: list[Event], phase: str) -> list[tuple[float, float]]:
    """Trains that start when the phase is known, and stop when the next is known or the expected length is over."""
    trains = [
        (event.known, min(event.time + event["expected"], following.known if following else np.inf))
        for event, following in zip(events, [*events[1:], None], strict=False)
        if event["phase"] == phase
    ]
    return [(start, stop) for start, stop in trains if stop > start]


@dataclass(frozen=True)
class Score:
    breaths: int  # of the reference, after settling
    stimulated: int
    on_target: int  # those with at least 90 % of their stimulation time in the phase
    time_in_phase: float  # share of all stimulation time
    coverage: float  # share of the phase's time that was stimulated
    inside: float  # seconds of stimulation in the phase
    total: float  # and in all
    fitting: float  # seconds that trains of the length asked for could have had in the phase


def score_trains(
    trains: list[tuple[float, float]], onsets: Onsets, phase: str, start: float = SETTLING, length: float = np.inf
) -> Score:
    """A breath reaches from the middle of the other phase before to the middle of the one after."""
    others = onsets[PHASES[1 - PHASES.index(phase)]]
    turns = sorted([(time, True) for time in onsets[phase]] + [(time, False) for time in others])
    begin, end = np.array(trains).reshape(-1, 2).T

    def stimulation(first: float, last: float) -> float:
        return float(np.clip(np.minimum(end, last) - np.maximum(begin, first), 0, None).sum())

    rows = [
        (stimulation(b, c), stimulation((a + b) / 2, (c + d) / 2), c - b)
        for (a, _), (b, wanted), (c, _), (d, _) in zip(turns, turns[1:], turns[2:], turns[3:], strict=False)
        if wanted and b >= start
    ]
    inside, total, lengths = np.array(rows).T
    return Score(
        breaths=len(rows),
        stimulated=int(np.count_nonzero(total)),
        on_target=int(np.count_nonzero((total > 0) & (inside >= 0.9 * total))),
        time_in_phase=float(inside.sum() / (total.sum() or np.inf)),
        coverage=float(inside.sum() / lengths.sum()),
        inside=float(inside.sum()),
        total=float(total.sum()),
        fitting=float(np.minimum(lengths, length).sum()),
    )


def derived_from_ecg(ecg: Case) -> list[Event]:
    """The node's onsets from an ECG, with beats from the `qrs` node."""
    signal, rate = ecg.load()
    beats = feed(Qrs(), signal, rate=rate)["beats"]
    node = Breath(sensor="ecg", invert=ecg.invert)
    return feed(node, {"signal": signal, "beats": beats}, rate=rate, chunk=round(rate / 10))["breaths"]


def main() -> None:
    print("| Recording | Sensor | Phase | Breaths | Stimulated | On target | Of all | Time in phase | Phase covered |")
    print("|---|---|---|---|---|---|---|---|---|")
    for case in RECORDINGS:
        signal, rate = case.load()
        onsets = reference_onsets(signal, rate, case.sensor, case.invert)
        runs = {case.sensor: feed(Breath(sensor=case.sensor, invert=case.invert), signal, rate=rate)["breaths"]}
        if ecg := SIMULTANEOUS_ECG.get(case.file):
            runs["ecg"] = derived_from_ecg(ecg)
        for sensor, events in runs.items():
            for phase in PHASES:
                s = score_trains(ideal_gate(events, phase), onsets, phase)
                print(
                    f"| {case.file.split('.')[0]} | {sensor} | {phase} | {s.breaths} | {s.stimulated} | {s.on_target} "
                    f"| {100 * s.on_target / s.breaths:.1f} | {100 * s.time_in_phase:.1f} | {100 * s.coverage:.0f} |"
                )


if __name__ == "__main__":
    main()
