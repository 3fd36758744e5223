"""The `options` of a stimulator whose device is Madrid's."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator

from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices.madrid.codec import HIGH_CUTOFFS_HZ, LOW_CUTOFFS_HZ, USUAL_RATE, Parameters
from pulsegate.hardware.devices.madrid.driver import Firmware, MadridDevice
from pulsegate.hardware.options import Demand, NoTimeoutOptions
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import FREQUENCY, Frequency, PositiveFrequency

_BUTTON = "Madrid's device is started by its button and not by the host"


def _on_the_chip(band: tuple[float, float]) -> tuple[float, float]:
    for cutoff, choices in zip(band, (LOW_CUTOFFS_HZ, HIGH_CUTOFFS_HZ), strict=True):
        if cutoff not in choices:
            raise ValueError(
                f"in place of {FREQUENCY.show(cutoff)}, use one of {', '.join(map(FREQUENCY.show, choices))}"
            )
    return band


class MadridOptions(NoTimeoutOptions, DeviceMaker):
    firmware: Firmware
    """The build on the board, which can't be asked. They read the times in the same packet differently."""
    rate: PositiveFrequency = USUAL_RATE
    """The board's sample rate, as its source measures it. `visne` counts its rest between bursts in samples."""
    band: Annotated[tuple[Frequency, Frequency], AfterValidator(_on_the_chip)] = (0.1, 1000.0)
    """Of the board's amplifiers. It is set here because it travels in the same packet as a train."""

    def make(self, port: str) -> Device:
        idle = Parameters(low_cutoff_hz=self.band[0], high_cutoff_khz=self.band[1] / 1000)
        return MadridDevice(port, self.firmware, idle, self.rate)

    def check(self, demands: Mapping[str, Demand]) -> None:
        for name, demand in demands.items():
            if demand.trigger == "signal":
                raise SettingError(
                    "device", f"{_BUTTON}, so '{name}' can't gate it. Use a `protocol`, or another device"
                )
            if demand.trigger == "marker":
                raise SettingError("trigger", f"{_BUTTON}, so it can't follow a marker. Use 'timer' or 'manual'", name)
