"""From a graph's `port` to an open link, which the source and the stimulator of one device share."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.hardware.links.link import Link
from pulsegate.hardware.links.serial_link import SerialLink
from pulsegate.hardware.links.shared import Shared
from pulsegate.hardware.links.usb import check_usb_name

VIRTUAL = "virtual"


class Wire(Protocol):
    """A kind of link, with its settings."""

    def check(self, port: str) -> None:
        """Raise DeviceError if the port is of another kind."""

    def link(self, port: str, bench: Bench | None) -> Link: ...


@dataclass(frozen=True)
class SerialWire:
    baud: int
    startup: float | None = field(default=None, kw_only=True, compare=False)  # as SerialLink's

    def check(self, port: str) -> None:
        if not port.strip() or not port.isprintable() or port.lower().startswith(("ble:", "lsl:")):
            raise DeviceError(f"this device needs a serial port, as in /dev/ttyUSB0 or COM3, or '{VIRTUAL}'")
        check_usb_name(port)

    def link(self, port: str, bench: Bench | None) -> Link:
        if bench:
            return bench.serial_link(self.baud)
        # Linux asserts both lines on opening whatever is asked, and some boards send nothing without DTR.
        link = SerialLink(port, self.baud, dtr=True, rts=True)
        link.startup = self.startup
        return link


@dataclass(frozen=True)
class BleWire:
    notify: tuple[str, ...]
    write: str = ""

    def check(self, port: str) -> None:
        if not (port.startswith("ble:") and port[4:].strip() and port.isprintable()):
            raise DeviceError(f"this device needs 'ble:' and its name or address, or '{VIRTUAL}'")

    def link(self, port: str, bench: Bench | None) -> Link:
        from pulsegate.hardware.links.ble_link import BleLink

        class MessageLink(BleLink):
            def write(self, data: bytes, channel: str = "", whole: bool = True) -> None:
                """These devices take each write for a message, so none may be cut."""
                super().write(data, channel, whole)

        return MessageLink((bench.ble_port if bench else port)[4:].strip(), self.notify, self.write)


class Data(NamedTuple):
    data: bytes
    arrived: float
    channel: str


class Down(NamedTuple):
    reason: str


class Up(NamedTuple):
    pass


class Inbox:
    """Carries what happens on a link from the link's thread to a node's."""

    def __init__(self, wake: Callable[[], None], wants: Callable[[Data], bool] = lambda data: False) -> None:
        self._wake, self._wants = wake, wants
        self._items: deque[Data | Down | Up] = deque()

    def put(self, item: Data | Down | Up) -> None:
        if not isinstance(item, Data) or self._wants(item):
            self._items.append(item)
            self._wake()

    def take(self) -> Iterator[Data | Down | Up]:
        for _ in range(len(self._items)):
            yield self._items.popleft()


class Connection:
    def __init__(self, port: str, wire: Wire, emulator: Callable[[], Emulator]) -> None:
        self.wire, self.is_up = wire, True
        self._inboxes: tuple[Inbox, ...] = ()
        self._changing = threading.Lock()
        with ExitStack() as parts:
            self.bench = parts.enter_context(Bench(emulator())) if port == VIRTUAL else None
            self.link = wire.link(port, self.bench)
            self.link.open(self)
            parts.callback(self.link.close)
            self._parts = parts.pop_all()

    def listen(self, inbox: Inbox) -> None:
        with self._changing:
            self._inboxes += (inbox,)
            if not self.is_up:
                inbox.put(Down(f"{self.link.name} is not connected"))

    def ignore(self, inbox: Inbox) -> None:
        with self._changing:
            self._inboxes = tuple(other for other in self._inboxes if other is not inbox)

    def close(self) -> None:
        self._parts.close()

    def on_data(self, data: bytes, arrived: float, channel: str) -> None:
        self._tell(Data(data, arrived, channel))

    def on_down(self, reason: str) -> None:
        with self._changing:
            self.is_up = False
            self._tell(Down(reason))

    def on_up(self) -> None:
        with self._changing:
            self.is_up = True
            self._tell(Up())

    def on_tick(self) -> None:
        pass

    def _tell(self, item: Data | Down | Up) -> None:
        for inbox in self._inboxes:
            inbox.put(item)


class Endpoint:
    """Where a device is. Making one touches no hardware. Those of one `family` share its emulator."""

    def __init__(self, port: str, wire: Wire, emulator: Callable[[], Emulator], family: str = "") -> None:
        self.real = port != VIRTUAL
        if self.real:
            wire.check(port)
        self.port, self.wire, self.emulator = port, wire, emulator
        self.name = port if self.real else f"{VIRTUAL}:{family or id(self)}"

    def connect(self, inbox: Inbox) -> Connection:
        _ENDPOINTS[self.name] = self
        connection = _CONNECTIONS.acquire(self.name)
        if connection.wire != self.wire:
            _CONNECTIONS.release(self.name)
            raise DeviceError(f"another node uses {self.port} at another baud rate, or as another device. Match them")
        connection.listen(inbox)
        return connection

    def disconnect(self, connection: Connection, inbox: Inbox) -> None:
        connection.ignore(inbox)
        _CONNECTIONS.release(self.name)


def _open(name: str) -> Connection:
    endpoint = _ENDPOINTS[name]
    return Connection(endpoint.port, endpoint.wire, endpoint.emulator)


_ENDPOINTS: dict[str, Endpoint] = {}
_CONNECTIONS = Shared(_open)
