"""The two channels of Madrid's RHS2116 board."""

from collections.abc import Mapping

from pulsegate.hardware.devices.madrid import codec
from pulsegate.hardware.devices.madrid.driver import madrid_endpoint
from pulsegate.hardware.devices.madrid.emulator import MadridEmulator
from pulsegate.hardware.kit.connection import Data, Endpoint
from pulsegate.hardware.kit.decoding import Decoder
from pulsegate.hardware.kit.source import Chunks, SampleSource
from pulsegate.pipeline.node import EventPort
from pulsegate.pipeline.quantities import PositiveFrequency
from pulsegate.pipeline.streams import Channel, Event, SignalSpec

_MARKERS = {codec.PULSE_ON: "on", codec.PULSE_OFF: "off"}
_RADIO_SECONDS = 0.05


class Madrid(SampleSource):
    """Records the two channels of Madrid's RHS2116 board over BLE, and its reports of pulses. It writes nothing.

    source: {use: madrid, port: "ble:ESP32S3_BLE", rate: 2877 Hz}
    """

    class Settings(SampleSource.Settings):
        rate: PositiveFrequency
        """Of each channel. The board runs free (probably at 2877 Hz); the status shows the rate."""

    settings: Settings
    outputs = {**SampleSource.outputs, "markers": EventPort("markers")}
    crystal = False
    patience = 3.0  # a packet of parameters stalls it for over a second

    def endpoint(self) -> Endpoint:
        return madrid_endpoint(self.settings.port)

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        super().open(inputs)
        if (bench := self.connection.bench) and isinstance(bench.emulator, MadridEmulator):
            with bench.turn:  # the board has no fixed rate, so a virtual one takes the graph's
                bench.emulator.sample_at(self.settings.rate)

    def spec(self) -> SignalSpec:
        rate, channels = self.settings.rate, (Channel("Ch1", "uV"), Channel("Ch2", "uV"))
        return SignalSpec(rate, channels, self.settings.delay, codec.NOTIFICATION_SAMPLES / rate + _RADIO_SECONDS)

    def decoder(self) -> Decoder:
        return codec.MadridDecoder()

    def on_data(self, data: Data, now: float) -> Chunks:
        if data.data in _MARKERS:
            yield from self.on_sense(now)
            yield from self.on_gap()  # it does not sample during a burst
            yield "markers", Event("marker", data.arrived - self.settings.delay, now, {"value": _MARKERS[data.data]})
        else:
            yield from super().on_data(data, now)
