"""The `options` of a stimulator whose device is a Pulse Pal 2."""

from typing import Annotated

from pydantic import Field, StrictInt

from pulsegate.hardware.device import Device
from pulsegate.hardware.devices.pulse_pal import codec
from pulsegate.hardware.devices.pulse_pal.driver import PulsePalDevice
from pulsegate.hardware.devices.voltage_output import VoltageOutputOptions


class PulsePalOptions(VoltageOutputOptions):
    output: Annotated[StrictInt, Field(ge=1, le=codec.OUTPUTS)] = 1
    """As numbered on the device."""

    def make(self, port: str) -> Device:
        return PulsePalDevice(port, self.output, self.load())
