"""The conversation with one Arduino, which its source and its stimulator share: the greeting, the clock, the state."""

import math
import secrets
import threading
from collections import deque
from collections.abc import Callable

from pulsegate.hardware.board.frames import Deframer
from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.codec import TICKS_A_SECOND, Edges, Kind, Progress, Sampling, Status
from pulsegate.hardware.devices.arduino.emulator import ArduinoEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Data, Down, Endpoint, Inbox, SerialWire, Up
from pulsegate.hardware.links.clock import ClockFit
from pulsegate.hardware.links.shared import Shared

SILENCE_SECONDS = 0.5
PATIENCE_SECONDS = 6.0  # for the first word; a bootloader takes up to 2 s of it

# An Uno's processor runs on a ceramic resonator, which may be 0.5 % off and wanders as it warms.
_MOST_DRIFT, _FIT_SECONDS = 0.03, 12.0
_LEARNING_SECONDS = 1.2  # of the clock, before it is used
_PING_SECONDS = 0.02
_STALE_SECONDS = 0.05  # what comes sooner after the first word may have waited in the adapter since before the reset
_RETRY_SECONDS = 0.25
_FRAMING_BYTES = 7
_REMEMBERED_COMMANDS = 256
_REMEDY = "Upload the firmware (`pulsegate firmware --board arduino FOLDER` writes it)"


