"""BITalino (r)evolution."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from pulsegate.hardware.devices.bitalino import codec
from pulsegate.hardware.devices.bitalino.emulator import BitalinoEmulator
from pulsegate.hardware.kit.connection import Endpoint, SerialWire
from pulsegate.hardware.kit.decoding import Decoder
from pulsegate.hardware.kit.source import SampleSource
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.node import Model, OneLine
from pulsegate.pipeline.quantities import PositiveFrequency
from pulsegate.pipeline.streams import Channel, Signal, SignalSpec

_SUPPLY_VOLTS = 3.3
# From each sensor's data sheet: its unit, the share of full scale that is zero, and how many of the unit a volt is.
_SENSORS = {
    "ecg": ("mV", 0.5, 1e3 / 1100),
    "emg": ("mV", 0.5, 1e3 / 1009),
    "eeg": ("uV", 0.5, 1e6 / 41782),
    "eda": ("uS", 0.0, 1 / 0.132),
    "other": ("V", 0.0, 1.0),
}
_BLUETOOTH_SECONDS = 0.05


class Input(Model):
    pin: Literal["A1", "A2", "A3", "A4", "A5", "A6"]
    sensor: Literal["ecg", "emg", "eeg", "eda", "other"] = "other"
    """Sets the scale and the unit. Any other sensor is given in volts at the pin."""


class Bitalino(SampleSource):
    """Records a BITalino (r)evolution from the serial port that pairing it makes.

    source: {use: bitalino, port: /dev/rfcomm0, channels: {ECG: {pin: A2, sensor: ecg}, Belt: {pin: A1}}}
    """

    class Settings(SampleSource.Settings):
        channels: Annotated[dict[OneLine, Input], Field(min_length=1)] = {"ECG": Input(pin="A2", sensor="ecg")}
        """By label. With more than four, those on the highest pins have 6 bits and not 10."""
        rate: PositiveFrequency = 1000.0
        """1, 10, 100 or 1000 Hz."""

    settings: Settings

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        inputs = self.settings.channels.values()
        self._pins = [int(one.pin[1]) - 1 for one in inputs]
        if len(set(self._pins)) < len(self._pins):
            raise SettingError("channels", "two channels have the same pin. Give each its own")
        if self.settings.rate not in codec.RATES:
            raise SettingError("rate", "a BITalino samples at 1, 10, 100 or 1000 Hz. Write one of those")
        self._columns = [sorted(self._pins).index(pin) for pin in self._pins]
        self._zeros, self._scales = np.array([_SENSORS[one.sensor][1:] for one in inputs]).T
        self.patience += codec.SURE_AFTER / self.settings.rate

    def endpoint(self) -> Endpoint:
        return Endpoint(self.settings.port, SerialWire(codec.BAUD), BitalinoEmulator)

    def spec(self) -> SignalSpec:
        settings = self.settings
        channels = [
            Channel(label, _SENSORS[one.sensor][0], guess_type(label)) for label, one in settings.channels.items()
        ]
        return SignalSpec(settings.rate, tuple(channels), settings.delay, max(_BLUETOOTH_SECONDS, 1 / settings.rate))

    def decoder(self) -> Decoder:
        return codec.BitalinoDecoder(len(self._pins))

    def scaled(self, signal: Signal) -> Signal:
        shares = signal.data[:, self._columns] / codec.FULL_SCALE
        return Signal((shares - self._zeros) * _SUPPLY_VOLTS * self._scales, signal.times)

    def start_commands(self) -> Sequence[bytes]:
        # Two stops, since it takes the first for a level if another program left off in mid-command.
        return codec.STOP, codec.STOP, codec.VERSION, codec.RATES[int(self.settings.rate)], codec.start(self._pins)

    def stop_commands(self) -> Sequence[bytes]:
        return (codec.STOP,)
