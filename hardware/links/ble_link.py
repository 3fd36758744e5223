"""Bluetooth Low Energy, through bleak, on a thread of its own."""

import asyncio
import os
import re
import socket
import sys
import threading
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakError
from bleak.uuids import normalize_uuid_str

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.link import RECONNECT_SECONDS, TICK_SECONDS, Link, Listener

NORDIC_UART_SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
NORDIC_UART_WRITE = "6e400002-b5a3-f393-e0a9-e50e24dcca9e"
NORDIC_UART_NOTIFY = "6e400003-b5a3-f393-e0a9-e50e24dcca9e"

_RIVAL_SECONDS = 0.5  # the scan goes on this long after a match, in case the name fits another device too
_STALE_WRITE_SECONDS = 0.25
_FAILURES = (BleakError, OSError, EOFError)
_NEEDS_PAIRING = re.compile(r"insufficient (authentication|encryption)|not paired", re.IGNORECASE)  # by each system
_EVERY_DEVICES_SERVICES = ["1800", "1801"]
_PAIRING_SECONDS = 30.0  # the system may ask the user


@dataclass
class Radio:
    """bleak's backends. None is the operating system's."""

    client: Any = None
    scanner: Any = None
    adapter: Any = None


RADIO = Radio()  # virtual_ble.py puts its own in here


@dataclass(frozen=True)
class Sighting:
    name: str
    address: str
    rssi: int
    services: tuple[str, ...]
    connected: bool = False  # to this computer, so it does not advertise, and has no `rssi`


class _Unpaired(DeviceError):
    """Trying again won't help."""


def _no_radio(error: Exception) -> DeviceError:
    detail = error.args[0] if isinstance(error, BleakError) and error.args else "its service is not running"
    return DeviceError(
        f"Bluetooth is not available ({detail}). Plug in an adapter and turn it on"
        " (Linux: `sudo systemctl start bluetooth`, `bluetoothctl power on`; macOS: allow the terminal to use it)"
    )


def scan(seconds: float) -> list[Sighting]:
    """Strongest first."""
    try:
        found, connected = asyncio.run(_survey(seconds))
    except _FAILURES as error:
        raise _no_radio(error) from None
    sightings = [Sighting(_name(d, ad), d.address, ad.rssi, tuple(ad.service_uuids)) for d, ad in found.values()]
    sightings += [Sighting(d.name or "", d.address, 0, (), True) for d in connected if d.address not in found]
    return sorted(sightings, key=lambda sighting: -sighting.rssi)


async def _survey(seconds: float) -> tuple[dict[str, tuple[BLEDevice, AdvertisementData]], list[BLEDevice]]:
    return await BleakScanner.discover(seconds, return_adv=True, backend=RADIO.scanner), await _still_connected()


async def _still_connected() -> list[BLEDevice]:
    """Linux keeps a connection when its program dies. The device then no longer advertises, but can be taken over."""
    if RADIO.adapter or (sys.platform == "linux" and not RADIO.scanner):
        with suppress(*_FAILURES):  # the scan says what is wrong with the radio
            adapter = await BleakAdapter.get(backend=RADIO.adapter)
            return await adapter.get_connected_devices(_EVERY_DEVICES_SERVICES)
    return []


@contextmanager
def _claim(device: BLEDevice) -> Iterator[None]:
    """Linux would let two runs share a connection. The name of a socket is a lock that ends with its process."""
    if sys.platform != "linux":
        yield
        return
    air = f"{os.getpid()}/{id(RADIO.client)}/" if RADIO.client else ""
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(f"\0pulsegate/ble/{air}{device.address}")
        except OSError:
            raise DeviceError(f"ble:{device.address} is in use by another run or node. End that one first") from None
        yield


def _name(device: BLEDevice, advertisement: AdvertisementData) -> str:
    return advertisement.local_name or device.name or ""


