"""Compares the pulses that were seen with the trains that the stimulator reported."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pulsegate.cli.devices.bench.pulses import FLAT_SAMPLES, Seen
from pulsegate.hardware.stimulus import Array, Stimulus

STOP_SECONDS = 0.25
_EARLIEST, _LATEST = 0.2, 0.6  # how long before its reported onset, and after its end, a train is looked for
_AMPLITUDE_SHARE, _WIDTH_SHARE, _FREQUENCY_SHARE = 0.1, 0.1, 0.02

Verdict = Literal["pass", "FAIL", "measured", "not seen"]


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    text: str
    values: dict[str, float | str] = field(default_factory=dict)  # each name ends with its unit


@dataclass(frozen=True)
class Reported:
    """A train, as the run's record has it."""

    target: float
    onset: float
    stimulus: Stimulus
    pulses: int
    at_most: bool = False  # the driver can't know the count, and gives an upper bound

    @property
    def window(self) -> tuple[float, float]:
        return self.onset - _EARLIEST, self.onset + self.stimulus.length() + _LATEST

    def among(self, times: Array) -> np.ndarray:
        return np.flatnonzero((times >= self.window[0]) & (times < self.window[1]))

    def agrees(self, times: Array) -> bool:
        count = len(self.among(times))
        return 0 < count <= self.pulses if self.at_most else count == self.pulses


@dataclass(frozen=True)
class Stop:
    time: float
    train: Reported | None  # None if it never began
    planned_end: float
    in_mid_train: bool


def judge(seen: Seen, trains: Sequence[Reported], stop: Stop | None, scale: float | str) -> dict[str, Finding]:
    """`scale` turns a level into the stimulus's unit. If there is none, it is the reason."""
    whole = [train for train in trains if train.agrees(seen.times)]
    findings = {"count": _count(seen, trains, stop)}
    if not whole:
        names = "polarity", "amplitude", "width", "frequency", "delay", "jitter", "STOP"
        return findings | dict.fromkeys(names, Finding("not seen", "no train was seen whole"))
    firsts = np.array([train.among(seen.times)[0] for train in whole])
    delays = seen.times[firsts] - [train.onset for train in whole]
    errors = seen.times[firsts] - [train.target for train in whole]
    delay = _typical(delays, seen.period)
    blur = f" Sampling alone makes {1e3 * seen.period / 12**0.5:.2f} ms" if seen.period else ""
    return findings | {
        "polarity": _polarity(seen, firsts, whole[0].stimulus),
        "amplitude": _amplitude(seen, whole, scale),
        "width": _width(seen, whole),
        "frequency": _frequency(seen, whole),
        "delay": Finding("measured", f"{1e3 * delay:.2f} ms, over {len(whole)} trains", {"delay_s": delay}),
        "jitter": Finding(
            "measured",
            f"{1e3 * errors.std():.2f} ms (standard deviation), {1e3 * np.ptp(errors):.2f} ms in all.{blur}".rstrip(
                "."
            ),
            {"deviation_s": float(errors.std()), "range_s": float(np.ptp(errors))},
        ),
        "STOP": _stop(seen, stop, max(delay, 0.0)),
    }


def _typical(values: Array, period: float) -> float:
    """The mean, which is finer than a sample, of those that are no outliers."""
    distances = np.abs(values - np.median(values))
    return float(values[distances <= 3 * np.median(distances) + period].mean())


def _count(seen: Seen, trains: Sequence[Reported], stop: Stop | None) -> Finding:
    counts = [len(train.among(seen.times)) for train in trains]
    reported, judged_until = sum(train.pulses for train in trains), np.inf
    if stop:
        judged_until = min(stop.time, stop.train.window[0]) if stop.train else stop.time
    stray = int(np.sum(seen.times < judged_until)) - sum(counts)
    values: dict[str, float | str] = {"reported": reported, "seen": sum(counts), "between_trains": stray}
    bound = "at most " * any(train.at_most for train in trains)
    text = f"{sum(counts)} pulses seen, {bound}{reported} reported, in {len(trains)} trains"
    wrong = sum(not train.agrees(seen.times) for train in trains)
    if stray:
        return Finding("FAIL", f"{text}, and {stray} more between them. Look for noise, or a loose trigger", values)
    if not trains:
        return Finding("FAIL", "no train was played", values)
    if not wrong:
        return Finding("pass", text, values)
    advice = f"The count is wrong in {wrong}. Compare the stimulator's settings with the graph's"
    if not sum(counts):
        advice = "Check that the output is on, and that this channel sees the resistor, well above any hum"
    if sum(counts) < reported and trains[0].stimulus.pulse_width < seen.period:
        advice += ". The pulses are also narrower than a sample: widen them, or raise the source's rate"
    return Finding("FAIL", f"{text}. {advice}", values)


