"""The `options` of a stimulator whose device is a Digitimer DS8R."""

from collections.abc import Mapping
from typing import Any, Literal

from pulsegate.hardware.catalogue import device_kind, make_device
from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices.ds8r.driver import ONE_EDGE, Ds8rDevice
from pulsegate.hardware.kit.connection import VIRTUAL
from pulsegate.hardware.kit.loaded import refuse_back_to_back
from pulsegate.hardware.options import Demand, NoTimeoutOptions
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.node import Model
from pulsegate.pipeline.quantities import NonNegativeTime


class Trigger(Model):
    device: Literal["arduino", "ni", "pulse-pal", "trigger"]
    port: str
    options: dict[str, Any] = {}
    """That device's own, but for `plays`."""


class Ds8rOptions(NoTimeoutOptions, DeviceMaker):
    trigger: Trigger
    """The device that is wired to the DS8R's trigger input, and times each pulse."""
    setting_time: NonNegativeTime = 0.3
    """Added to the lead that each train needs. With less, the first train after arming or a change is dropped."""

    def make(self, port: str) -> Device:
        if (port == VIRTUAL) != (self.trigger.port == VIRTUAL):
            raise SettingError("options.trigger.port", "the DS8R and its trigger must both be real, or both 'virtual'")
        if "plays" in self.trigger.options:
            raise SettingError("options.trigger.options.plays", "each train sets the DS8R's pulse. Remove this")
        values = {**self.trigger.options, "plays": ONE_EDGE}
        if self.trigger.device in ("ni", "pulse-pal"):
            values["allow_no_timeout"] = True  # it is asked of these options instead
        try:
            trigger, _ = make_device(device_kind(self.trigger.device), self.trigger.port, values)
        except SettingError as error:
            raise SettingError(f"options.trigger.{error.key}", error.message) from None
        return Ds8rDevice(port, trigger, self.setting_time)

    def check(self, demands: Mapping[str, Demand]) -> None:
        changing = {name: demand for name, demand in demands.items() if demand.adjusts != "frequency"}
        refuse_back_to_back(changing, Ds8rDevice.title, self.setting_time)
