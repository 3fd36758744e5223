"""The Arduino's analogue inputs, and the edges on its sync pin."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from pulsegate.hardware.board.frames import Deframer
from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.codec import Block, Edges, Sampling
from pulsegate.hardware.devices.arduino.session import arduino_endpoint, join, leave
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Data, Endpoint
from pulsegate.hardware.kit.source import Chunks, DeviceSource
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.node import EventPort, Model, OneLine, Outputs, Port, SignalPort
from pulsegate.pipeline.quantities import FREQUENCY, PositiveFrequency, Voltage
from pulsegate.pipeline.streams import Channel, Event, Signal, SignalSpec

_BLOCK_SECONDS = 0.005
_USB_SECONDS = 0.016  # the longest that an adapter holds bytes back
_MOST_STRETCH = 0.02  # of a block's times, to follow the clock's fit
_JUMP_SECONDS = 0.02


class Input(Model):
    pin: Literal["A0", "A1", "A2", "A3", "A4", "A5"]
    zero: Voltage = 0.0
    """The voltage on the pin when the signal is zero."""
    scale: Annotated[float, Field(strict=True)] = 1.0
    """How many of `unit` one volt on the pin stands for. After a gain of 1000, that is 1 mV."""
    unit: OneLine = "V"


class Arduino(DeviceSource):
    """Samples the analogue inputs of an Arduino with pulsegate's firmware, on the clock that times its triggers.

    source: {use: arduino, port: /dev/ttyACM0, channels: {ECG: {pin: A0, zero: 2.5 V, unit: mV}}}
    """

    class Settings(DeviceSource.Settings):
        channels: Annotated[dict[OneLine, Input], Field(min_length=1)] = {"ECG": Input(pin="A0")}
        """By label. Each pin takes 0 to 5 V."""
        rate: PositiveFrequency = 1000.0
        """Of each channel: at least 100 Hz, and 5 kHz at most for all together."""
        edge: Literal["rising", "falling"] = "rising"
        """Which edges on D8 are stamped, for `edges` and for the stimulator's `sync`."""

    settings: Settings
    outputs: Mapping[str, Port] = {"signal": SignalPort(), "faults": EventPort("faults"), "edges": EventPort("markers")}

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        inputs, rate = list(self.settings.channels.values()), self.settings.rate
        pins = [codec.PINS.index(one.pin) for one in inputs]
        if len(set(pins)) < len(pins):
            raise SettingError("channels", "two channels have the same pin. Give each its own")
        if not codec.LOWEST_RATE <= rate <= (most := codec.MOST_CONVERSIONS / len(pins)):
            raise SettingError("rate", f"with {len(pins)} channel(s), use 100 Hz to {FREQUENCY.show(math.floor(most))}")
        scans = min(max(round(_BLOCK_SECONDS * rate), 1), codec.BLOCK_VALUES // len(pins))
        mask, falling = sum(1 << pin for pin in pins), self.settings.edge == "falling"
        self._sampling = Sampling(mask, scans, codec.ticks(1 / rate), falling)
        self._columns = [sorted(pins).index(pin) for pin in pins]
        self._zeros, self._scales = np.array([[one.zero, one.scale] for one in inputs]).T

    def endpoint(self) -> Endpoint:
        return arduino_endpoint(self.settings.port)

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        channels = tuple(Channel(label, one.unit, guess_type(label)) for label, one in self.settings.channels.items())
        rate = codec.TICKS_A_SECOND / self._sampling.period
        return {"signal": SignalSpec(rate, channels, self.settings.delay, self._sampling.scans / rate + _USB_SECONDS)}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        try:
            self._board = join(self._endpoint)
        except DeviceError as error:
            raise UserError(str(error)) from None
        self._deframer, self._last = Deframer(), -math.inf
        self._next_block: int | None = None
        self._edges = 0
        super().open(inputs)

    def start_commands(self) -> Sequence[bytes]:
        self._board.sample(self._sampling)  # the session numbers each command
        return ()

    def on_break(self) -> Chunks:
        self._deframer, self._next_block = Deframer(), None
        return iter(())

    def on_data(self, data: Data, now: float) -> Chunks:
        corrupt = self._deframer.corrupt
        bodies = [body for body in self._deframer.feed(data.data) if body[0] != codec.Kind.STATUS]
        if self._deframer.corrupt > corrupt and self._next_block is not None:  # the first frame is often half of one
            yield from self.on_garbage(len(data.data), now)
        for message in map(codec.decode_message, bodies):
            if isinstance(message, Block) and message.inputs == self._sampling.inputs and len(message.codes):
                yield from self.on_sense(now)
                yield from self._signal(message)
            elif isinstance(message, Edges):
                for time in filter(None, map(self._run_time, message.times)):
                    self._edges += 1
                    yield "edges", Event("marker", min(time, now), now, {"value": self.settings.edge})

    def _run_time(self, time: int) -> float | None:
        with self._board.lock:
            return self._board.to_host(time) - self._run.origin if self._board.ready else None

    def _signal(self, block: Block) -> Chunks:
        count, period = len(block.codes), self._sampling.period
        first, after = self._run_time(block.time), self._run_time(block.time + count * period)
        follows, self._next_block = block.time == self._next_block, (block.time + count * period) % codec.WRAP
        if first is None or after is None:
            return
        step = (after - first) / count
        error = first - step - self._last
        if follows and abs(error) < _JUMP_SECONDS:  # the fit moves in small jumps, which must not look like gaps
            start, step = self._last, step + min(max(error / count, -_MOST_STRETCH * step), _MOST_STRETCH * step)
        elif error > -_JUMP_SECONDS:
            start = max(first - step, self._last + step)
        else:  # these times are taken
            self._next_block = None
            return
        times = start + step * np.arange(1, count + 1)
        self._last = times.item(-1)
        yield "signal", Signal((block.codes[:, self._columns] * codec.VOLTS_A_STEP - self._zeros) * self._scales, times)

    def close(self, now: float) -> Outputs:
        try:
            self._board.sample(Sampling())
            return super().close(now)
        finally:
            leave(self._endpoint)

    def status(self) -> Mapping[str, Any]:
        with self._board.lock:
            clock = self._board.clock
            placed = {"clock_ppm": round(clock.drift * 1e6), "clock_within_ms": round(clock.uncertainty * 1e3, 2)}
        return {"edges": self._edges, **placed, **super().status()}
