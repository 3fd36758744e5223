"""The `options` of a stimulator whose device is a StimJim."""

from typing import Annotated

from pydantic import Field, StrictInt

from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices.stimjim.driver import StimJimDevice
from pulsegate.hardware.options import NoTimeoutOptions


class StimJimOptions(NoTimeoutOptions, DeviceMaker):
    channel: Annotated[StrictInt, Field(ge=0, le=1)] = 0
    """As numbered on the device."""

    def make(self, port: str) -> Device:
        return StimJimDevice(port, self.channel)
