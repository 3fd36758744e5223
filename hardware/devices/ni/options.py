"""The `options` of a stimulator whose device is an NI card."""

from collections.abc import Mapping

from pulsegate.hardware.device import Device
from pulsegate.hardware.devices.ni.card import Server
from pulsegate.hardware.devices.ni.driver import CounterDevice, NiDevice, WaveformDevice
from pulsegate.hardware.devices.voltage_output import VoltageOutputOptions
from pulsegate.hardware.kit.connection import VIRTUAL
from pulsegate.hardware.kit.loaded import refuse_back_to_back
from pulsegate.hardware.options import Demand
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import PositiveFrequency


class NiOptions(VoltageOutputOptions):
    rate: PositiveFrequency = 100_000.0
    """Of an analogue output's samples. Widths and periods are whole numbers of them."""
    server: Server | None = None
    """HOST:PORT of an NI gRPC Device Server, if the card is in another computer."""

    def make(self, port: str) -> Device:
        load = self.load()
        if "/ctr" in port or (port == VIRTUAL and self.plays):
            if self.gain is not None:
                raise SettingError("port", "a counter gives only triggers. An isolator needs an output, as in Dev1/ao0")
            return CounterDevice(port, self.server, load)
        if abs(1e6 / self.rate - round(1e6 / self.rate)) > 1e-6 or self.rate > 1e6:
            raise SettingError("options.rate", "a sample must last whole microseconds. Write 20, 50, 100 or 200 kHz")
        return WaveformDevice(port, self.server, load, self.rate)

    def check(self, demands: Mapping[str, Demand]) -> None:
        super().check(demands)
        refuse_back_to_back(demands, NiDevice.title, NiDevice.lead)