def _polarity(seen: Seen, firsts: np.ndarray, stimulus: Stimulus) -> Finding:
    if seen.levels is None:
        return Finding("not seen", "edges have none")
    if stimulus.pulse_width < 0.99 * seen.period:
        return Finding("not seen", "a phase is narrower than a sample")
    signs = {"anodic" if level > 0 else "cathodic" for level in seen.levels[firsts]}
    found = signs.pop() if len(signs) == 1 else "mixed"
    if found == stimulus.polarity:
        return Finding("pass", f"{found} first", {"seen": found})
    advice = "Check which lead goes where, and the stimulator's polarity switch"
    return Finding("FAIL", f"{found} first, where {stimulus.polarity} was reported. {advice}", {"seen": found})


def _amplitude(seen: Seen, trains: Sequence[Reported], scale: float | str) -> Finding:
    stimulus = trains[0].stimulus
    if seen.levels is None:
        return Finding("not seen", "edges have none")
    if unseen := _too_narrow(seen, stimulus):
        return unseen
    if isinstance(scale, str):
        return Finding("not seen", scale)
    levels = np.concatenate([seen.levels[train.among(seen.times)] for train in trains])
    found, unit = float(np.median(np.abs(levels))) * scale, stimulus.unit
    text = f"{1e3 * found:.3g} m{unit} seen, {1e3 * stimulus.amplitude:.3g} m{unit} reported"
    values: dict[str, float | str] = {f"seen_{unit}": found, f"reported_{unit}": stimulus.amplitude}
    if abs(found - stimulus.amplitude) <= _AMPLITUDE_SHARE * stimulus.amplitude:
        return Finding("pass", text, values)
    return Finding("FAIL", f"{text}. Check --resistor, --gain, the source's range and filters, and the panel", values)


def _width(seen: Seen, trains: Sequence[Reported]) -> Finding:
    if seen.widths is None:
        return Finding("not seen", "edges have none")
    if unseen := _too_narrow(seen, trains[0].stimulus):
        return unseen
    found = _typical(np.concatenate([seen.widths[train.among(seen.times)] for train in trains]), 1.5 * seen.period)
    reported = trains[0].stimulus.pulse_width
    text = f"{1e3 * found:.3g} ms seen, {1e3 * reported:.3g} ms reported"
    values: dict[str, float | str] = {"seen_s": found, "reported_s": reported}
    if abs(found - reported) <= max(_WIDTH_SHARE * reported, seen.period):
        return Finding("pass", text, values)
    return Finding("FAIL", f"{text}. Check the stimulator's panel, and the source's filters", values)


def _too_narrow(seen: Seen, stimulus: Stimulus) -> Finding | None:
    if stimulus.pulse_width >= 0.99 * FLAT_SAMPLES * seen.period:
        return None
    return Finding("not seen", f"that needs phases of {1e3 * FLAT_SAMPLES * seen.period:.3g} ms at this rate")


def _frequency(seen: Seen, trains: Sequence[Reported]) -> Finding:
    trains = [train for train in trains if len(train.among(seen.times)) > 1]
    if not trains:
        return Finding("not seen", "each train has one pulse")
    spans = np.mean([np.ptp(seen.times[train.among(seen.times)]) for train in trains])
    planned = np.mean([train.stimulus.last_onset(len(train.among(seen.times))) for train in trains])
    reported = trains[0].stimulus.frequency
    found = float(reported * planned / spans)
    good = abs(spans - planned) <= _FREQUENCY_SHARE * planned + seen.period
    values: dict[str, float | str] = {"seen_Hz": found, "reported_Hz": reported}
    return Finding("pass" if good else "FAIL", f"{found:.4g} Hz seen, {reported:.4g} Hz reported", values)


def _stop(seen: Seen, stop: Stop | None, delay: float) -> Finding:
    if stop is None or seen.until < stop.planned_end:
        return Finding("not seen", "the recording ended too soon")
    after = seen.times[seen.times > stop.time] - stop.time
    last = float(after.max(initial=0.0))
    values: dict[str, float | str] = {"pulses_after": len(after), "last_pulse_s": last}
    if not stop.in_mid_train:
        if len(after):
            return Finding("FAIL", f"a waiting train still gave {len(after)} pulses", values)
        return Finding(
            "pass", "it withdrew a waiting train. This device's trains are too short, or can't be cut", values
        )
    if not (stop.train and len(stop.train.among(seen.times))):
        return Finding("not seen", "the train that it was to cut never showed")
    text = f"the last pulse came {1e3 * last:.0f} ms after it" if len(after) else "no pulse came after it"
    stimulus = stop.train.stimulus
    burst = stimulus.burst_pulses / stimulus.frequency if stimulus.burst_period else 0.0  # one that has begun runs out
    ran_out = len(stop.train.among(seen.times)) >= len(stimulus.pulses.onsets)
    good = last <= STOP_SECONDS + delay + burst and not ran_out
    return Finding("pass" if good else "FAIL", f"in mid-train, {text}", values)