class BleLink(Link):
    """To the one device whose address is `wanted`, or whose name contains it. It reconnects to that device only.

    `notify` lists the characteristics to subscribe to, by notification or indication; `write` is the default target.
    """

    capacity = 20_000.0  # what adapters of every kind manage; the best do five times as much
    latency = 0.03  # a connection interval
    quirk = ""  # of this kind of device; it is added to the message when the device is not found, or is lost
    given_up: str | None = None  # why it no longer tries to come back

    def __init__(
        self,
        wanted: str,
        notify: Sequence[str] = (NORDIC_UART_NOTIFY,),
        write: str = NORDIC_UART_WRITE,
        patience: float = 10.0,
    ) -> None:
        self.name = f"ble:{wanted}"
        self._wanted, self._patience = wanted, patience
        self._notify, self._write_to = [normalize_uuid_str(uuid) for uuid in notify], write
        self._thread: threading.Thread | None = None
        self._writes: asyncio.Queue[tuple[bytes, str, bool, float] | None] | None = None  # while connected

    def open(self, listener: Listener) -> None:
        connected: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(listener, connected)), name=self.name, daemon=True
        )
        self._thread.start()
        connected.result()

    def write(self, data: bytes, channel: str = "", whole: bool = False) -> None:
        """A stream is cut to the packet size. A `whole` message goes in one acknowledged write."""
        if writes := self._writes:
            with suppress(RuntimeError):  # the loop has just ended
                self._loop.call_soon_threadsafe(writes.put_nowait, (data, channel or self._write_to, whole, self.now()))
        else:
            self.failure = f"{self.name} is not connected"

    def close(self) -> None:
        if self._thread and self._thread.is_alive():
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._begin_closing)
            self._thread.join(self._patience)

    def _begin_closing(self) -> None:
        self._closing = True
        if self._writes:
            self._writes.put_nowait(None)  # after the last write, which may be a stop
        else:
            self._task.cancel()

    async def _serve(self, listener: Listener, connected: Future[None]) -> None:
        self._loop, self._closing = asyncio.get_running_loop(), False
        self._task = asyncio.create_task(self._stay_connected(listener, connected))
        while not self._task.done():
            await asyncio.wait([self._task], timeout=TICK_SECONDS)
            if connected.done():
                listener.on_tick()
        if not self._task.cancelled() and (error := self._task.exception()):
            if connected.done():
                raise error
            connected.set_exception(error)

    async def _stay_connected(self, listener: Listener, connected: Future[None]) -> None:
        while not self._closing:
            try:
                device = await self._find()
                with _claim(device):
                    await self._converse(device, listener, connected)
            except (DeviceError, *_FAILURES) as error:
                if not connected.done():
                    problem = f"can't connect to {self.name} ({error or 'timed out'}). Move closer, and restart it"
                    raise (error if isinstance(error, DeviceError) else DeviceError(problem)) from None
                if isinstance(error, _Unpaired):
                    self.given_up = str(error)
                    listener.on_down(self.given_up)
                    await asyncio.Event().wait()  # for `close`
            if not self._closing:
                await asyncio.sleep(RECONNECT_SECONDS)

    async def _find(self) -> BLEDevice:
        matches: dict[str, BLEDevice] = {}
        seen = asyncio.Event()

        def look(device: BLEDevice, name: str) -> None:
            wanted = self._wanted.lower()
            if wanted == device.address.lower() or wanted in name.lower():
                matches[device.address] = device
                seen.set()

        for device in await _still_connected():
            look(device, device.name or "")
        try:
            async with BleakScanner(lambda device, heard: look(device, _name(device, heard)), backend=RADIO.scanner):
                with suppress(TimeoutError):
                    await asyncio.wait_for(seen.wait(), self._patience)
                    if self._wanted.lower() not in map(str.lower, matches):
                        await asyncio.sleep(_RIVAL_SECONDS)
        except _FAILURES as error:
            raise _no_radio(error) from None
        if not matches:
            raise DeviceError(
                f"no Bluetooth device called '{self._wanted}' is in range. Turn it on, and disconnect it from any"
                f" phone; `pulsegate devices` lists those in range{self.quirk}"
            )
        if len(matches) > 1:
            listed = ", ".join(f"ble:{address} ({device.name})" for address, device in sorted(matches.items()))
            raise DeviceError(f"'{self._wanted}' fits several Bluetooth devices. Name one by its address: {listed}")
        self._wanted, device = matches.popitem()
        return device

    async def _converse(self, device: BLEDevice, listener: Listener, connected: Future[None]) -> None:
        writes: asyncio.Queue[tuple[bytes, str, bool, float] | None] = asyncio.Queue()

        def receive(uuid: str, _: object, data: bytearray) -> None:
            listener.on_data(bytes(data), self.now(), uuid)

        self._paired = False  # in this connection
        client = BleakClient(device, lambda _: writes.put_nowait(None), timeout=self._patience, backend=RADIO.client)
        async with client:
            for uuid in self._notify:
                if not client.services.get_characteristic(uuid):
                    raise DeviceError(f"{self.name} has no characteristic {uuid}, so it is another kind of device")
                subscribe = partial(client.start_notify, uuid, partial(receive, uuid))
                if not await self._attempt(client, subscribe):
                    await self._attempt(client, subscribe)
            self._writes = writes
            reason = f"{self.name} went out of range, or was turned off{self.quirk}"
            try:
                if connected.done():
                    listener.on_up()
                else:
                    connected.set_result(None)
                while write := await writes.get():
                    if self.now() - write[3] >= _STALE_WRITE_SECONDS:
                        self.failure = f"{self.name} was too slow to take a command"
                    elif not await self._attempt(client, partial(_send, client, *write[:3])):
                        # Pairing takes seconds, and a late command may be a late stimulus. Its sender starts afresh.
                        self.failure = f"{self.name} had to be paired before it took a command"
                        listener.on_up()
            except _Unpaired:
                reason = ""  # the listener is told once the link has given up
                raise
            except (DeviceError, *_FAILURES) as error:
                if client.is_connected:
                    reason = f"{self.name} refused a command: {error or 'it timed out'}"
                raise
            finally:
                self._writes = None
                if reason and not self._closing:
                    listener.on_down(reason)

    async def _attempt(self, client: BleakClient, work: Callable[[], Awaitable[None]]) -> bool:
        """Returns False if the device demanded pairing instead, which has then been done."""
        try:
            await work()
        except BleakError as error:
            if not _NEEDS_PAIRING.search(str(error)):
                raise
            await self._pair(client, error)
            return False
        return True

    async def _pair(self, client: BleakClient, refusal: Exception) -> None:
        if not self._paired:
            self._paired = True
            try:
                return await asyncio.wait_for(client.pair(), _PAIRING_SECONDS)
            except NotImplementedError:  # macOS pairs by itself, so its user has declined
                pass
            except _FAILURES as error:
                if not client.is_connected:
                    raise
                refusal = error
        raise _Unpaired(
            f"{self.name} demands pairing, which failed ({refusal or 'it timed out'}). Remove it in the system's"
            " Bluetooth settings, disconnect it from any phone, and start again; accept if the system asks to pair"
        )


async def _send(client: BleakClient, data: bytes, uuid: str, whole: bool) -> None:
    characteristic = client.services.get_characteristic(uuid)
    if characteristic is None:
        raise DeviceError(f"the device has no characteristic {uuid}")
    acknowledged = whole or "write-without-response" not in characteristic.properties
    size = len(data) if whole else characteristic.max_write_without_response_size
    for start in range(0, len(data), max(size, 1)):
        await client.write_gatt_char(characteristic, data[start : start + size], response=acknowledged)
