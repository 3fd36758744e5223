"""What the sources of all devices that labs already own share: the link, the clock, and the marking of faults."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Connection, Data, Down, Endpoint, Inbox
from pulsegate.hardware.kit.decoding import Decoder, Samples, joined
from pulsegate.hardware.kit.stamps import DeviceStamps
from pulsegate.hardware.links.clock import RunOrigin
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.node import EventPort, Node, Outputs, Port, SignalPort
from pulsegate.pipeline.quantities import FREQUENCY, NonNegativeTime, PositiveTime
from pulsegate.pipeline.streams import Chunk, Event, Signal, SignalSpec
from pulsegate.pipeline.timing import report
from pulsegate.pipeline.timing.sample_clock import Placed, SampleClock, Timed
from pulsegate.pipeline.timing.tolerance import tolerance_for

Chunks = Iterator[tuple[str, Chunk]]

_COMMAND_INTERVAL = 0.06  # none of these devices acknowledges a command, so each is given time for it


class DeviceSource(Node):
    """Keeps a device connected and sending."""

    class Settings(Node.Settings):
        port: str
        """A serial port or 'ble:NAME', whichever the device has, or 'virtual' for its emulator."""
        delay: NonNegativeTime = 0.0
        """The known delay from the body to the quickest arrival. It is taken out of every event's time."""

    settings: Any
    on_crash = "restart"
    offline = "refuse"
    patience = 2.0  # a device that is silent for longer is started again

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        try:
            self._endpoint = self.endpoint()
        except DeviceError as error:
            raise SettingError("port", str(error)) from None

    def endpoint(self) -> Endpoint:
        raise NotImplementedError

    def start_commands(self) -> Sequence[bytes]:
        return ()

    def stop_commands(self) -> Sequence[bytes]:
        return ()

    def send(self, command: bytes) -> None:
        self.connection.link.write(command)

    def on_data(self, data: Data, now: float) -> Chunks:
        """`data.arrived` is in run time."""
        raise NotImplementedError

    def on_break(self) -> Chunks:
        """What comes next does not follow what came before."""
        raise NotImplementedError

    @property
    def link(self) -> str:
        return self._endpoint.name

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        self._listening = False  # until the run starts
        self._inbox = Inbox(self.context.wake, lambda data: self._listening)
        self.connection = self.connect(self._endpoint, self._inbox)
        self._run = RunOrigin()
        self._commands: deque[bytes] = deque()
        self._command_at = self._restart_at = -math.inf
        # A fault from before a crash stands until the device has shown that it is over.
        own = f"{self.context.name}: "
        self._faults = {name.removeprefix(own) for name in self.context.active_faults}
        self.skipped = 0
        self.wake_at = 0.0

    @staticmethod
    def connect(endpoint: Endpoint, inbox: Inbox) -> Connection:
        try:
            return endpoint.connect(inbox)
        except DeviceError as error:
            raise UserError(str(error)) from None

    def on_timer(self, now: float) -> Outputs:
        self._run.see(now, self.connection.link.now())
        if not self._listening:
            self._listening = True
            self._start(now)
            yield from self.fault("disconnected", False, now)
        for item in self._inbox.take():
            if isinstance(item, Data):
                yield from self.on_data(item._replace(arrived=item.arrived - self._run.origin), now)
                continue
            yield from self.on_break()
            if isinstance(item, Down):
                yield from self.fault("disconnected", True, now, f"{item.reason}. Waiting for it")
            else:
                self.log.info("%s is back", self.connection.link.name)
                yield from self.fault("disconnected", False, now)
                self._start(now)
        if now >= self._restart_at:
            if self.connection.is_up:
                advice = "the device sends nothing that makes sense. Check that it is on, and this node's settings"
                yield from self.fault("no data", True, now, advice)
            self._start(now)
        if self._commands and now >= self._command_at:
            self.send(self._commands.popleft())
            self._command_at = now + _COMMAND_INTERVAL
        self.wake_at = min(self._restart_at, self._command_at if self._commands else math.inf)

    def _start(self, now: float) -> None:
        self._commands = deque(self.start_commands())
        self._restart_at = now + self.patience + len(self._commands) * _COMMAND_INTERVAL

    def on_sense(self, now: float) -> Chunks:
        """Call it for whatever the device sends that makes sense."""
        self._restart_at = now + self.patience
        yield from self.fault("no data", False, now)
        yield from self.fault("garbage", False, now)

    def on_garbage(self, size: int, now: float) -> Chunks:
        self.skipped += size
        yield from self.fault("garbage", True, now)

    def fault(self, name: str, active: bool, now: float, advice: str = "") -> Chunks:
        if active != (name in self._faults):
            self._faults ^= {name}
            if active and advice:
                self.log.warning("%s", advice)
            # Named after the node, so that one source's recovery can't clear another's fault.
            yield "faults", Event("fault", now, now, {"name": f"{self.context.name}: {name}", "active": active})

    def close(self, now: float) -> Outputs:
        try:
            for command in self.stop_commands():
                self.send(command)
        finally:
            self._endpoint.disconnect(self.connection, self._inbox)
        return ()

    def status(self) -> Mapping[str, Any]:
        return {"skipped_bytes": self.skipped, "note": ", ".join(sorted(self._faults)) or None}


