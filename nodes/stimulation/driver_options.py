"""What the options of the stimulators that labs already own have in common."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field, StrictBool, StrictInt

from pulsegate.hardware.device import Device
from pulsegate.hardware.errors import DeviceError
from pulsegate.nodes.stimulation.devices import DeviceOptions
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.node import EventPort, Node

Baud = Annotated[StrictInt, Field(ge=50, le=20_000_000)]


class DriverOptions(DeviceOptions):
    def make(self, port: str | None) -> Device:
        try:
            return self.driver(port or "")
        except DeviceError as error:
            raise SettingError("port", str(error)) from None

    def driver(self, port: str) -> Device:
        raise NotImplementedError


class NoTimeoutOptions(DriverOptions):
    allow_no_timeout: StrictBool = False
    """Accept that the device goes on stimulating if this computer or the link fails. A real port needs it."""

    def make(self, port: str | None) -> Device:
        device = super().make(port)
        if device.real and not self.allow_no_timeout:
            raise SettingError(
                "options.allow_no_timeout",
                "this device has no timeout: if this computer or the link fails during a train, it goes on"
                " stimulating. Keep its power switch within reach, and add 'allow_no_timeout: true' to the options",
            )
        return device


def deciders(feeders: Mapping[str, Node]) -> dict[str, Node]:
    """Those that send commands."""
    return {
        name: node
        for name, node in feeders.items()
        if any(isinstance(port, EventPort) and port.topic == "commands" for port in node.outputs.values())
    }
