"""Triggers a commercial stimulator, which then plays whatever is set on its own panel."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Literal, cast

import numpy as np

from pulsegate.hardware.device import Fault
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.driver import require, require_plain
from pulsegate.hardware.kit.host_timed import HostTimedDevice, Plan
from pulsegate.hardware.links.serial_link import SerialLink
from pulsegate.hardware.stimulus import Stimulus

_SHORTEST_INTERVAL = 0.02  # between pulses that the host triggers one by one


class TriggerDevice(HostTimedDevice):
    """Sends a message. `plays` is what one trigger sets off; if that is one pulse, a train is a row of triggers."""

    def __init__(self, endpoint: Endpoint, plays: Stimulus, message: bytes = b"") -> None:
        super().__init__(endpoint)
        self._plays, self._message = plays, message
        self._shortest_interval = _SHORTEST_INTERVAL

    def plan(self, stimulus: Stimulus) -> Plan:
        plays = self._plays
        require_plain(replace(stimulus, ramp_up=0.0, ramp_down=0.0, electrodes=()))
        each_pulse = len(plays.pulses.onsets) == 1
        count = len(stimulus.pulses.onsets)
        if each_pulse:
            levels = stimulus.pulses.levels
            same = _same(stimulus, plays, 1) and bool(np.all(levels == levels[0]))
            fastest = f"the host triggers single pulses at {1 / self._shortest_interval:g} Hz at most"
            require(count == 1 or stimulus.shortest_interval >= self._shortest_interval - 1e-9, fastest)
        else:
            same = count == len(plays.pulses.onsets) and _same(stimulus, plays, count)
        require(same, "a trigger can't change what the stimulator plays. Write the same here as in its options.plays")
        return Plan(stimulus, self._message, stimulus.length(), each_pulse=each_pulse)


def _same(one: Stimulus, other: Stimulus, count: int) -> bool:
    pairs = zip(one.phases(count), other.phases(count), strict=True)
    alike = all(a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs)
    return alike and (one.unit, one.electrodes) == (other.unit, other.electrodes)


class LineTriggerDevice(TriggerDevice):
    """The line rests asserted and is released to trigger, because opening a port asserts it whatever is asked."""

    def __init__(self, endpoint: Endpoint, plays: Stimulus, line: Literal["dtr", "rts"], width: float) -> None:
        super().__init__(endpoint, plays)
        self._line, self._width = line, width
        self._shortest_interval = max(_SHORTEST_INTERVAL, 2 * width)
        self._rest_at: float | None = None

    def open(self, wake: Callable[[], None]) -> None:
        if sys.platform == "win32":
            raise DeviceError("Windows releases DTR and RTS when a port closes, which would trigger. Use 'by: byte'")
        super().open(wake)
        try:
            self._set(True)  # a port without the line must fail now, and not at the first train
        except DeviceError:
            self._endpoint.disconnect(self.connection, self._inbox)
            raise

    def next_poll(self) -> float | None:
        return min((time for time in (super().next_poll(), self._rest_at) if time is not None), default=None)

    def _silence(self) -> None:
        if self.real:
            _keep_lines_on_closing(self._endpoint.port)
        with suppress(DeviceError):
            self._set(True)
        self._rest_at = None

    def _start(self, plan: Plan, now: float) -> None:
        if self._rest_at is not None:
            raise DeviceError("the last trigger has not ended yet. Shorten options.width")
        self._set(False)
        self._rest_at = now + self._width

    def _advance(self, now: float) -> None:
        if self._rest_at is not None and now >= self._rest_at:
            self._rest_at = None
            try:
                self._set(True)
            except DeviceError as error:
                self._reports.append(Fault(str(error)))
        super()._advance(now)

    def _set(self, asserted: bool) -> None:
        lines = self.connection.bench or cast(SerialLink, self.connection.link)
        lines.set_lines(**{self._line: asserted})


def _keep_lines_on_closing(port: str) -> None:
    """Otherwise the system releases both when the process ends or dies, which would be a trigger."""
    import termios

    with suppress(OSError, termios.error):  # it is unplugged, and this is done again when it is back
        handle = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            attributes = termios.tcgetattr(handle)
            attributes[2] &= ~termios.HUPCL
            termios.tcsetattr(handle, termios.TCSANOW, attributes)
        finally:
            os.close(handle)
