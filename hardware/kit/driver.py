"""What the drivers of all these stimulators share. None of the devices acknowledges a command or watches its host."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable

from pulsegate.hardware.device import Device, Fault, Report
from pulsegate.hardware.harness import Harness
from pulsegate.hardware.kit.connection import Data, Down, Endpoint, Inbox
from pulsegate.hardware.kit.direct import DirectHarness
from pulsegate.hardware.stimulus import Stimulus


class Unplayable(Exception):
    """The device can't play a train. The message says what it can."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Unplayable(otherwise)


def require_plain(stimulus: Stimulus) -> None:
    require(not (stimulus.ramp_up or stimulus.ramp_down), "this device has no ramps. Remove them")
    require(
        not (stimulus.period_range or stimulus.width_range),
        "this device can't be held to random periods or widths. Remove 'random'",
    )
    require(stimulus.electrodes in ((), (0,), (0, 1, 2)), "this device has one output. Remove 'electrodes'")


def steps(value: float, step: float) -> int:
    """Rounded down, so that a device never gives more than was checked."""
    return math.floor(value / step + 1e-6)


class Driver(Device):
    stop_command = b""  # a device that has one goes on without its host
    pace = 0.0  # the device may miss a command that follows another sooner

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self.real, self.link = endpoint.real, endpoint.name
        self.runs_on_alone |= bool(self.stop_command)
        if self.real and self.runs_on_alone:
            self.rescue = self._stop_afresh
        self._reports: list[Report] = []

    @abstractmethod
    def plan(self, stimulus: Stimulus) -> object:
        """How the device would play this. Raises Unplayable."""

    def objection(self, stimulus: Stimulus) -> str | None:
        try:
            self.plan(stimulus)
        except Unplayable as why:
            return str(why)
        return None

    def harness(self) -> Harness:
        harness = DirectHarness(self._endpoint.emulator())
        self._endpoint = Endpoint(f"harness {id(harness)}", harness, self._endpoint.emulator)
        return harness

    def open(self, wake: Callable[[], None]) -> None:
        self._inbox = Inbox(wake, self._wants)
        self.connection = self._endpoint.connect(self._inbox)
        self._silence()  # whatever ran before may have left it on

    def arm(self, now: float) -> None:
        if not self.connection.is_up:
            self._reports.append(Fault(f"{self.connection.link.name} is not connected"))

    def poll(self, now: float) -> list[Report]:
        for item in self._inbox.take():
            if isinstance(item, Data):
                self._on_data(item, now)
            elif isinstance(item, Down):
                running = self._abandon(item.reason, now)
                warning = ". It may still be stimulating: switch it off by hand" if running else ""
                self._reports.append(Fault(item.reason + warning))
            else:
                self._silence()
        self._advance(now)
        reports, self._reports = self._reports, []
        return reports

    def close(self) -> None:
        try:
            self._silence()
            if self.pace:
                time.sleep(self.pace)
                self._silence()
        finally:
            self._endpoint.disconnect(self.connection, self._inbox)

    def _stop_afresh(self) -> None:
        self.open(lambda: None)
        self.close()

    def _silence(self) -> None:
        if self.stop_command:
            self.connection.link.write(self.stop_command)

    def _wants(self, data: Data) -> bool:
        return False

    def _on_data(self, data: Data, now: float) -> None:
        pass

    @abstractmethod
    def _advance(self, now: float) -> None:
        """Do what is due."""

    @abstractmethod
    def _abandon(self, reason: str, now: float) -> bool:
        """End every train's record, since the link is lost. Returns whether the device may be left running."""
