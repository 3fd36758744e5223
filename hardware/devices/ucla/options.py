"""The `options` of a stimulator whose device is UCLA's."""

from collections.abc import Mapping
from typing import Annotated

from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices.ucla.codec import BAUD
from pulsegate.hardware.devices.ucla.driver import UclaDevice
from pulsegate.hardware.kit.connection import VIRTUAL
from pulsegate.hardware.options import Baud, Demand, NoTimeoutOptions
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import POSITIVE, TIME, PositiveTime, Voltage


class UclaOptions(NoTimeoutOptions, DeviceMaker):
    baud: Baud = BAUD
    """Of the adapter. A source on the same port must have the same."""
    dac_step: Annotated[Voltage, POSITIVE] | None = None
    """One count of the DAC value, across 500 ohm. 1 uV fits its range but is not published, so a real port needs it."""
    command_interval: PositiveTime = 0.06
    """Between two commands, which nothing acknowledges. By default a little over two of the radio's intervals."""

    def make(self, port: str) -> Device:
        device = UclaDevice(port, self.baud, self.dac_step or 1e-6, self.command_interval)
        if device.real and self.dac_step is None:
            message = "a wrong guess would give a wrong current. Write it (probably 1 uV), and check on a resistor"
            raise SettingError("options.dac_step", message)
        return device

    def check(self, demands: Mapping[str, Demand]) -> None:
        pause = self.make(VIRTUAL).lead + 2 * self.command_interval
        needs = f"UCLA's device takes {TIME.show(pause)} to be stopped and set up again"
        for name, demand in demands.items():
            if demand.adjusts:
                raise SettingError("use", f"{needs}, so it can't give this node's trains back to back", name)
            if demand.rest is not None and demand.rest < pause:
                raise SettingError("rest", f"{needs}. Rest at least that long", name)