class Session(Inbox):
    """It hears the link on the link's own thread. Hold `lock` to read it.

    Opening the port resets the board, and its bootloader would take what is sent next for a program. So nothing is
    sent until the firmware has spoken.
    """

    status: Status  # the latest, with `number` and `time` made whole

    def __init__(self, endpoint: Endpoint) -> None:
        self.lock = threading.Condition()
        self.wakers: list[Callable[[], None]] = []  # called when there is news of the arming or of a train
        self.edges: deque[int] = deque(maxlen=4096)  # the sync pin's, for the stimulator to take
        self.restarts = 0
        self.down = ""  # why the link is
        self._endpoint, self._deframer = endpoint, Deframer()
        self._sampling = Sampling()
        self._other_version: object = None
        self._first_word_at, self._spoken = math.inf, False
        self._begin()
        with self.lock:  # which keeps the link's thread out until `connection` is set
            self.connection = endpoint.connect(self)

    def _begin(self) -> None:
        self._id, self._number = 1 + secrets.randbelow(2**16 - 1), 0
        self.clock = ClockFit(_MOST_DRIFT, _FIT_SECONDS)
        self.slots: dict[int, Status] = {}  # the latest word on each
        self._departures: dict[int, float] = {}
        self._edges_seen: int | None = None
        self._greeted = self.ready = False
        self._greeted_at = self._sampling_number = 0
        self.heard_at = self._sent_at = -math.inf

    def wait_until_ready(self) -> None:
        name = self.connection.link.name
        self.wait(lambda: self._greeted or self._other_version, PATIENCE_SECONDS)
        if self._other_version:
            raise DeviceError(f"the Arduino on {name} has the firmware of another version of pulsegate. {_REMEDY}")
        if not (self._greeted and self.wait(lambda: self.ready, PATIENCE_SECONDS)):
            raise DeviceError(f"nothing on {name} answers as pulsegate's Arduino. {_REMEDY}, or check the port")

    def wait(self, done: Callable[[], object], patience: float) -> bool:
        with self.lock:
            return self.connection.link.wait(self.lock, done, patience)

    def close(self) -> None:
        self.send(Kind.STOP)
        self.sample(Sampling())
        self._endpoint.disconnect(self.connection, self)

    def now(self) -> float:
        return self.connection.link.now()

    def to_host(self, time: int) -> float:
        """Of ticks, whether they have wrapped or not."""
        return self.clock.to_host(codec.nearest(time, self.status.time) / TICKS_A_SECOND)

    def to_ticks(self, host_time: float) -> int:
        return codec.ticks(self.clock.to_device(host_time))

    def send(self, kind: Kind, *fields: int) -> int:
        """Returns the command's number."""
        with self.lock:
            self._number += 1
            if self._spoken:
                link, frame = self.connection.link, codec.encode_command(kind, self._number, *fields)
                self._sent_at = link.now()
                self._departures[self._number] = self._sent_at + len(frame) * link.byte_time
                self._departures.pop(self._number - _REMEMBERED_COMMANDS, None)
                link.write(frame)
            return self._number

    def sample(self, sampling: Sampling) -> None:
        """It is asked for again after a reset."""
        with self.lock:
            self._sampling = sampling
            self._sampling_number = self.send(Kind.SAMPLE, *sampling)

    def put(self, item: Data | Down | Up) -> None:
        with self.lock:
            if isinstance(item, Data):
                news = [self._hear(body, item.arrived) for body in self._deframer.feed(item.data)]
            else:
                self.down = item.reason if isinstance(item, Down) else ""
                self._first_word_at, self._spoken = math.inf, False
                news = [True]
            self.lock.notify_all()
            wakers = self.wakers[:] if any(news) else []
        for wake in wakers:
            wake()

    def _hear(self, body: bytes, arrived: float) -> bool:
        """Returns whether it is news."""
        try:
            message = None if body[0] == Kind.SAMPLES else codec.decode_message(body)
        except codec.OtherVersion as error:
            self._other_version, message = error, None
        if isinstance(message, Edges) and self._greeted:
            self._take_edges(message)
        if not isinstance(message, Status):
            return False
        self._first_word_at = min(self._first_word_at, arrived)
        self._spoken = arrived >= self._first_word_at + _STALE_SECONDS
        if message.session == self._id:
            return self._take_status(message, arrived - (len(body) + _FRAMING_BYTES) * self.connection.link.byte_time)
        if restarted := self._greeted:
            self.restarts += 1
            self._begin()
        elif self.now() > self._sent_at + _RETRY_SECONDS:
            self.send(Kind.HELLO, self._id)
        return restarted

    def _take_edges(self, edges: Edges) -> None:
        times = [codec.nearest(time, self.status.time) for time in edges.times]
        lost = 0 if self._edges_seen is None else (edges.before - self._edges_seen) % 2**16
        self.edges += times[:1] * lost + times  # those of a lost frame still count
        self._edges_seen = edges.before + len(times)

    def _take_status(self, status: Status, began_arriving: float) -> bool:
        before = self.status if self._greeted else status
        # A whole turn of its clock may pass unseen while the computer sleeps. The fit takes that for a jump.
        time = before.time + (status.time - before.time) % codec.WRAP
        number = self._number - (self._number - status.number) % 2**16
        status = self.status = status._replace(time=time, number=number)
        self.heard_at = began_arriving
        if not self._greeted:
            self._greeted, self._greeted_at = True, time
        self.clock.arrived(time / TICKS_A_SECOND, began_arriving)
        if (departure := self._departures.pop(number, None)) is not None:
            self.clock.departed(departure, time / TICKS_A_SECOND)
        self.ready = time - self._greeted_at >= codec.ticks(_LEARNING_SECONDS)
        if status.inputs != self._sampling.inputs and number >= self._sampling_number and self._may_ping:
            self.sample(self._sampling)
        elif self._may_ping:
            self.send(Kind.PING)
        last = self.slots[status.slot].progress if status.slot in self.slots else Progress()
        self.slots[status.slot] = status
        return (before.armed, before.trips, last[:2]) != (status.armed, status.trips, status.progress[:2])

    @property
    def _may_ping(self) -> bool:
        return self.now() >= self._sent_at + _PING_SECONDS


def arduino_endpoint(port: str) -> Endpoint:
    return Endpoint(port, SerialWire(codec.BAUD), ArduinoEmulator, "arduino")


def join(endpoint: Endpoint) -> Session:
    """Returns once the board's clock is known. Raises DeviceError."""
    _ENDPOINTS[endpoint.name] = endpoint
    session = _SESSIONS.acquire(endpoint.name)
    try:
        session.wait_until_ready()
    except BaseException:
        leave(endpoint)
        raise
    return session


def leave(endpoint: Endpoint) -> None:
    _SESSIONS.release(endpoint.name)


_ENDPOINTS: dict[str, Endpoint] = {}
_SESSIONS = Shared(lambda name: Session(_ENDPOINTS[name]))
