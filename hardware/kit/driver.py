"""What the drivers of other makers' stimulators share. A write that fails is a fault, and is followed by stops."""

import math
import threading
import time
from abc import abstractmethod
from collections.abc import Callable

from pulsegate.hardware.device import Device, Fault, Report
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.harness import Harness
from pulsegate.hardware.kit.connection import Data, Down, Endpoint, Inbox
from pulsegate.hardware.kit.direct import DirectHarness
from pulsegate.hardware.stimulus import Stimulus

_RETRY_SECONDS = 0.02
_LAST_RETRIES = 10  # as the run ends
SWITCH_IT_OFF = "It may still be stimulating: switch it off by hand"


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


def earliest(*times: float | None) -> float | None:
    return min((time for time in times if time is not None), default=None)


class Driver(Device):
    """A subclass's `next_poll` must include this one's."""

    stop_command = b""  # a device that has one goes on without its host
    pace = 0.0  # the device may miss a command that follows another sooner

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self.real, self.link = endpoint.real, endpoint.name
        self.runs_on_alone |= bool(self.stop_command)
        if self.real and self.runs_on_alone:
            self.rescue = self._stop_afresh
        self._reports: list[Report] = []
        self._stop_owed = False  # since a write failed or the link was lost, no stop is known to have gone out
        self._retry_at: float | None = None
        self._now = 0.0  # of the last poll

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
        try:
            self._prepare()
            self._silence()  # whatever ran before may have left it on
            self.connection.link.confirm()
        except DeviceError:
            self._release()
            raise

    def arm(self, now: float) -> None:
        if not self.connection.is_up:
            self._reports.append(Fault(f"{self.connection.link.name} is not connected"))
        elif self._stop_owed:
            self._reports.append(Fault("the device has not taken its last stop"))

    def poll(self, now: float) -> list[Report]:
        self._now = now
        for item in self._inbox.take():
            if isinstance(item, Data):
                self._on_data(item, now)
            elif isinstance(item, Down):
                self._stop_owed, self._retry_at = True, None
                running = self._abandon(item.reason, now)
                self._reports.append(Fault(f"{item.reason}. {SWITCH_IT_OFF}" if running else item.reason))
            else:
                self._halt(now)
        if self._retry_at is not None and now >= self._retry_at:
            self._halt(now)
        self._advance(now)
        try:
            self.connection.link.confirm()  # of whatever a subclass or a source wrote straight to the link
        except DeviceError as error:
            self._fail(error, now)
        reports, self._reports = self._reports, []
        return reports

    def next_poll(self) -> float | None:
        return self._retry_at

    def finish(self) -> None:
        for _ in range(_LAST_RETRIES):
            if not self._stop_owed or self._halt(self._now):
                return
            pause = threading.Condition()
            with pause:
                self.connection.link.wait(pause, lambda: False, _RETRY_SECONDS)

    def close(self) -> None:
        try:
            self._halt(self._now)
            if self.pace:
                time.sleep(self.pace)
                self._halt(self._now)
        finally:
            self._release()

    def _prepare(self) -> None:
        """Once the link is open, and before the first stop."""

    def _release(self) -> None:
        self._endpoint.disconnect(self.connection, self._inbox)

    def _stop_afresh(self) -> None:
        self.open(lambda: None)
        self.close()

    def _fresh(self, now: float) -> float:
        return max(now, self.clock()) if self.clock else now

    def _write(self, data: bytes) -> None:
        """Raises Unconfirmed unless it has gone out."""
        self.connection.link.write(data)
        self.connection.link.confirm()

    def _silence(self) -> None:
        """Tell the device to end all output. May raise DeviceError."""
        if self.stop_command:
            self.connection.link.write(self.stop_command)

    def _halt(self, now: float) -> bool:
        """Send a stop, and return whether it has gone out. If not, `poll` repeats it until it has."""
        try:
            self._silence()
            self.connection.link.confirm()
        except DeviceError as error:
            self._fail(error, now)
            return False
        if not self.connection.is_up:  # it is sent again when the link is back
            return False
        self._stop_owed, self._retry_at = False, None
        self._on_halted(self._fresh(now))
        return True

    def _fail(self, error: DeviceError, now: float) -> None:
        self._retry_at = self._fresh(now) + _RETRY_SECONDS if self.connection.is_up else None
        if not self._stop_owed:
            self._stop_owed = True
            self._abandon(str(error), now)
            self._reports.append(Fault(f"{error}. {SWITCH_IT_OFF}" if self.runs_on_alone else str(error)))

    def _on_halted(self, now: float) -> None:
        """A stop had gone out by this time."""

    def _wants(self, data: Data) -> bool:
        return False

    def _on_data(self, data: Data, now: float) -> None:
        pass

    @abstractmethod
    def _advance(self, now: float) -> None:
        """Do what is due."""

    @abstractmethod
    def _abandon(self, reason: str, now: float) -> bool:
        """End every train, since the link is lost or a write has failed. Returns whether one may be left running.

        Its record must hold the most that it may give: at once, or in `_on_halted`.
        """
