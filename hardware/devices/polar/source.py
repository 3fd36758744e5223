"""The ECG of a Polar H10 chest strap."""

from collections.abc import Sequence

from pulsegate.hardware.devices.polar import codec
from pulsegate.hardware.devices.polar.emulator import PolarEmulator
from pulsegate.hardware.kit.connection import BleWire, Data, Endpoint
from pulsegate.hardware.kit.decoding import Decoder
from pulsegate.hardware.kit.source import Chunks, SampleSource
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Channel, Signal, SignalSpec

_RADIO_SECONDS = 0.05  # a frame waits for the next connection event


class Polar(SampleSource):
    """Records the ECG of a Polar H10 at 130 Hz. It comes every 0.56 s, so a gate has to predict the beats.

    source: {use: polar, port: "ble:Polar H10"}
    """

    def endpoint(self) -> Endpoint:
        return Endpoint(self.settings.port, BleWire((codec.CONTROL, codec.DATA), codec.CONTROL), PolarEmulator)

    def spec(self) -> SignalSpec:
        block = codec.FRAME_SAMPLES / codec.RATE + _RADIO_SECONDS
        return SignalSpec(codec.RATE, (Channel("ECG", "mV", "ECG"),), self.settings.delay, block)

    def decoder(self) -> Decoder:
        return codec.PolarDecoder()

    def start_commands(self) -> Sequence[bytes]:
        return (codec.START,)

    def stop_commands(self) -> Sequence[bytes]:
        return (codec.STOP,)  # or it stays on until its battery is empty

    def on_data(self, data: Data, now: float) -> Chunks:
        if data.channel == codec.DATA:
            yield from super().on_data(data, now)
        elif reason := codec.refusal(data.data):
            raise UserError(f"{self.settings.port} won't start its ECG: {reason}")

    def on_break(self) -> Chunks:
        if reason := getattr(self.connection.link, "given_up", None):
            raise UserError(reason)
        return super().on_break()

    def scaled(self, signal: Signal) -> Signal:
        return signal.with_data(signal.data / 1000)