class SampleSource(DeviceSource):
    """A device that sends samples."""

    class Settings(DeviceSource.Settings):
        tolerance: PositiveTime | None = None
        """Hold stimulation while the samples' times are in doubt by more. By default 15 ms, scaled to the species."""
        species: str = "human"
        """Sets the default `tolerance`. By default, the graph's species."""

    outputs: Mapping[str, Port] = {"signal": SignalPort(), "faults": EventPort("faults"), "timing": report.TIMING}
    crystal = True  # paces the samples, so that their rate is steady

    def spec(self) -> SignalSpec:
        raise NotImplementedError

    def decoder(self) -> Decoder:
        raise NotImplementedError

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        return {"signal": self.spec()}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        spec = self.spec()
        self._rate, self._decoder, self._stamps = spec.rate, self.decoder(), DeviceStamps(spec.rate)
        settings = self.settings  # a lab's own source may have neither of these
        tolerance = getattr(settings, "tolerance", None) or tolerance_for(getattr(settings, "species", "human"))
        self._clock = SampleClock(spec.rate, tolerance, self.crystal, device=True)
        self._now = 0.0
        self._wrong_rate: str | None = None
        self.patience += spec.block
        super().open(inputs)

    def on_timer(self, now: float) -> Outputs:
        self._now = now
        yield from super().on_timer(now)
        if self._clock.is_waiting:
            yield from self._signals(self._clock.poll(now))
        yield from self._reports(report.set_doubt(self, self._wrong_rate or self._clock.doubt(now), now))
        self.measured_block = self._clock.habits.block
        if (poll := report.next_poll(self._clock, now)) is not None:
            self.wake_at = min(poll, math.inf if self.wake_at is None else self.wake_at)

    def on_data(self, data: Data, now: float) -> Chunks:
        for item in joined(self._decoder.feed(data.data)):
            if isinstance(item, Samples):
                yield from self.on_sense(now)
                yield from self._signals(self._clock.place(item.data, self._stamps.spread(item), data.arrived))
            else:
                yield from self.on_gap()
                if item.size:  # none if the device's own count shows a loss
                    yield from self.on_garbage(item.size, now)
        if self._clock.rate:
            wrong = report.wrong_rate(self._clock, self._rate)
            if bool(wrong) != bool(self._wrong_rate):
                rates = f"{wrong or 0:g} Hz, not {FREQUENCY.show(self._rate)}"
                self._wrong_rate = f"samples come at {rates}. Check the settings" if wrong else None
            yield from self.fault("wrong rate", bool(wrong), now, self._wrong_rate or "")

    def on_break(self) -> Chunks:
        self._decoder = self.decoder()
        return iter([*self.on_gap(), *self._signals(self._clock.mark_gap(new_sender=True))])

    def on_gap(self) -> Chunks:
        """Samples are missing here."""
        return self._signals(self._clock.mark_gap())

    def _signals(self, placed: Placed) -> Chunks:
        for block in placed:
            if isinstance(block, Timed):
                yield "signal", self.scaled(Signal(block.data, block.times))
                yield from self._reports(self._stamps.keep(block, self._now))
        yield from self._reports(report.marks(placed, self._now))

    def _reports(self, events: report.Events) -> Chunks:
        return (pair for pair in events if "timing" in self.outputs)  # a lab's own source may list its outputs

    def scaled(self, signal: Signal) -> Signal:
        return signal

    def close(self, now: float) -> Outputs:
        self._now = now
        last = [*self._signals(self._clock.flush()), *self._reports(self._stamps.flush(now))]
        return [*super().close(now), *last]

    def status(self) -> Mapping[str, Any]:
        return {**report.measurements(self._clock), **super().status()}
