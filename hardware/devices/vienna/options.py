"""The `options` of a stimulator whose device is Vienna's."""

from typing import Annotated, Literal

from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices.vienna.driver import ViennaDevice
from pulsegate.hardware.options import NoTimeoutOptions
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import POSITIVE, PositiveFrequency, PositiveTime, Voltage


class ViennaOptions(NoTimeoutOptions, DeviceMaker):
    pulse_width: PositiveTime
    """Of each phase, as the board's firmware was built. The host can't change it."""
    frequency: PositiveFrequency
    """Of the pulses, as the board's firmware was built."""
    step: Annotated[Voltage, POSITIVE] | None = None
    """The voltage of one count of the two amplitude bytes. It is not published, so a real port needs it."""
    byte_order: Literal["big", "little"] | None = None
    """Of the amplitude. It is not published, so a real port needs it."""

    def make(self, port: str) -> Device:
        device = ViennaDevice(port, self.pulse_width, self.frequency, self.step or 1e-3, self.byte_order or "big")
        for name in ("step", "byte_order"):
            if device.real and getattr(self, name) is None:
                message = "a wrong guess would give a wrong voltage. Take this from your firmware, and check on a scope"
                raise SettingError(f"options.{name}", message)
        return device
