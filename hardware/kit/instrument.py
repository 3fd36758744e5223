"""The base of a lab's own driver, for an instrument that the host starts and stops."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from pulsegate.hardware.errors import DeviceError, Unconfirmed
from pulsegate.hardware.harness import Harness
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.connection import VIRTUAL, Endpoint, SerialWire
from pulsegate.hardware.kit.driver import require, require_plain
from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.hardware.kit.host_timed import HostTimedDevice, Plan, fitted_to_stop
from pulsegate.hardware.links.link import Link, Listener
from pulsegate.hardware.options import NoTimeoutOptions
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.pipeline.errors import explain


class Instrument(HostTimedDevice):
    """It gives evenly spaced pulses from `start` until `stop`. docs/own-device.md is its manual."""

    class Options(NoTimeoutOptions):
        pass

    runs_on_alone = True
    baud: ClassVar[int | None] = None  # of its serial port. Without one, `connect` reaches the instrument
    startup: ClassVar[float | None] = None  # how long it is deaf after its port opens, as a Nano is for 2 s
    unit: ClassVar[str] = "A"  # or "V"
    shapes: ClassVar[tuple[str, ...]] = ("biphasic",)
    emulator: ClassVar[type[Emulator] | None] = None
    emulated: Any = None  # in `check_device`, the emulator, for `connect` to take in the place of a maker's library

    def __init__(self, port: str, options: Any) -> None:
        self.port, self.options = port, options
        if self.baud is None:  # nothing tells us where the lab's own calls lead, so it counts as real on any port
            super().__init__(Endpoint(f"{type(self).__name__} {port}".strip(), _NoWire(), self._new_emulator))
        else:
            if port == VIRTUAL:
                self._new_emulator()
            super().__init__(Endpoint(port, SerialWire(self.baud, startup=self.startup), self._new_emulator))
        self._connected = False

    def connect(self) -> None:
        """Reach the instrument through its maker's library, or set it up once its serial port is open."""

    @abstractmethod
    def start(self, stimulus: Stimulus) -> None:
        """Set the instrument to this train and start it. Return within a few milliseconds."""

    @abstractmethod
    def stop(self) -> None:
        """End all output. It is also called when nothing runs."""

    def disconnect(self) -> None:
        """Undo `connect`."""

    def playable(self, stimulus: Stimulus) -> Stimulus:
        """The train as the instrument would give it, rounded down to its steps. Raise Unplayable if it can't."""
        require(stimulus.unit == self.unit, f"this device needs the amplitude in {self.unit}")
        require(stimulus.shape in self.shapes, f"this device gives only the shape {' or '.join(self.shapes)}")
        require_plain(stimulus)
        require(
            not (stimulus.burst_period or stimulus.gap or stimulus.sync)
            and (stimulus.polarity, stimulus.ratio) == ("cathodic", 1),
            "this device gives plain pulses. Remove 'burst', 'gap', 'sync', 'polarity' and 'ratio'",
        )
        return stimulus

    def write(self, data: bytes) -> None:
        """To the serial port."""
        self.connection.link.write(data)

    def plan(self, stimulus: Stimulus) -> Plan:
        played = self.playable(stimulus)
        # The limits were checked against what was asked for.
        for name in ("amplitude", "pulse_width", "frequency"):
            require(getattr(played, name) <= getattr(stimulus, name) * (1 + 1e-9), f"playable() raised the {name}")
        played, stop = fitted_to_stop(played, self.jitter)
        return Plan(played, b"", stop)

    def harness(self) -> Harness:
        self.emulated = emulated = self._new_emulator()
        self._endpoint.emulator = lambda: emulated
        return super().harness()

    def _prepare(self) -> None:
        self._call(self.connect)
        self._connected = True

    def _release(self) -> None:
        connected, self._connected = self._connected, False
        try:
            if connected:
                self._call(self.disconnect)
        finally:
            super()._release()

    def _start(self, plan: Plan, now: float) -> None:
        try:
            self._call(self.start, plan.played)
        except DeviceError as error:  # a library that times out may have started it all the same
            raise Unconfirmed(str(error)) from error

    def _silence(self) -> None:
        self._call(self.stop)

    def _call(self, method: Callable[..., None], *arguments: Stimulus) -> None:
        try:
            method(*arguments)
        except DeviceError:
            raise
        except Exception as error:
            raise DeviceError(f"{type(self).__name__}.{method.__name__}() failed: {explain(error)}") from error

    def _new_emulator(self) -> Emulator:
        if self.emulator is None:
            raise DeviceError(f"{type(self).__name__} has no emulator. Set its `emulator`, or name a real port")
        return self.emulator()


@dataclass(frozen=True)
class _NoWire:
    def check(self, port: str) -> None:
        pass

    def link(self, port: str, bench: Bench | None) -> Link:
        return _NoLink(port)


class _NoLink(Link):
    def __init__(self, name: str) -> None:
        self.name = name

    def open(self, listener: Listener) -> None:
        pass

    def write(self, data: bytes, channel: str = "") -> None:
        raise DeviceError("write() needs a serial port. Set the class's `baud`")

    def close(self) -> None:
        pass
