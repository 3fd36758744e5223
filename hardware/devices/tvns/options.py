"""The `options` of a stimulator whose device is a tVNS R."""

from collections.abc import Mapping

from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices.tvns.driver import JITTER_SECONDS, TvnsDevice
from pulsegate.hardware.kit.loaded import refuse_back_to_back
from pulsegate.hardware.options import Demand, NoTimeoutOptions
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import TIME

_PAUSE_SECONDS = 1.0  # for a stop and new settings


class TvnsOptions(NoTimeoutOptions, DeviceMaker):
    def make(self, port: str) -> Device:
        return TvnsDevice(port)

    def check(self, demands: Mapping[str, Demand]) -> None:
        for name, demand in demands.items():
            if demand.precision is not None and demand.precision < JITTER_SECONDS:
                message = (
                    f"this node needs onsets within {TIME.show(demand.precision)}, but Bluetooth can shift the"
                    f" tVNS R's by {TIME.show(JITTER_SECONDS)}. Use breath_gate or protocol, or another stimulator"
                )
                raise SettingError("use", message, name)
        refuse_back_to_back(demands, TvnsDevice.title, _PAUSE_SECONDS)
