"""The devices that a stimulator's `device` can name."""

from collections.abc import Mapping
from importlib import import_module
from typing import Annotated, Any

from pydantic import AfterValidator

from pulsegate.hardware.device import Device
from pulsegate.hardware.simulated import SimulatedDevice
from pulsegate.pipeline.errors import SettingError, suggest
from pulsegate.pipeline.graph.settings import nested_settings
from pulsegate.pipeline.node import Model, Node

# Each is imported only when it is used.
DEVICES = {
    "simulated": "devices:SimulatedOptions",
    "board": "board_options:BoardOptions",
    "vienna": "vienna_options:ViennaOptions",
    "ucla": "ucla_options:UclaOptions",
    "madrid": "madrid_options:MadridOptions",
    "trigger": "trigger_options:TriggerOptions",
}


class DeviceOptions(Model):
    """A device's `options`, which also know how to make it."""

    def make(self, port: str | None) -> Device:
        """Touches no hardware. Raises SettingError for a port that can't be right."""
        raise NotImplementedError

    def check(self, feeders: Mapping[str, Node]) -> None:
        """Raise SettingError if the device can't serve the nodes that are wired into its stimulator."""


class SimulatedOptions(DeviceOptions):
    def make(self, port: str | None) -> Device:
        if port is not None:
            raise SettingError("port", "the simulated device has no port. Remove it, or name a real device")
        return SimulatedDevice()


def _known(name: str) -> str:
    if name not in DEVICES:
        raise ValueError(f"unknown device '{name}'. {suggest(name, DEVICES)}")
    return name


DeviceName = Annotated[str, AfterValidator(_known)]


def options_of(name: str) -> type[DeviceOptions]:
    module, _, model = DEVICES[name].partition(":")
    found: type[DeviceOptions] = getattr(import_module(f"{__package__}.{module}"), model)
    return found


def read_options(name: str, options: Mapping[str, Any]) -> DeviceOptions:
    return nested_settings(options_of(name), options, "options")
