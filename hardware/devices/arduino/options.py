"""The `options` of a stimulator that an Arduino triggers."""

from pulsegate.hardware.device import Device
from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.driver import ArduinoDevice, Sync
from pulsegate.hardware.devices.arduino.session import arduino_endpoint
from pulsegate.hardware.devices.trigger.panel import PanelOptions
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import PositiveTime


class ArduinoOptions(PanelOptions):
    width: PositiveTime = codec.SHORTEST_LEVEL
    """For how long D9 is high at each trigger: 100 us to 10 ms."""
    sync: Sync = "none"
    """With the stimulator's sync output on D8, what it gives one edge for. A missing or an extra edge is a fault."""

    def make(self, port: str) -> Device:
        if not codec.SHORTEST_LEVEL <= self.width <= codec.WIDEST_TRIGGER:
            raise SettingError("options.width", "the Arduino's triggers are 100 us to 10 ms wide. Write one of those")
        return ArduinoDevice(arduino_endpoint(port), self.panel(), self.width, self.sync)
