"""A device's `options` in a graph, and what the nodes that command it will ask of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, StrictBool, StrictInt

from pulsegate.pipeline.node import Model

Baud = Annotated[StrictInt, Field(ge=50, le=20_000_000)]


@dataclass(frozen=True, kw_only=True)
class Demand:
    """What a decision node will ask of a device, beyond each train's waveform."""

    trigger: Literal["signal", "marker", "timer", "manual"] = "signal"  # what sets a train's time
    rest: float | None = None  # between one train and the next, if the clock alone sets it
    adjusts: Literal["amplitude", "frequency"] | None = None  # from train to train, back to back
    precision: float | None = None  # an onset that is further off than this misses its point


class DeviceOptions(Model):
    def check(self, demands: Mapping[str, Demand]) -> None:
        """Raise SettingError if the device can't serve these decision nodes, which are given by name."""


class NoTimeoutOptions(DeviceOptions):
    allow_no_timeout: StrictBool = False
    """Accept that the device goes on stimulating if this computer or the link fails. A real port needs it."""
