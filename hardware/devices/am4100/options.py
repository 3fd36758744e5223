"""The `options` of a stimulator whose device is an A-M Systems 4100."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field, StrictInt

from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices.am4100.driver import Am4100Device
from pulsegate.hardware.kit.loaded import refuse_back_to_back
from pulsegate.hardware.options import Demand, NoTimeoutOptions


class Am4100Options(NoTimeoutOptions, DeviceMaker):
    pin: Annotated[StrictInt, Field(ge=0, le=99_999)] = 1001
    """As set on the instrument. It takes no setting without it."""

    def make(self, port: str) -> Device:
        return Am4100Device(port, self.pin)

    def check(self, demands: Mapping[str, Demand]) -> None:
        refuse_back_to_back(demands, Am4100Device.title, Am4100Device.lead)
