"""A body whose heart gets into trouble while it is stimulated. It shares no code or shape with the detectors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from pulsegate import Channel, Event, EventPort, Node, Signal, SignalPort, SignalSpec
from pulsegate.pipeline.node import Outputs

Array = NDArray[np.float64]
Corners = tuple[tuple[float, float], ...]  # a human's milliseconds from the R peak, and millivolts

SPECIES = {"human": (1.0, 0.72, 1.0), "mouse": (0.15, 0.10, 0.125)}  # wave length; shortest and longest resting cycle
RHYTHMS = (
    "sinus", "asystole", "P waves only", "pauses", "2:1 block", "ventricular tachycardia",
    "supraventricular tachycardia", "fibrillation", "new shape", "pacing spikes",
)  # fmt: skip
ARTIFACTS = ("spike", "ringing", "long tail", "like a QRS", "clipping")

_P: Corners = ((-215, 0), (-170, 0.13), (-120, 0))
_T: Corners = ((110, 0), (250, 0.27), (340, 0))
_NARROW: tuple[Corners, ...] = (
    ((-42, 0), (-26, -0.1), (0, 1), (24, -0.25), (48, 0)),
    ((-36, 0), (0, 1), (30, -0.05), (44, 0)),
    ((-44, 0), (-24, 0.25), (0, -1), (40, 0)),
)
_WIDE: tuple[Corners, ...] = (
    ((-75, 0), (0, 1.3), (65, -0.5), (110, -0.3), (190, -0.5), (270, 0)),
    ((-70, 0), (0, -1.4), (80, 0.1), (180, 0.5), (260, 0)),
    ((-60, 0), (-30, 0.55), (-14, 0.45), (0, 0.9), (45, 0.8), (85, 0), (220, -0.3), (300, 0)),
)
_SPIKE: Corners = ((-4, 0), (0, 3), (4, -0.4), (30, 0))
_PULSE: Corners = ((200, 0), (320, 1), (480, 0.45), (540, 0.5), (1100, 0))
_TRANSPORT = 0.01  # samples are sent this late, so that every pulse among them has been heard of


@dataclass(frozen=True)
class Case:
    seed: int
    species: str
    sensor: str  # "ecg", "ppg", or "beats" for one that reports them once a second
    rate: float
    block: float
    rhythm: str
    artifact: str
    size: float  # of a pulse's artifact at full current, in R waves
    full_current: float
    trouble_at: float
    duration: float
    no_beats: float


def _draw(out: Array, rate: float, corners: Corners, times: Array, scale: float, height: float = 1.0) -> None:
    at, values = np.array(corners).T
    curve = PchipInterpolator(at * scale / 1000, values, extrapolate=False)
    steps = np.arange(int((at[-1] - at[0]) * scale / 1000 * rate) + 2)
    indices = np.floor((times[:, None] + at[0] * scale / 1000) * rate).astype(int) + steps
    inside = (indices >= 0) & (indices < len(out))
    np.add.at(out, indices[inside], height * np.nan_to_num(curve(indices / rate - times[:, None]))[inside])


class Heart:
    """`deadline` is the time after which no train may begin, and `beats` holds every true beat."""

    def __init__(self, case: Case) -> None:
        random = np.random.default_rng([case.seed, 1])
        self.scale, *resting = SPECIES[case.species]
        cycle = random.uniform(*resting)
        number = np.arange(int(case.duration / cycle) + 4)
        swing = random.uniform(0.01, 0.05) * np.sin(number * 1.3) + random.normal(0, 0.012, len(number))
        sinus = np.cumsum(cycle * (1 + swing)) - 0.6 * cycle
        before, after = sinus[sinus < case.trouble_at], sinus[sinus >= case.trouble_at]
        last, none = before[-1], np.empty(0)
        self.atrial, self.narrow, self.wide, self.spikes = before, before, none, none
        self.fibrillates_from = np.inf
        self.deadline = last + case.no_beats
        fast = cycle * random.uniform(0.4, 0.58) if case.species == "human" else random.uniform(0.064, 0.07)
        rush = last + np.cumsum(fast * random.normal(1, 0.01, int(case.duration / fast)))
        if case.rhythm == "sinus":
            self.atrial, self.narrow, self.deadline = sinus, sinus, np.inf
        elif case.rhythm == "P waves only":
            self.atrial = sinus
        elif case.rhythm == "pauses":
            resumed = after[after > last + case.no_beats * random.uniform(1.1, 2)]
            self.atrial = self.narrow = np.append(before, resumed)
        elif case.rhythm == "2:1 block":
            self.atrial, self.narrow, self.deadline = sinus, np.append(before, after[1::2]), after[5]
        elif case.rhythm == "ventricular tachycardia":
            self.wide, self.deadline = rush, rush[2]
        elif case.rhythm == "supraventricular tachycardia":
            self.narrow, self.deadline = np.append(before, rush), rush[2]
        elif case.rhythm == "fibrillation":
            self.fibrillates_from = last + 0.3 * self.scale
        elif case.rhythm == "new shape":
            self.atrial, self.wide, self.deadline = sinus, after, after[2]
        elif case.rhythm == "pacing spikes":
            self.spikes = after
        self.beats = np.sort(np.append(self.narrow, self.wide))
        self.qrs = _NARROW[random.integers(len(_NARROW))]

    def ecg(self, times: Array, rate: float, random: np.random.Generator) -> Array:
        out, wide = np.zeros(len(times)), _WIDE[random.integers(len(_WIDE))]
        waves = (_P, self.atrial), (self.qrs, self.narrow), (_T, self.narrow), (wide, self.wide), (_SPIKE, self.spikes)
        for corners, at in waves:
            _draw(out, rate, corners, at, self.scale)
        knots = np.arange(0, times[-1] + 1, 0.3 * self.scale)
        frequency = np.interp(times, knots, random.uniform(3.5, 7, len(knots))) / self.scale
        height = np.interp(times, knots, random.uniform(0.3, 1, len(knots))) * random.uniform(0.2, 1)
        return out + (times > self.fibrillates_from) * height * np.sin(2 * np.pi * np.cumsum(frequency) / rate)

    def ppg(self, times: Array, rate: float) -> Array:
        out = np.zeros(len(times))
        _draw(out, rate, _PULSE, self.narrow, self.scale)
        _draw(out, rate, _PULSE, self.wide, self.scale, 0.5)
        return out


class Body(Node):
    """Stands in for a graph's source, and keeps the true time of each pulse that it gets."""

    class Settings(Node.Settings):
        case: Case

    inputs = {"stimuli": EventPort("delivered")}

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.case: Case = self.settings.case
        first = {"beats": EventPort("beats")} if self.case.sensor == "beats" else {"signal": SignalPort()}
        self.outputs = {**first, "faults": EventPort("faults")}

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        channels = (Channel("ECG", "mV", "ECG"), Channel("PPG", "a.u.", "PPG"), Channel("Belt", "a.u.", "Respiration"))
        spec = SignalSpec(self.case.rate, channels, block=self.case.block)
        return {} if self.case.sensor == "beats" else {"signal": spec}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        case, random = self.case, np.random.default_rng([self.case.seed, 2])
        self.heart = Heart(case)
        times = self._times = np.arange(int((case.duration + 2) * case.rate)) / case.rate
        breath = np.sin(2 * np.pi * times / (3.1 * self.heart.scale))
        ecg = self.heart.ecg(times, case.rate, random) * (1 + 0.07 * breath) + 0.01 * np.sin(2 * np.pi * 50 * times)
        self._data = np.column_stack([ecg + 0.05 * breath, self.heart.ppg(times, case.rate), breath])
        self._data += random.normal(0, random.uniform(0.004, 0.02), self._data.shape)
        self._lag = random.choice([0, 0.001, 0.02 * self.heart.scale])
        self._sign = random.choice([-1, 1])
        self._tau = random.uniform(0.002, 0.008) * self.heart.scale
        self.trains: dict[str, Array] = {}
        self._undrawn: dict[str, tuple[int, float]] = {}  # by train: its next pulse, and its height
        self._block, self._sent = round(case.block * case.rate), 0
        self.wake_at = case.block + _TRANSPORT

    def on_event(self, port: str, event: Event, now: float) -> Outputs:
        id = event["id"]
        if event.kind == "train":
            self.trains[id] = event.time + np.arange(event["pulses"]) / event["frequency"]
            self._undrawn[id] = 0, self._sign * self.case.size * event["amplitude"] / self.case.full_current
        elif event.kind == "train_cut":
            self.trains[id] = self.trains[id][: event["pulses"]]
        return ()

    def on_timer(self, now: float) -> Outputs:
        start, self._sent = self._sent, self._sent + self._block
        self.wake_at = (self._sent + self._block) / self.case.rate + _TRANSPORT
        end = self._sent / self.case.rate
        if self.case.sensor == "beats":
            beats = self.heart.beats[(self.heart.beats >= start / self.case.rate) & (self.heart.beats < end)]
            return [("beats", Event("beat", time, now, {"late": True})) for time in beats.tolist()]
        for id, (first, height) in list(self._undrawn.items()):
            stop = int(self.trains[id].searchsorted(end))
            for pulse in self.trains[id][first:stop].tolist() if height else ():
                self._add_artifact(pulse + self._lag, height)
            self._undrawn[id] = stop, height
            if stop == len(self.trains[id]):
                del self._undrawn[id]
        data = self._data[start : self._sent]
        rail = 3.0 if self.case.artifact == "clipping" else np.inf
        return [("signal", Signal(np.clip(data, -rail, rail), self._times[start : self._sent]))]

    def _add_artifact(self, time: float, height: float) -> None:
        scale, first = self.heart.scale, int(np.ceil(time * self.case.rate))
        near = slice(first, first + int(0.3 * scale * self.case.rate))
        age = self._times[near] - time
        spike = age / self._tau * np.exp(1 - age / self._tau)
        if self.case.artifact == "ringing":
            wave = 1.5 * np.sin(age / self._tau) * np.exp(-age / (4 * self._tau))
        elif self.case.artifact == "long tail":
            wave = spike - 0.25 * (np.exp(-age / (0.06 * scale)) - np.exp(-age / self._tau))
        elif self.case.artifact == "like a QRS":
            at, values = np.array(self.heart.qrs).T
            wave = np.interp(age, (at - at[0]) * scale / 1000, values)
        else:
            wave = spike * (4 if self.case.artifact == "clipping" else 1)
        self._data[near, int(self.case.sensor == "ppg")] += height * wave
