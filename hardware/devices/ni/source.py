"""The analogue inputs of an NI card."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from pulsegate.hardware.devices.ni.card import NAME, Card, Server
from pulsegate.hardware.devices.ni.emulator import NiEmulator
from pulsegate.hardware.devices.ni.wire import NiWire
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.decoding import Decoder
from pulsegate.hardware.kit.library import READ_SECONDS, FloatDecoder, Session
from pulsegate.hardware.kit.source import SampleSource
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.node import Model, OneLine
from pulsegate.pipeline.quantities import POSITIVE, PositiveFrequency, Voltage
from pulsegate.pipeline.streams import Channel, SignalSpec

_BLOCK_SECONDS = 0.03  # a USB card sends when its packet is full


class Input(Model):
    pin: Annotated[str, Field(pattern=r"^ai[0-9]+$")]
    """As in ai0."""
    zero: Voltage = 0.0
    """The voltage on the input when the signal is zero."""
    scale: Annotated[float, Field(strict=True)] = 1.0
    """How many of `unit` one volt on the input stands for. After a gain of 1000, that is 1 mV."""
    unit: OneLine = "V"


class Ni(SampleSource):
    """Samples the analogue inputs of an NI-DAQmx card.

    source: {use: ni, port: Dev1, channels: {ECG: {pin: ai0, unit: mV}, Belt: {pin: ai1}}}
    """

    class Settings(SampleSource.Settings):
        port: str
        """The card's name in NI MAX, as in Dev1, or 'virtual' for its emulator."""
        channels: Annotated[dict[OneLine, Input], Field(min_length=1)] = {"ECG": Input(pin="ai0")}
        """By label."""
        rate: Annotated[PositiveFrequency, Field(ge=10, le=250_000)] = 1000.0
        """Of each channel."""
        range: Annotated[Voltage, POSITIVE] = 10.0
        """The greatest voltage expected, of either sign."""
        terminals: Literal["default", "diff", "rse", "nrse"] = "default"
        """Differential, or single-ended against ground (rse) or against AI SENSE (nrse)."""
        server: Server | None = None
        """HOST:PORT of an NI gRPC Device Server, if the card is in another computer."""

    settings: Settings

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        pins = [one.pin for one in self.settings.channels.values()]
        if len(set(pins)) < len(pins):
            raise SettingError("channels", "two channels have the same pin. Give each its own")

    def endpoint(self) -> Endpoint:
        wire = NiWire(NAME, "Dev1", self.settings.server, lambda card: _Acquisition(card, self.settings))
        return Endpoint(self.settings.port, wire, NiEmulator)

    def spec(self) -> SignalSpec:
        settings = self.settings
        channels = tuple(Channel(label, one.unit, guess_type(label)) for label, one in settings.channels.items())
        return SignalSpec(settings.rate, channels, settings.delay, max(_BLOCK_SECONDS, 1 / settings.rate))

    def decoder(self) -> Decoder:
        return FloatDecoder(len(self.settings.channels))


class _Acquisition(Session):
    read_every = READ_SECONDS

    def __init__(self, card: Card, settings: Ni.Settings) -> None:
        self._card, inputs = card, settings.channels.values()
        self._zeros, self._scales = np.array([[one.zero, one.scale] for one in inputs]).T
        try:
            names = [f"{settings.port}/{one.pin}" for one in inputs]
            rate = card.set_inputs(names, settings.rate, settings.range, settings.terminals)
            if abs(rate / settings.rate - 1) > 1e-3:
                raise DeviceError(f"the card's clock makes {rate:g} Hz, not {settings.rate:g} Hz. Write that as rate")
            card.start()
        except DeviceError:
            card.close()
            raise

    def read(self) -> bytes:
        return ((self._card.read() - self._zeros) * self._scales).tobytes()

    def close(self) -> None:
        self._card.close()
