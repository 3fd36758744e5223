"""The `options` of a stimulator that triggers a commercial one."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field, StrictInt

from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices.trigger.driver import LineTriggerDevice, TriggerDevice
from pulsegate.hardware.devices.trigger.emulator import TriggerEmulator
from pulsegate.hardware.devices.trigger.marker import MarkerWire
from pulsegate.hardware.kit.connection import Endpoint, SerialWire
from pulsegate.hardware.options import Baud, Demand
from pulsegate.hardware.train import Train
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import PositiveTime


class TriggerOptions(DeviceMaker):
    plays: Train
    """What one trigger sets off, as set on the stimulator. If it is one pulse, the host triggers each of a train."""
    by: Literal["byte", "dtr", "rts", "marker"] = "byte"
    """A byte or a pulse on a line of a serial port, or a marker on the LSL stream that 'port: lsl:NAME' names."""
    byte: Annotated[StrictInt, Field(ge=0, le=255)] = 1
    baud: Baud = 115_200
    width: PositiveTime = 0.005
    """For how long DTR or RTS is released. It rests asserted, which is low on a TTL adapter."""
    marker: Annotated[str, Field(min_length=1)] = "stimulate"

    def make(self, port: str) -> Device:
        if self.plays.random:
            raise SettingError("options.plays.random", "the host can't know what the stimulator draws. Remove it")
        plays = self.plays.stimulus
        if self.by == "marker":
            wire = MarkerWire()
            wire.check(port)  # 'virtual' too: a stream that an instrument could hear must never arm itself
            return TriggerDevice(Endpoint(port, wire, lambda: TriggerEmulator(plays)), plays, self.marker.encode())
        if port.startswith("lsl:"):
            raise SettingError("options.by", "an LSL stream carries markers. Write 'by: marker'")
        endpoint = Endpoint(port, SerialWire(self.baud), lambda: TriggerEmulator(plays))
        if self.by == "byte":
            return TriggerDevice(endpoint, plays, bytes([self.byte]))
        return LineTriggerDevice(endpoint, plays, self.by, self.width)

    def check(self, demands: Mapping[str, Demand]) -> None:
        single = len(self.plays.stimulus.pulses.onsets) == 1
        for name, demand in demands.items():
            if demand.adjusts and not (single and demand.adjusts == "frequency"):
                message = "a trigger can only vary the rate of single pulses. Use 'frequency', and one pulse in 'plays'"
                raise SettingError("adjust", message, name)
