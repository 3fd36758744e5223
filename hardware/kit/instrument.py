"""The base of a lab's own driver, for an instrument that the host starts and stops."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

from pulsegate.hardware.errors import DeviceError, Unconfirmed
from pulsegate.hardware.harness import Harness
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.connection import VIRTUAL, Endpoint, SerialWire
from pulsegate.hardware.kit.driver import Unplayable, require, require_plain
from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.hardware.kit.host_timed import HostTimedDevice, Plan, fitted_to_stop
from pulsegate.hardware.links.link import Link, Listener
from pulsegate.hardware.options import NoTimeoutOptions
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.pipeline.errors import explain

_LENGTH_SLACK = 0.02  # a train of so many pulses grows as its frequency is rounded down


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
    _emulated: Emulator | None = None
    _emulator_taken = False

    def __init__(self, port: str, options: Any) -> None:
        self.port, self.options = port, options
        if self.baud is None:  # nothing tells us where the lab's own calls lead, so it counts as real on any port
            super().__init__(Endpoint(f"{type(self).__name__} {port}".strip(), _NoWire(), self._new_emulator))
        else:
            if port == VIRTUAL:
                self._new_emulator()
            super().__init__(Endpoint(port, SerialWire(self.baud, startup=self.startup), self._new_emulator))
        self._connected = False

    @property
    def emulated(self) -> Any:
        """In `check_device`, the emulator, for `connect` to take in the place of a maker's library. Otherwise None."""
        self._emulator_taken = True
        return self._emulated

    def connect(self) -> None:
        """Reach the instrument through its maker's library, or set it up once its serial port is open.

        After a lost link or a failure it is called again, since the instrument may have been switched off.
        """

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
        require_plain(stimulus)
        require(
            not (stimulus.burst_period or stimulus.gap or stimulus.sync)
            and (stimulus.polarity, stimulus.ratio) == ("cathodic", 1),
            "this device gives plain pulses. Remove 'burst', 'gap', 'sync', 'polarity' and 'ratio'",
        )
        return stimulus

    def write(self, data: bytes) -> None:
        """To the serial port."""
        if self.baud is None:
            raise DeviceError("write() needs a serial port. Set the class's `baud`")
        if isinstance(data, str):
            raise DeviceError("write() takes bytes, not text. Add .encode()")
        self.connection.link.write(data)

    def plan(self, stimulus: Stimulus) -> Plan:
        driver = type(self).__name__
        # Not left to `playable`: a driver that replaced it would send volts as amperes.
        require(self.unit in ("A", "V"), f"{driver}.unit must be 'A' or 'V'. Convert in start()")
        require(stimulus.unit == self.unit, f"this device needs the amplitude in {self.unit}")
        require(stimulus.shape in self.shapes, f"this device gives only the shape {' or '.join(self.shapes)}")
        try:
            played = self.playable(stimulus)
        except Unplayable:
            raise
        except Exception as error:
            raise Unplayable(f"{driver}.playable() failed: {explain(error)}") from error
        require(isinstance(played, Stimulus), f"{driver}.playable() must return the train. Add a `return`")
        _require_no_more(played, stimulus)
        played, stop = fitted_to_stop(played, self.jitter)
        return Plan(played, b"", stop)

    def harness(self) -> Harness:
        self._emulated = emulated = self._new_emulator()
        self._endpoint.emulator = lambda: emulated
        return super().harness()

    def _prepare(self) -> None:
        self._call(self.connect)
        self._connected = True
        if self._emulated and self.baud is None and not self._emulator_taken:  # the test's trains would be real
            raise DeviceError(
                f"{type(self).__name__}.connect() must take `self.emulated` in the place of the maker's library."
                " For an instrument on a serial port, set `baud`"
            )

    def _let_go(self) -> None:
        connected, self._connected = self._connected, False
        if connected:
            self._call(self.disconnect)

    def _release(self) -> None:
        try:
            self._let_go()
        finally:
            super()._release()

    def _start(self, plan: Plan, now: float) -> None:
        try:
            self._call(self.start, plan.played)
        except DeviceError as error:  # a library that times out may have started it all the same
            raise Unconfirmed(str(error)) from error

    def _silence(self) -> None:
        if self._stop_owed and self.connection.is_up:  # its settings, or the library's handle, may be gone
            with suppress(DeviceError):
                self._call(self.stop)  # connecting may be slow
            with suppress(DeviceError):
                self._let_go()
            self._prepare()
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


def _require_no_more(played: Stimulus, asked: Stimulus) -> None:
    """The limits and the gate's window were checked against what was asked for."""
    for name in ("amplitude", "pulse_width", "frequency"):
        value, most = getattr(played, name), getattr(asked, name)
        require(value <= most * (1 + 1e-9), f"playable() raised the {name}. It may only round down")
        require(value > 0 or not most, f"the {name} is below this device's smallest step. Raise it")
    require(len(played.pulses.onsets) <= len(asked.pulses.onsets), "playable() added pulses. It may only round down")
    require(
        played.last_onset() <= max(asked.last_onset(), asked.duration or 0.0) * (1 + _LENGTH_SLACK),
        f"at this device's {played.frequency:g} Hz the train would last longer. Ask for a frequency that it has",
    )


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
        raise DeviceError(f"{self.name} has no serial port")

    def close(self) -> None:
        pass
