"""A Bluetooth room with no radio in it: Bumble's stack on both ends, and bleak's own client on the host's.

with VirtualAir() as air:
    strap = air.add("Strap", {SERVICE: [DATA, CONTROL]}, on_write=lambda uuid, data: ...)
    strap.notify(DATA, b"...")  # a BleLink("Strap", ...) in this process now finds it
"""

import asyncio
import threading
from collections.abc import Callable, Collection, Coroutine, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

from bleak.backends.adapter import BaseBleakAdapter
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError, BleakGATTProtocolError
from bleak.uuids import normalize_uuid_str
from bumble import gatt
from bumble.att import ATT_Error
from bumble.controller import Controller
from bumble.core import UUID, AdvertisingData, BaseBumbleError
from bumble.device import Advertisement, Connection, Device, Peer
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.pairing import PairingConfig, PairingDelegate
from bumble.transport.common import AsyncPipeSink

from pulsegate.hardware.links.ble_link import RADIO

T = TypeVar("T")

_MTU = 247
_ATT_HEADER = 3
_PATIENCE = 30.0
_Properties = gatt.Characteristic.Properties


class VirtualAir:
    """While it is open, every BleLink and scan in this process uses it."""

    def __enter__(self) -> Self:
        self._link, self._devices = LocalLink(), 0
        self.left_open: dict[str, tuple[str, Connection]] = {}  # by address, with the device's name
        started = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run(started)), name="air", daemon=True)
        self._thread.start()
        started.wait()
        self._before = RADIO.client, RADIO.scanner, RADIO.adapter
        backends = (type(kind.__name__, (kind,), {"air": self}) for kind in (_Client, _Scanner, _Adapter))
        RADIO.client, RADIO.scanner, RADIO.adapter = backends
        return self

    def __exit__(self, *exception: object) -> None:
        RADIO.client, RADIO.scanner, RADIO.adapter = self._before
        self.loop.call_soon_threadsafe(self._closed.set)
        self._thread.join()

    def add(
        self,
        name: str,
        services: Mapping[str, Sequence[str]],
        on_write: Callable[[str, bytes], None] = lambda uuid, data: None,
        indicated: Collection[str] = (),
        secured: Collection[str] = (),
        advertises_once: bool = False,
    ) -> "Peripheral":
        """A device with these characteristics, by service. Each can be written, and notifies or else indicates.

        Those that are `secured` can be written only after pairing.
        """
        peripheral = Peripheral(self, name, on_write, indicated, secured, advertises_once)
        self.call(peripheral.start(services))
        return peripheral

    def call(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(_PATIENCE)

    async def run(self, work: Coroutine[Any, Any, T]) -> T:
        """As `call`, from bleak's loop."""
        try:
            return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.loop))
        except ATT_Error as error:
            raise BleakGATTProtocolError(error.error_code) from error
        except BaseBumbleError as error:
            raise BleakError(str(error)) from error

    async def new_device(self, name: str) -> Device:
        self._devices += 1
        controller = Controller(name, link=self._link)
        address = Address(f"F0:00:00:00:{self._devices >> 8:02X}:{self._devices & 255:02X}")
        device = Device(name, address, host=Host(controller, AsyncPipeSink(controller)))
        await device.power_on()
        return device

    async def _run(self, started: threading.Event) -> None:
        self.loop, self._closed = asyncio.get_running_loop(), asyncio.Event()
        started.set()
        await self._closed.wait()


class Peripheral:
    """`on_write` is called on the air's thread."""

    def __init__(
        self,
        air: VirtualAir,
        name: str,
        on_write: Callable[[str, bytes], None],
        indicated: Collection[str],
        secured: Collection[str],
        once: bool,
    ) -> None:
        self._air, self._name, self._on_write, self._indicated = air, name, on_write, indicated
        self._secured, self._once = secured, once
        self._characteristics: dict[str, gatt.Characteristic] = {}

    @property
    def address(self) -> str:
        return str(self._device.random_address)

    async def start(self, services: Mapping[str, Sequence[str]]) -> None:
        self._device = await self._air.new_device(self._name)
        for service, uuids in services.items():
            self._device.add_service(gatt.Service(service, [self._characteristic(uuid) for uuid in uuids]))
        await self._advertise()

    def notify(self, uuid: str, data: bytes) -> None:
        """One packet, from any thread. It is lost if nobody has subscribed."""
        send = self._device.indicate_subscribers if uuid in self._indicated else self._device.notify_subscribers
        asyncio.run_coroutine_threadsafe(send(self._characteristics[uuid], data), self._air.loop)

    def stream(self, uuid: str, data: bytes) -> None:
        """In as many packets as it takes."""
        for start in range(0, len(data), _MTU - _ATT_HEADER):
            self.notify(uuid, data[start : start + _MTU - _ATT_HEADER])

    def leave(self) -> None:
        """Go out of range."""
        self._air.call(self._leave())

    def come_back(self) -> None:
        self._air.call(self._advertise())

    def stay_connected(self) -> None:
        """To this computer, as on Linux after its program has crashed."""
        self._air.call(self._stay_connected())

    def refuse_pairing(self) -> None:
        self._device.pairing_config_factory = lambda connection: PairingConfig(delegate=_Refusing())

    async def _stay_connected(self) -> None:
        host = await self._air.new_device("host")
        self._air.left_open[self.address] = self._name, await host.connect(self.address)

    def _characteristic(self, uuid: str) -> gatt.Characteristic:
        sends = _Properties.INDICATE if uuid in self._indicated else _Properties.NOTIFY
        value = gatt.CharacteristicValue(write=lambda _, data: self._on_write(uuid, bytes(data)))
        properties = _Properties.WRITE | _Properties.WRITE_WITHOUT_RESPONSE | sends
        permissions = "WRITEABLE,WRITE_REQUIRES_ENCRYPTION" if uuid in self._secured else "WRITEABLE"
        self._characteristics[uuid] = gatt.Characteristic(uuid, properties, permissions, value)
        return self._characteristics[uuid]

    async def _advertise(self) -> None:
        name = AdvertisingData([(AdvertisingData.Type.COMPLETE_LOCAL_NAME, self._name.encode())])
        await self._device.start_advertising(
            auto_restart=not self._once,
            advertising_data=bytes(name),
            advertising_interval_min=20,
            advertising_interval_max=20,
        )

    async def _leave(self) -> None:
        for connection in list(self._device.connections.values()):
            connection.remove_all_listeners(connection.EVENT_DISCONNECTION)  # one of them would advertise again
            await connection.disconnect()
        self._device.smp_manager.sessions.clear()  # another would have ended the pairing
        await self._device.stop_advertising()


