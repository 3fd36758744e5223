"""Wires the emulator of a DS8R to that of the device that triggers it."""

from collections.abc import Reversible
from itertools import takewhile

from pulsegate.hardware.devices.ds8r.emulator import Ds8rEmulator
from pulsegate.hardware.harness import Harness, Pulse
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.connection import Endpoint, Inbox
from pulsegate.hardware.kit.direct import DirectHarness


def _edges(pulses: Reversible[Pulse], shift: float, after: float, until: float) -> list[float]:
    times = takewhile(lambda time: time > after, (pulse.time + shift for pulse in reversed(pulses)))
    return sorted(time for time in times if time <= until)


def wire_benches(ds8r: Bench, endpoint: Endpoint) -> None:
    """`endpoint` is the triggering device's, which holds it open."""
    connection = endpoint.connect(inbox := Inbox(lambda: None))
    endpoint.disconnect(connection, inbox)
    trigger = connection.bench
    assert trigger

    def edges(after: float, until: float) -> list[float]:
        with trigger.turn:
            return _edges(trigger.emulator.output.until(trigger.now()), trigger.started - ds8r.started, after, until)

    assert isinstance(ds8r.emulator, Ds8rEmulator)
    ds8r.emulator.edges = edges


class Ds8rHarness(DirectHarness):
    """Its cable is the DS8R's own. The clock is the trigger's, which that device may move by itself."""

    def __init__(self, emulator: Ds8rEmulator, trigger: Harness) -> None:
        super().__init__(emulator)
        self._trigger = trigger
        emulator.edges = lambda after, until: _edges(trigger.pulses(), 0.0, after, until)

    @property
    def now(self) -> float:
        return self._trigger.now

    @now.setter
    def now(self, time: float) -> None:
        self._trigger.advance(max(time, self._trigger.now))

    def close(self) -> None:
        self._trigger.close()
