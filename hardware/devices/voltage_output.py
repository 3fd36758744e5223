"""What a voltage output is wired to: a linear isolator, or the trigger input of a stimulator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pydantic import GetJsonSchemaHandler

from pulsegate.hardware.device import DeviceMaker
from pulsegate.hardware.devices.trigger.panel import PanelOptions, is_one_pulse, require_as_on_panel
from pulsegate.hardware.harness import Output
from pulsegate.hardware.kit.driver import require
from pulsegate.hardware.options import Demand, NoTimeoutOptions
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.hardware.train import Train
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import Amplitude, PositiveTime

TTL_VOLTS = 5.0
MOST_VOLTS = 10.0


class Gain(Amplitude):
    """What an isolator gives for one volt."""

    @classmethod
    def parse(cls, value: object) -> Self:
        if isinstance(value, cls):
            return value
        given, _, per = str(value).rpartition("/")
        if per.strip() != "V" or (gain := super().parse(given.strip())) <= 0:
            raise ValueError("write what the isolator gives for one volt, above zero, as in '1 mA/V' or '20 V/V'")
        return gain

    def write(self) -> str:
        return f"{super().write()}/V"

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"type": "string", "format": "current or voltage per volt", "examples": ["1 mA/V"]}


@dataclass(frozen=True)
class Isolator:
    gain: Gain

    def drive(self, stimulus: Stimulus) -> Stimulus:
        """The train that the voltage output must give. Raises Unplayable."""
        require(
            stimulus.unit == self.gain.unit, f"the isolator gives {self.gain.write()}. Write the amplitude to match"
        )
        volts = stimulus.amplitude / self.gain
        most = self.gain.dimension.show(MOST_VOLTS * self.gain)
        require(volts * max(1, 1 / stimulus.ratio) <= MOST_VOLTS, f"10 V into this isolator gives {most} at most")
        return replace(stimulus, amplitude=volts, unit="V")

    def played(self, asked: Stimulus, driven: Stimulus) -> Stimulus:
        return replace(driven, amplitude=min(driven.amplitude * self.gain, asked.amplitude), unit=asked.unit)

    def can_cut(self) -> bool:
        return True

    def emulate(self, output: Output, now: float, offsets: Sequence[float], volts: float) -> None:
        output.play(now, offsets, volts * self.gain)


@dataclass(frozen=True)
class TriggerInput:
    plays: Stimulus
    width: float

    def drive(self, stimulus: Stimulus) -> Stimulus:
        require_as_on_panel(stimulus, self.plays)
        edge = Stimulus(
            amplitude=TTL_VOLTS,
            unit="V",
            pulse_width=self.width,
            frequency=1.0,
            count=1,
            shape="monophasic",
            polarity="anodic",
        )
        if not self.can_cut():
            return edge
        timing = {name: getattr(stimulus, name) for name in ("frequency", "burst_pulses", "burst_period")}
        return replace(edge, count=len(stimulus.pulses.onsets), **timing)

    def played(self, asked: Stimulus, driven: Stimulus) -> Stimulus:
        if not self.can_cut():
            return asked
        timing = {name: getattr(driven, name) for name in ("frequency", "burst_period", "count")}
        return replace(asked, duration=None, **timing)

    def can_cut(self) -> bool:
        return is_one_pulse(self.plays)

    def emulate(self, output: Output, now: float, offsets: Sequence[float], volts: float) -> None:
        if volts >= TTL_VOLTS / 2 and len(offsets):
            output.play(now, offsets if self.can_cut() else self.plays.pulses.onsets + offsets[0], self.plays.amplitude)


Load = Isolator | TriggerInput


class VoltageOutputOptions(NoTimeoutOptions, DeviceMaker):
    gain: Gain | None = None
    """Of the linear isolator that the output drives, as in '1 mA/V'. Write this or `plays`."""
    plays: Train | None = None
    """If the output triggers a stimulator: what one trigger sets off, as set on its panel."""
    width: PositiveTime = 200e-6
    """Of each 5 V trigger."""

    def load(self) -> Load:
        if self.gain is not None and self.plays is None:
            return Isolator(self.gain)
        if self.plays is not None and self.gain is None:
            return TriggerInput(PanelOptions(plays=self.plays).panel(), self.width)
        raise SettingError(
            "options",
            "say what the output is wired to, with one of these: 'gain: 1 mA/V' for a linear isolator,"
            " or 'plays: {…}' for a stimulator's trigger input",
        )

    def check(self, demands: Mapping[str, Demand]) -> None:
        if self.plays is not None:
            PanelOptions(plays=self.plays).check(demands)
