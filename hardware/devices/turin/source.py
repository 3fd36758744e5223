"""Turin's RHD2132 nerve recorder."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StrictBool, StrictInt

from pulsegate.hardware.devices.turin import codec
from pulsegate.hardware.devices.turin.emulator import TurinEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import BleWire, Endpoint, Inbox, SerialWire
from pulsegate.hardware.kit.decoding import Decoder
from pulsegate.hardware.kit.source import SampleSource
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.node import Outputs
from pulsegate.pipeline.quantities import PositiveFrequency
from pulsegate.pipeline.streams import Channel, SignalSpec

_CONTROL = BleWire((), codec.COMMANDS)


def _whole_blocks(channels: tuple[int, ...]) -> tuple[int, ...]:
    if len(channels) not in (1, 2, 4) or list(channels) != sorted(set(channels)):
        raise ValueError("list 1, 2 or 4 channels in rising order. Three don't divide a block evenly")
    return channels


def _one_answer(text: str) -> str:
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("each answer is one line of ASCII")
    if text.strip() == codec.STIMULATE:
        raise ValueError(f"'{text}' is the board's command to stimulate, which no source may send")
    return text


class Turin(SampleSource):
    """Records Turin's RHD2132 board from its serial port, and starts and stops it over BLE.

    source: {use: turin, port: /dev/ttyACM0, control: "ble:NAME", channels: [8, 9, 10, 11]}
    """

    class Settings(SampleSource.Settings):
        channels: Annotated[tuple[Annotated[StrictInt, Field(ge=8, le=23)], ...], AfterValidator(_whole_blocks)]
        """The chip's inputs that the board records, from 8 to 23. Its blocks don't say."""
        control: str | None = None
        """'ble:NAME', to start and stop the board. Without it, start it from its own program."""
        dialogue: tuple[Annotated[str, AfterValidator(_one_answer)], ...] = ()
        """The lines between 'r' and 'start' that choose channels, bandwidth and destination. They are not published."""
        rate: PositiveFrequency = codec.RATE
        """Of each channel."""
        signed: StrictBool = False
        """Whether the firmware sets the chip to two's complement, which is not published."""

    settings: Settings

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._control: Endpoint | None = None
        if self.settings.rate * len(self.settings.channels) * 20 > codec.BAUD:
            raise SettingError("rate", f"that is more than {codec.BAUD} baud can carry. Lower it")
        if self.settings.control is not None:
            if not self._endpoint.real:
                raise SettingError("control", "the emulator brings its own. Remove it, or name a real port")
            try:
                _CONTROL.check(self.settings.control)
            except DeviceError:
                raise SettingError("control", "this needs 'ble:' and the board's name or address") from None

    def endpoint(self) -> Endpoint:
        return Endpoint(self.settings.port, SerialWire(codec.BAUD), self._emulator)

    def _emulator(self) -> TurinEmulator:
        return TurinEmulator(len(self.settings.channels), self.settings.rate, self.settings.signed)

    def spec(self) -> SignalSpec:
        settings = self.settings
        block = codec.BLOCK_WORDS / len(settings.channels) / settings.rate + 20 * codec.BLOCK_WORDS / codec.BAUD
        return SignalSpec(
            settings.rate, tuple(Channel(f"ch{n}", "uV") for n in settings.channels), settings.delay, block
        )

    def decoder(self) -> Decoder:
        return codec.TurinDecoder(len(self.settings.channels), self.settings.signed)

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        super().open(inputs)
        with ExitStack() as undo:
            undo.callback(self._endpoint.disconnect, self.connection, self._inbox)
            bench = self.connection.bench
            if port := bench.ble_port if bench else self.settings.control:
                self._control, self._control_inbox = Endpoint(port, _CONTROL, self._emulator), Inbox(lambda: None)
                self._radio = self.connect(self._control, self._control_inbox)
            undo.pop_all()

    def start_commands(self) -> Sequence[bytes]:
        lines = codec.STOP, codec.RECORD, *self.settings.dialogue, codec.START
        return [codec.command(line) for line in lines if self._control]

    def send(self, command: bytes) -> None:
        self._radio.link.write(command)

    def close(self, now: float) -> Outputs:
        try:
            if self._control:
                self.send(codec.command(codec.STOP))
                self._control.disconnect(self._radio, self._control_inbox)  # while an emulator is still there
        finally:
            last = super().close(now)
        return last
