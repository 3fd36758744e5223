"""Works out the features of a nerve signal. Training and the live nodes share it, so that they can't disagree."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pulsegate.nodes.filtering.filter.sections import butterworth, settled_state
from pulsegate.pipeline.caller import read_only_signal
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.node import Model
from pulsegate.pipeline.quantities import FREQUENCY, TIME, PositiveFrequency, PositiveTime
from pulsegate.pipeline.streams import Array, Signal

MEASURES = ("rms", "mav")  # spikes raise the first more than the second
_ORDER = 4


class Windowing(Model):
    bands: Annotated[tuple[tuple[PositiveFrequency, PositiveFrequency], ...], Field(min_length=1, max_length=16)] = (
        (800.0, 2200.0),
    )
    """Each [low, high] gives an RMS and a mean absolute value for each channel."""
    window: PositiveTime = 0.18
    """How much signal each value is taken from. It is rounded to whole steps."""
    step: PositiveTime = 0.02
    """From one value to the next."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if any(low >= high for low, high in self.bands):
            raise ValueError("a band's first frequency must be below its second. Write [low, high]")
        if not self.step <= self.window <= 1000 * self.step:
            raise ValueError(f"the window must be 1 to 1000 steps of {TIME.show(self.step)} long")
        return self

    def step_samples(self, rate: float) -> int:
        """Raises SettingError if a signal of this rate can't be windowed so."""
        if (top := max(high for _, high in self.bands)) >= rate / 2:
            signal = f"{FREQUENCY.show(rate)} signal"
            raise SettingError("bands", f"{FREQUENCY.show(top)} is not below half the rate of this {signal}. Lower it")
        if self.step * rate < 1:
            raise SettingError("step", f"is shorter than a sample at {FREQUENCY.show(rate)}. Lengthen it")
        return round(self.step * rate)

    def names(self, labels: list[str]) -> list[str]:
        """In the order of the columns."""
        return [
            f"{label} {measure} {low:g}-{high:g} Hz"
            for measure in MEASURES
            for low, high in self.bands
            for label in labels
        ]


class Windows:
    """Each row has the time of its window's last sample. It is NaN unless the window is whole."""

    def __init__(self, windowing: Windowing, rate: float, channels: int) -> None:
        from pulsegate.nodes.filtering.filter.kernel import run_sections

        self._run, self._step = run_sections, windowing.step_samples(rate)
        self._steps = round(windowing.window / windowing.step)
        self._filters = [
            np.array(butterworth(_ORDER, low, rate, high_pass=True) + butterworth(_ORDER, high, rate, high_pass=False))
            for low, high in windowing.bands
        ]
        self._settled = [settled_state(sections) for sections in self._filters]
        self._channels = channels
        self.restart()
        self.push(read_only_signal(np.empty((0, channels)), np.empty(0)))

    def restart(self) -> None:
        columns = len(self._filters) * self._channels
        self._states = np.full((len(self._filters), self._channels, _ORDER, 2), np.nan)
        self._rest = np.empty((columns, 0))
        self._means = np.full((self._steps - 1, 2 * columns), np.nan)

    def push(self, signal: Signal) -> Signal:
        data, step = read_only_signal(np.ascontiguousarray(signal.data), signal.times).data, self._step
        bands = np.empty((len(self._filters), *data.shape))
        for sections, settled, state, out in zip(self._filters, self._settled, self._states, bands, strict=True):
            self._run(sections, settled, state, data, out)
        times = signal.times[step - 1 - self._rest.shape[1] :: step]
        rows: Array = np.hstack([self._rest, bands.transpose(0, 2, 1).reshape(len(self._rest), len(data))])
        self._rest = rows[:, len(times) * step :]
        if not len(times):
            return Signal(np.empty((0, self._means.shape[1])), times)
        steps = np.ascontiguousarray(rows[:, : len(times) * step]).reshape(len(rows), len(times), step)
        with np.errstate(over="ignore"):
            means = np.vstack([self._means, np.vstack([(steps**2).mean(axis=2), np.abs(steps).mean(axis=2)]).T])
        self._means = means[len(times) :]
        features = sum((means[i : i + len(times)] for i in range(1, self._steps)), means[: len(times)]) / self._steps
        features[:, : len(rows)] **= 0.5
        return Signal(features, times)
