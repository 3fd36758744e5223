"""Samples from a serial port, as lines of text or as the frames of Vienna's MAX30001 board."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from pulsegate.hardware.devices.text.codec import TextDecoder
from pulsegate.hardware.devices.text.emulator import TextEmulator
from pulsegate.hardware.devices.vienna import codec as vienna
from pulsegate.hardware.devices.vienna.emulator import Max30001Emulator
from pulsegate.hardware.kit.connection import Endpoint, SerialWire
from pulsegate.hardware.kit.decoding import Decoder
from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.hardware.kit.source import SampleSource
from pulsegate.hardware.options import Baud
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import PositiveFrequency
from pulsegate.pipeline.streams import Channel, Signal, SignalSpec

_USB_SECONDS = 0.016  # the longest that an adapter holds bytes back
_BITS_PER_BYTE = 10


class Serial(SampleSource):
    """Reads the lines of numbers that an Arduino prints, or the frames of Vienna's MAX30001 board.

    source: {use: serial, port: /dev/ttyACM0, rate: 250 Hz, channels: [ECG]}
    """

    class Settings(SampleSource.Settings):
        format: Literal["text", "max30001"] = "text"
        """`text` is one sample a line, as in `512,498` or `ecg:512 ppg:498`. `max30001` adds its chip's 32 ms delay."""
        baud: Baud = 115_200
        rate: PositiveFrequency
        """The samples a second that the board sends. Vienna's sends 500 Hz."""
        channels: Annotated[tuple[str, ...], Field(min_length=1)] = ("ECG",)
        """A label for each number in a line."""
        scale: Annotated[float, Field(strict=True)] = 1.0
        """Multiplies each value. A MAX30001's are in mV at a gain of 20, so 0.5 suits a gain of 40; -1 swaps leads."""
        unit: str | None = None
        """Of the scaled values. By default mV for the MAX30001."""
        header: Annotated[StrictInt, Field(ge=0, lt=2**32)] | None = None
        """The word before each MAX30001 frame, as in 0xAAAA5555. It is not published: take it from your firmware."""
        timestamps: StrictBool = False
        """Whether a word with the board's time follows each MAX30001 sample."""

        @model_validator(mode="after")
        def _suits_the_format(self) -> Self:
            if not self.scale:
                raise SettingError("scale", "zero would erase the signal")
            if self.format == "text" and (self.header is not None or self.timestamps):
                raise SettingError("format", "'header' and 'timestamps' are for 'format: max30001'. Add that")
            if self.format == "max30001" and self.header is None:
                raise SettingError("header", "write the word that your firmware sends before each frame, as in 0xAAAA")
            if self.format == "max30001" and len(self.channels) != 1:
                raise SettingError("channels", "a MAX30001 frame holds one channel")
            least = 2 * len(self.channels) if self.format == "text" else 4.4 + 4 * self.timestamps  # bytes a sample
            if self.rate * least * _BITS_PER_BYTE > self.baud:
                raise SettingError("rate", f"that is more than {self.baud} baud can carry. Raise 'baud'")
            return self

    settings: Settings

    def endpoint(self) -> Endpoint:
        self.crystal = self._is_framed
        return Endpoint(self.settings.port, SerialWire(self.settings.baud), self._emulator)

    @property
    def _is_framed(self) -> bool:
        return self.settings.format == "max30001"

    def _emulator(self) -> Emulator:
        settings = self.settings
        if settings.header is None:
            return TextEmulator(settings.rate, len(settings.channels))
        return Max30001Emulator(settings.header, settings.rate, settings.timestamps)

    def spec(self) -> SignalSpec:
        settings, framed = self.settings, self._is_framed
        unit = settings.unit or ("mV" if framed else "")
        channels = tuple(Channel(label, unit, guess_type(label)) for label in settings.channels)
        block = (vienna.FRAME_SAMPLES if framed else 1) / settings.rate + _USB_SECONDS
        return SignalSpec(settings.rate, channels, settings.delay + vienna.ECG_DELAY * framed, block)

    def decoder(self) -> Decoder:
        if self.settings.header is None:
            return TextDecoder(len(self.settings.channels))
        return vienna.Max30001Decoder(self.settings.header, self.settings.timestamps)

    def scaled(self, signal: Signal) -> Signal:
        return signal.with_data(signal.data * self.settings.scale * (vienna.MILLIVOLTS if self._is_framed else 1))
