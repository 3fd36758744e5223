"""Fits a train of equal pulses to a device's steps of time and amplitude, so that it is never stronger or faster."""

import math
from dataclasses import dataclass, replace

from pulsegate.hardware.kit.driver import require, require_plain, steps
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.pipeline.quantities import TIME


@dataclass(frozen=True)
class Fitted:
    """Times are in ticks, and levels in steps, with their sign. A monophasic pulse has no gap and no second phase."""

    played: Stimulus
    level: int
    width: int
    gap: int
    second_level: int
    second_width: int
    period: int  # within a burst, if there are any
    burst_period: int
    count: int

    @property
    def span(self) -> int:
        return self.width + self.gap + self.second_width

    def onset(self, index: int) -> int:
        if not self.burst_period:
            return index * self.period
        bursts, within = divmod(index, self.played.burst_pulses)
        return bursts * self.burst_period + within * self.period


def fit(
    stimulus: Stimulus, tick: float, step: float, *, narrowest: int = 1, pause: int = 1, bursts: bool = False
) -> Fitted:
    """`narrowest` is the least length of a phase, and `pause` the least between pulses. Raises Unplayable."""

    def rounded_up(seconds: float) -> int:
        return math.ceil(seconds / tick - 1e-6)

    def seconds(ticks: int) -> float:
        return round(ticks * tick, 12)

    require_plain(stimulus)
    require(stimulus.shape in ("biphasic", "monophasic"), "this device gives biphasic or monophasic pulses")
    require(not stimulus.sync, "pulsegate drives no sync output on this device. Remove 'sync'")
    require(bursts or not stimulus.burst_period, "this device gives no bursts. Remove 'burst'")
    biphasic = stimulus.shape == "biphasic"
    width = steps(stimulus.pulse_width, tick)
    second_width, gap = (round(width * stimulus.ratio), rounded_up(stimulus.gap)) if biphasic else (0, 0)
    shortest = min(width, second_width) if biphasic else width
    require(shortest >= narrowest, f"this device's phases are {TIME.show(seconds(narrowest))} or longer")
    level = steps(stimulus.amplitude, step) * (1 if stimulus.polarity == "anodic" else -1)
    period, burst_period = rounded_up(1 / stimulus.frequency), rounded_up(stimulus.burst_period or 0)
    if stimulus.burst_pulses == 1 and burst_period:
        period, burst_period = burst_period, 0
    room = min(period, burst_period - (stimulus.burst_pulses - 1) * period) if burst_period else period
    count = len(stimulus.pulses.onsets)
    needs = f"this device needs {TIME.show(seconds(pause))} between pulses. Narrow them, or lower the frequency"
    require(width + gap + second_width + pause <= room, needs)
    played = replace(
        stimulus,
        amplitude=min(abs(level) * step, stimulus.amplitude),
        pulse_width=seconds(width),
        gap=seconds(gap),
        ratio=second_width / width if biphasic else 1.0,
        frequency=1 / seconds(period),
        burst_period=seconds(burst_period) or None,
        count=count,
        duration=None,
    )
    second_level = -round(level * width / second_width) if biphasic else 0
    return Fitted(played, level, width, gap, second_level, second_width, period, burst_period, count)
