"""Joins a driver straight to its emulator, on a virtual clock: no port, no thread and no delay."""

import threading
from collections.abc import Callable

from pulsegate.hardware.harness import Harness, Pulse
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.hardware.links.link import Link, Listener

_STEP_SECONDS = 0.001


class DirectHarness(Harness):
    """It is also the `Wire` of the driver's endpoint."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, self.plugged, self.stalled = emulator, True, False
        self.listener: Listener | None = None

    def check(self, port: str) -> None:
        pass

    def link(self, port: str, bench: Bench | None) -> Link:
        return _DirectLink(self)

    def advance(self, until: float) -> None:
        self.now = until
        for channel, data in self.emulator.advance(until):
            if self.plugged and self.listener:
                self.listener.on_data(data, until, channel)

    def pulses(self) -> list[Pulse]:
        return list(self.emulator.output.until(self.now))

    def set_stalled(self, stalled: bool) -> None:
        self.stalled = stalled

    def set_cable(self, plugged: bool) -> None:
        self.plugged = plugged
        if self.listener and plugged:
            self.listener.on_up()
        elif self.listener:
            self.listener.on_down("the emulator was unplugged")


class _DirectLink(Link):
    name, capacity, latency = "the emulator", float("inf"), 0.0

    def __init__(self, harness: DirectHarness) -> None:
        self._harness = harness

    def open(self, listener: Listener) -> None:
        self._harness.listener = listener

    def write(self, data: bytes, channel: str = "") -> None:
        self._harness.can_stall = True  # a driver that never writes has nothing to lose
        if self._harness.plugged and not self._harness.stalled:
            self._harness.emulator.receive(data, channel, self.now())
        else:
            self.failure = "the emulator takes no data"

    def set_lines(self, dtr: bool | None = None, rts: bool | None = None) -> None:
        if self._harness.plugged:
            self._harness.emulator.set_lines(dtr, rts, self.now())

    def close(self) -> None:
        self._harness.listener = None

    def now(self) -> float:
        return self._harness.now

    def wait(self, changed: threading.Condition, done: Callable[[], object], patience: float) -> bool:
        end = self.now() + patience
        while not done() and self.now() < end:
            self._harness.advance(self.now() + _STEP_SECONDS)
        return bool(done())
