"""The `options` of a stimulator that triggers a commercial one."""

from typing import Annotated, Literal

from pydantic import Field, StrictInt

from pulsegate.hardware.device import Device
from pulsegate.hardware.devices.trigger.driver import LatchTriggerDevice, LineTriggerDevice, TriggerDevice
from pulsegate.hardware.devices.trigger.emulator import TriggerEmulator
from pulsegate.hardware.devices.trigger.marker import MarkerWire
from pulsegate.hardware.devices.trigger.panel import PanelOptions
from pulsegate.hardware.kit.connection import Endpoint, SerialWire
from pulsegate.hardware.links.serial_link import BOOTLOADER_SECONDS
from pulsegate.hardware.options import Baud
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import NonNegativeTime, PositiveTime


class TriggerOptions(PanelOptions):
    by: Literal["byte", "byte_then_zero", "dtr", "rts", "marker"] = "byte"
    """A byte; a byte and then zero, for a box that latches; a pulse on a line; or a marker, with 'port: lsl:NAME'."""
    byte: Annotated[StrictInt, Field(ge=0, le=255)] = 1
    baud: Baud = 115_200
    startup: NonNegativeTime = BOOTLOADER_SECONDS
    """No byte is sent for this long after the port opens: that resets an Arduino, whose bootloader would take it."""
    width: PositiveTime = 0.005
    """From the byte to its zero, or for how long DTR or RTS is released. They rest asserted: low on a TTL adapter."""
    marker: Annotated[str, Field(min_length=1)] = "stimulate"

    def make(self, port: str) -> Device:
        plays = self.panel()
        if self.by == "marker":
            wire = MarkerWire()
            wire.check(port)  # 'virtual' too: a stream that an instrument could hear must never arm itself
            return TriggerDevice(Endpoint(port, wire, lambda: TriggerEmulator(plays)), plays, self.marker.encode())
        if port.startswith("lsl:"):
            raise SettingError("options.by", "an LSL stream carries markers. Write 'by: marker'")
        latches = self.by == "byte_then_zero"
        if latches and not self.byte:
            raise SettingError(
                "options.byte", "zero raises no pin. Write 1 for the first pin, 2 for the second, and so on"
            )
        serial = SerialWire(self.baud, startup=0.0 if self.by in ("dtr", "rts") else self.startup)
        endpoint = Endpoint(port, serial, lambda: TriggerEmulator(plays, latches))
        if self.by == "byte_then_zero":
            return LatchTriggerDevice(endpoint, plays, self.byte, self.width)
        if self.by == "byte":
            return TriggerDevice(endpoint, plays, bytes([self.byte]))
        return LineTriggerDevice(endpoint, plays, self.by, self.width)
