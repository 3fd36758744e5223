"""The one channel of UCLA's implant, through its adapter."""

from collections.abc import Sequence

from pulsegate.hardware.devices.ucla import codec
from pulsegate.hardware.devices.ucla.codec import ByteOrder, Command
from pulsegate.hardware.devices.ucla.driver import ucla_endpoint
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.decoding import Decoder
from pulsegate.hardware.kit.source import SampleSource
from pulsegate.hardware.options import Baud
from pulsegate.pipeline.streams import Channel, SignalSpec

_RADIO_SECONDS = 0.05  # a connection interval, and the rest that the adapter takes every 40 s


class Ucla(SampleSource):
    """Records UCLA's wireless implant at 15.625 kHz. A stimulator on the same port shares its link.

    source: {use: ucla, port: /dev/ttyACM0}
    """

    class Settings(SampleSource.Settings):
        baud: Baud = codec.BAUD
        """The thesis prints 961200, which is no standard rate."""
        byte_order: ByteOrder = "big"
        """The firmware sends the high byte first, but its own MATLAB program reads it second."""

    settings: Settings

    def endpoint(self) -> Endpoint:
        return ucla_endpoint(self.settings.port, self.settings.baud)

    def spec(self) -> SignalSpec:
        block = codec.BLOCK_SAMPLES / codec.RATE + _RADIO_SECONDS
        return SignalSpec(codec.RATE, (Channel("ch0", "uV"),), self.settings.delay, block)

    def decoder(self) -> Decoder:
        return codec.UclaDecoder(self.settings.byte_order)

    def start_commands(self) -> Sequence[bytes]:
        return Command.ADC(1), Command.NOTIFY(1)

    def stop_commands(self) -> Sequence[bytes]:
        return Command.NOTIFY(0), Command.ADC(0)