class _Refusing(PairingDelegate):
    async def accept(self) -> bool:
        return False


class _Adapter(BaseBleakAdapter):
    air: ClassVar[VirtualAir]

    @classmethod
    async def get(cls, **options: Any) -> Self:
        return cls()

    async def get_connected_devices(self, service_uuids: frozenset[str]) -> list[BLEDevice]:
        return [BLEDevice(address, name, None) for address, (name, _) in self.air.left_open.items()]


def _text(uuid: UUID) -> str:
    return normalize_uuid_str(uuid.to_hex_str("-"))


class _Scanner(BaseBleakScanner):
    air: ClassVar[VirtualAir]

    def __init__(self, detection_callback: Any, service_uuids: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(detection_callback, service_uuids)

    async def start(self) -> None:
        self.seen_devices = {}
        self._device = await self.air.run(self.air.new_device("scanner"))
        self._device.on("advertisement", partial(_hand_over, asyncio.get_running_loop(), self._see))
        await self.air.run(self._device.start_scanning(active=False))

    async def stop(self) -> None:
        await self.air.run(self._device.stop_scanning())

    def _see(self, seen: Advertisement) -> None:
        name, address = seen.data.get(AdvertisingData.Type.COMPLETE_LOCAL_NAME), str(seen.address)
        data = AdvertisementData(name, {}, {}, [], None, seen.rssi, ())
        self.call_detection_callbacks(self.create_or_update_device(address, address, name, None, data), data)


def _hand_over(loop: asyncio.AbstractEventLoop, callback: Callable[..., None], *arguments: Any) -> None:
    with suppress(RuntimeError):  # that loop has ended
        loop.call_soon_threadsafe(callback, *arguments)


class _Client(BaseBleakClient):
    air: ClassVar[VirtualAir]
    _connected = False

    @property
    def is_connected(self) -> bool:
        return self._connected

    @property
    def mtu_size(self) -> int:
        return self._mtu

    async def connect(self, pair: bool, **options: Any) -> None:
        self._loop = asyncio.get_running_loop()
        await self.air.run(self._connect())

    async def _connect(self) -> None:
        if self.address in self.air.left_open:
            _, connection = self.air.left_open.pop(self.address)
        else:
            device = await self.air.new_device("host")
            connection = await device.connect(self.address, timeout=self._timeout)
        self._connected, self._peer = True, Peer(connection)
        connection.on("disconnection", self._on_disconnection)
        self._mtu = await self._peer.request_mtu(_MTU)
        self.services = BleakGATTServiceCollection()
        for found in await self._peer.discover_services():
            service = BleakGATTService(found, found.handle, _text(found.uuid))
            self.services.add_service(service)
            for proxy in await found.discover_characteristics():
                names: Any = [str(flag).lower().replace("_", "-") for flag in _Properties if flag & proxy.properties]
                self.services.add_characteristic(
                    BleakGATTCharacteristic(
                        proxy, proxy.handle, _text(proxy.uuid), names, lambda: self._mtu - _ATT_HEADER, service
                    )
                )

    def _on_disconnection(self, reason: int) -> None:
        self._connected = False
        if self._disconnected_callback:
            _hand_over(self._loop, self._disconnected_callback)

    async def _while_connected(self, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        async def attempt() -> T:
            try:
                if self._connected:
                    return await self._peer.connection.cancel_on_disconnection(work())
            except asyncio.CancelledError:
                if self._connected:
                    raise
            raise BleakError("not connected")

        return await self.air.run(attempt())

    async def disconnect(self) -> None:
        with suppress(BleakError):
            await self._while_connected(self._peer.connection.disconnect)

    async def write_gatt_char(self, characteristic: BleakGATTCharacteristic, data: Any, response: bool) -> None:
        await self._while_connected(partial(characteristic.obj.write_value, bytes(data), response))

    async def read_gatt_char(self, characteristic: BleakGATTCharacteristic, **options: Any) -> bytearray:
        return bytearray(await self._while_connected(characteristic.obj.read_value))

    async def start_notify(self, characteristic: BleakGATTCharacteristic, callback: Any, **options: Any) -> None:
        await self._while_connected(partial(characteristic.obj.subscribe, partial(_hand_over, self._loop, callback)))

    async def stop_notify(self, characteristic: BleakGATTCharacteristic) -> None:
        await self._while_connected(characteristic.obj.unsubscribe)

    async def pair(self, *arguments: Any, **options: Any) -> None:
        await self._while_connected(self._peer.connection.pair)

    async def _unsupported(self, *arguments: Any, **options: Any) -> Any:
        raise BleakError("the virtual air has no descriptors, and keeps no pairing")

    unpair = read_gatt_descriptor = write_gatt_descriptor = _unsupported
