"""Brings in another program's LSL stream."""

import math
import threading
from collections import deque
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from pulsegate.nodes.acquisition.dejitter import Dejitter
from pulsegate.pipeline.channels import Channels, pick_channels
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.node import EventPort, Node, OneLine, Outputs, Port, SignalPort
from pulsegate.pipeline.quantities import NonNegativeTime, PositiveTime
from pulsegate.pipeline.streams import Array, Event, Signal, SignalSpec

_PROPERTIES = ("name", "type", "source_id", "hostname")
_KINDS = {"markers": "marker", "beats": "beat"}  # of the events, by topic
_FOREIGN_SECONDS = 60.0  # stamps that far behind the LSL clock, or ahead of it at all, come from another clock
_AHEAD_SECONDS = 0.25


def _topic(text: str) -> str:
    if text not in _KINDS:
        raise ValueError(f"another program's events can be taken as {' or '.join(_KINDS)}, not as '{text}'")
    return text


class Lsl(Node):
    """Takes a signal, or markers, from another program's LSL stream.

    source: {use: lsl, name: BioSemi, channel: EXG1}
    """

    class Settings(Node.Settings):
        name: OneLine | None = None
        """The stream's name. Give any of name, type, source_id and hostname; together they must match one stream."""
        type: OneLine | None = None
        source_id: OneLine | None = None
        hostname: OneLine | None = None
        channel: Channels = None
        """A label or number (from 0), or a list of them. By default all."""
        events: Annotated[str, AfterValidator(_topic)] | None = None
        """Take each sample as an event: 'markers', or 'beats' if it is another program's beat detector."""
        timeout: PositiveTime = 10.0
        """How long to wait for the stream at the start."""
        jitter: NonNegativeTime = 0.1
        """Timestamps that stray less than this are evened out; more marks a gap. 0 ms takes them as they are."""
        block: NonNegativeTime = 0.05
        """How long the program gathers samples before it sends them. A much longer silence holds stimulation."""
        delay: NonNegativeTime = 0.0
        """The known delay from the body to the timestamps. It is taken out of every event's time."""

        @model_validator(mode="after")
        def _names_a_stream(self) -> Self:
            if not any(getattr(self, key) for key in _PROPERTIES):
                raise ValueError(f"say which stream to take, with any of: {', '.join(_PROPERTIES)}")
            return self

    settings: Settings
    outputs: Mapping[str, Port] = {"signal": SignalPort()}
    on_crash = "restart"
    offline = "refuse"
    relay = True

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._spec: SignalSpec | None = None
        if self.settings.events:
            self.outputs = {"events": EventPort(self.settings.events)}

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        return {"signal": self._spec} if self._spec else {}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        from pulsegate.pipeline.lsl.foreign import ForeignStream

        settings = self.settings
        properties = {key: getattr(settings, key) for key in _PROPERTIES if getattr(settings, key)}
        stream = self._stream = ForeignStream(properties, self.context.run_id, min(settings.timeout, 3600))
        picked = pick_channels(stream.channels, settings.channel)
        self._picked = None if picked == list(range(len(stream.channels))) else picked
        if not settings.events:
            if stream.is_text or not stream.rate:
                what = "holds text" if stream.is_text else "has no regular rate"
                raise UserError(f"the stream '{stream.name}' {what}, so it is no signal. Add 'events: markers'")
            channels = tuple(stream.channels[i] for i in picked)
            self._spec = SignalSpec(stream.rate, channels, settings.delay, settings.block)
            self._dejitter = Dejitter(stream.rate, settings.jitter)
        self.log.info("reading '%s': %d channel(s) at %g Hz", stream.name, len(picked), stream.rate)
        self._arrivals: deque[tuple[np.ndarray, Array] | Exception] = deque()
        self._shift = 0.0  # from a foreign clock to LSL's
        self._dropped = 0
        # It subscribes only when the run starts, so that a program which waits for a consumer loses nothing.
        self._reader = threading.Thread(target=self._read, name="lsl", daemon=True)
        self.wake_at = 0.0

    def _read(self) -> None:
        def receive(samples: np.ndarray, stamps: Array, correction: float) -> None:
            self._arrivals.append((samples, stamps + (correction - self.context.clock_origin)))
            self.context.wake_here()

        try:
            self._stream.read(receive, self.log.warning)
        except Exception as error:
            self._arrivals.append(error)
            self.context.wake()

    def on_timer(self, now: float) -> Outputs:
        if self._reader.ident is None:
            self._reader.start()
        while self._arrivals:
            arrival = self._arrivals.popleft()
            if isinstance(arrival, Exception):
                raise arrival
            samples, times = arrival[0], self._on_this_clock(arrival[1], now)
            if self._picked is not None:
                samples = samples[:, self._picked]
            if self.settings.events:
                yield from (("events", self._event(*pair, now)) for pair in zip(samples, times, strict=True))
                continue
            times, kept = self._dejitter(times) if self.settings.jitter else (times, np.isfinite(times))
            if kept is not None:
                self._dropped += len(times) - int(kept.sum())
                samples, times = samples[kept], times[kept]
            yield "signal", Signal(samples, times)

    def _on_this_clock(self, times: Array, now: float) -> Array:
        age = now - (times.item(-1) + self._shift)
        if not -_AHEAD_SECONDS < age < _FOREIGN_SECONDS and math.isfinite(age):
            self._shift += age
            self.log.warning("the timestamps are %.3f s off the LSL clock. Using their arrival instead", -self._shift)
        return times + self._shift if self._shift else times

    def _event(self, sample: np.ndarray, time: float, now: float) -> Event:
        values = [value.decode(errors="replace") if isinstance(value, bytes) else value for value in sample.tolist()]
        data = {"value": values[0] if len(values) == 1 else values}
        time = float(time) if np.isfinite(time) else now
        return Event(_KINDS[self.settings.events or ""], time - self.settings.delay, now, data)

    def close(self, now: float) -> Outputs:
        self._stream.close()
        if self._reader.is_alive():
            self._reader.join(1.0)
        return ()

    def status(self) -> Mapping[str, Any]:
        return {"stream": self._stream.name, "dropped": self._dropped}
