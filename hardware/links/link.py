"""What every link offers to a device's codec."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from pulsegate.hardware.errors import Unconfirmed

TICK_SECONDS = 0.02
RECONNECT_SECONDS = 0.25


class Listener(Protocol):
    """Called on the link's own thread, one call at a time."""

    def on_data(self, data: bytes, arrived: float, channel: str) -> None:
        """`channel` is the UUID of a BLE characteristic, in lower case, and empty on a serial link."""

    def on_down(self, reason: str) -> None:
        """The link is lost, and tries to come back until it is closed."""

    def on_up(self) -> None:
        """It has come back. The device may have restarted, and the next byte may be in mid-frame."""

    def on_tick(self) -> None:
        """At least every few TICK_SECONDS, whether the link is up or not."""


class Link(ABC):
    """Making one touches no hardware."""

    name: str
    capacity: float  # bytes a second that it can be relied on to carry from the device
    latency: float  # the usual time that a short message takes one way
    byte_time = 0.0  # what each byte adds to that at the very least
    failure: str | None = None  # why a write has failed, until `confirm` has said so

    @abstractmethod
    def open(self, listener: Listener) -> None:
        """Returns once connected. Raises DeviceError, with the remedy, if that fails."""

    @abstractmethod
    def write(self, data: bytes, channel: str = "") -> None:
        """From any thread. What can't be sent at once is dropped, never kept for after a reconnection.

        A link that knows of the loss sets `failure`.
        """

    def confirm(self) -> None:
        """Raise Unconfirmed unless all that was written since the last call has gone out."""
        failure, self.failure = self.failure, None
        if failure:
            raise Unconfirmed(failure)

    @abstractmethod
    def close(self) -> None: ...

    # A link to a device on a virtual clock replaces these two.

    def now(self) -> float:
        """The host's clock, on which arrivals are stamped."""
        return time.perf_counter()

    def wait(self, changed: threading.Condition, done: Callable[[], object], patience: float) -> bool:
        """As `changed.wait_for`."""
        return bool(changed.wait_for(done, patience))
