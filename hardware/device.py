"""What the stimulator node needs of any device. Times are the host's; a device maps them to its own clock."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.harness import Harness
from pulsegate.hardware.options import DeviceOptions
from pulsegate.hardware.stimulus import Stimulus

WATCHDOG_SECONDS = 0.2  # a device that hears nothing from its host for this long ends all stimulation


@dataclass(frozen=True)
class Started:
    id: str
    onset: float
    stimulus: Stimulus  # as the device really plays it


@dataclass(frozen=True)
class Ended:
    """Every scheduled train ends with exactly one of these. `pulses` is zero if it never started.

    It is more than the train has if the device was not stopped in time.
    """

    id: str
    time: float
    pulses: int
    reason: str = ""  # empty if it ran to its end
    at_most: bool = False  # the truth is unknown, and `pulses` is the most that may have been played


@dataclass(frozen=True)
class Fault:
    """The device has stopped by itself, and must be armed again."""

    reason: str


@dataclass(frozen=True)
class Measured:
    """What the device itself measured or counted of a train. It may come after the train's `Ended`."""

    id: str
    values: Mapping[str, float | list[float]]  # each name ends with its unit, as in `phases_mA`


Report = Started | Ended | Fault | Measured


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """Those of the graph's limits that a device can hold by itself, in SI units. None is no limit."""

    amplitude: float | None = None
    pulse_width: float | None = None
    frequency: float | None = None
    train_length: float | None = None
    charge_per_phase: float | None = None
    allow_unbalanced: bool = False


class Device(ABC):
    """Making one touches no hardware, because `check` does it too."""

    class Options(DeviceOptions):
        pass

    real = True  # can put current into tissue: needs written limits, and is armed by the operator alone
    port = ""
    link: str | None = None  # names its connection, which a source of the same name then shares
    runs_on_alone = False  # has no timeout of its own, so it goes on stimulating without its host
    # For such a device: connects afresh and stops it, after the node's process has died.
    rescue: Callable[[], None] | None = None
    to_confirm: str | None = None  # after `open`: what the operator must see on the device before the first arming
    lead = 0.0  # a train must be scheduled at least this long before its onset
    # In a live run, the run's time afresh. The `now` of a call is already old when a command has gone out.
    clock: Callable[[], float] | None = None

    def __init__(self, port: str = "", options: Any = None) -> None:
        """As the graph gives them; `port` is empty if it gives none. Raise DeviceError for a port that is wrong."""
        self.port, self.options = port, options

    @property
    def output_name(self) -> str | None:
        """Two stimulators with the same one would drive the same electrodes."""
        return self.link or (self.port if self.real else None) or None

    def most_pulses(self, stimulus: Stimulus, lost: float, silenced: float) -> int:
        """The most that a train may have given if the driver died. It is asked in another process, and not opened.

        By `lost` the driver was dead, and by `silenced` the device was stopped. Both count from the train's onset.
        """
        until = (silenced if self.runs_on_alone else lost) + self.lead + WATCHDOG_SECONDS
        whole = len(stimulus.pulses.onsets)
        if until >= 0 and not self.can_cut(stimulus):
            return whole
        begun = stimulus.begun_by(until)
        return min(begun + -begun % stimulus.burst_pulses, whole)

    def slept(self, seconds: float) -> None:  # noqa: B027
        """The computer was suspended, and the run's clock has missed this long, in which the device went on."""

    def can_cut(self, stimulus: Stimulus) -> bool:
        """Whether `cancel` ends this train once it has begun."""
        return True

    def harness(self) -> Harness:
        """For `check_device`, before `open`: from now on, talk to an emulator on a virtual clock."""
        raise DeviceError(f"{type(self).__name__} has no emulator to be checked against. Give it a harness()")

    def objection(self, stimulus: Stimulus) -> str | None:
        """Why the device can't play this, or None if it can."""
        return None

    def open(self, wake: Callable[[], None]) -> None:  # noqa: B027
        """Connect, with the output off. `wake` may be called from any thread to have `poll` called.

        Raises DeviceError if the device can't be reached.
        """

    def limit(self, bounds: Bounds) -> None:  # noqa: B027
        """Called after `open`, and again whenever the limits are tightened."""

    def arm(self, now: float) -> None:  # noqa: B027
        """Allow output. A device that then turns out not to be armed reports a Fault."""

    def disarm(self, now: float) -> None:  # noqa: B027
        """Forbid output. Every train has been cancelled before this is called."""

    @abstractmethod
    def schedule(self, id: str, stimulus: Stimulus, onset: float, now: float) -> None: ...

    @abstractmethod
    def cancel(self, id: str, reason: str, now: float) -> None:
        """Drop the train, or end it after the pulse that is under way, so that its charge stays balanced."""

    @abstractmethod
    def poll(self, now: float) -> list[Report]:
        """What has happened since the last call. It also tells the device that its host is alive."""

    @abstractmethod
    def next_poll(self) -> float | None:
        """When `poll` must be called next."""

    def finish(self) -> None:  # noqa: B027
        """After the last `disarm`: wait, briefly, until `poll` can tell how every train has ended."""

    def close(self) -> None:  # noqa: B027
        """Disconnect."""


class DeviceMaker(DeviceOptions):
    """Options that choose and make their device. A graph may name such a class in the place of a Device."""

    def make(self, port: str) -> Device:
        """Touches no hardware. Raises DeviceError for a port that can't be right."""
        raise NotImplementedError
