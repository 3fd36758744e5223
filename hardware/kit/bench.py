"""Runs an emulator behind a serial cable or a Bumble radio, so that the host reaches it as it would the device."""

import queue
import threading
import time
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Self

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.hardware.links.link import TICK_SECONDS, Link, Listener

if TYPE_CHECKING:
    from pulsegate.hardware.links.pty import Pty
    from pulsegate.hardware.links.virtual_ble import Peripheral

_STEP_SECONDS = 0.005
_BITS_PER_BYTE = 10


class Bench:
    """The host opens `serial_link` or `ble_port`, whichever the device has."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator = emulator
        self.turn = threading.RLock()  # hold it to touch the emulator
        self.started = time.perf_counter()
        self._cable: _Cable | Pty | None = _Cable() if emulator.serial else None
        self._radio: Peripheral | None = None
        self._closing = threading.Event()
        with ExitStack() as parts:
            if emulator.services:
                self._radio = self._new_radio(parts)
                self.ble_port = f"ble:{emulator.ble_name}"
            self._parts = parts.pop_all()
        self._thread = threading.Thread(target=self._run, name="emulator", daemon=True)
        self._thread.start()

    def serial_link(self, baud: int) -> Link:
        assert isinstance(self._cable, _Cable)
        return _CableLink(self._cable, baud)

    @cached_property
    def serial_port(self) -> str:
        """Moves the emulator to a pty, which Windows lacks, for a test or a maker's client that needs a port's name."""
        from pulsegate.hardware.links.pty import Pty

        with self.turn:
            self._cable = pty = self._parts.enter_context(Pty())
        return pty.path

    def now(self) -> float:
        return time.perf_counter() - self.started

    def send(self, channel: str, data: bytes) -> None:
        with self.turn:
            if channel and self._radio:
                self._radio.notify(channel, data)
            elif self._cable:
                self._cable.write(data)

    def set_lines(self, dtr: bool | None = None, rts: bool | None = None) -> None:
        with self.turn:
            self.emulator.set_lines(dtr, rts, self.now())

    def unplug(self) -> None:
        if self._cable:
            with self.turn:
                self._cable.unplug()
        elif self._radio:
            self._radio.leave()

    def plug(self) -> None:
        if self._cable:
            with self.turn:
                self._cable.plug()
        elif self._radio:
            self._radio.come_back()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._parts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _new_radio(self, parts: ExitStack) -> "Peripheral":
        try:
            from pulsegate.hardware.links.virtual_ble import VirtualAir
        except ImportError:
            raise DeviceError("an emulated Bluetooth device needs bumble. Run `pip install bumble`") from None
        emulator = self.emulator
        air = parts.enter_context(VirtualAir())
        traits = emulator.indicated, emulator.secured, emulator.advertises_once
        return air.add(emulator.ble_name, emulator.services, self._receive, *traits)

    def _receive(self, channel: str, data: bytes) -> None:
        with self.turn:
            self.emulator.receive(data, channel, self.now())

    def _run(self) -> None:
        while not self._closing.wait(0 if self._cable else _STEP_SECONDS):
            if self._cable and (data := self._cable.read(_STEP_SECONDS)):
                self._receive("", data)
            with self.turn:
                for channel, data in self.emulator.advance(self.now()):
                    self.send(channel, data)


class _Cable:
    """A serial cable inside this process, used like a `Pty`. As on a wire, what nobody is there to take is lost."""

    def __init__(self) -> None:
        self.plugged = True
        self.to_emulator: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.to_host: queue.SimpleQueue[bytes | bool] | None = None  # data, or that it was plugged or unplugged

    def plug(self) -> None:
        self._set(True)

    def unplug(self) -> None:
        self._set(False)

    def read(self, patience: float) -> bytes:
        """What the host has sent, as soon as there is any."""
        try:
            return self.to_emulator.get(timeout=patience)
        except queue.Empty:
            return b""

    def write(self, data: bytes) -> None:
        if self.plugged and (to_host := self.to_host):
            to_host.put(data)

    def _set(self, plugged: bool) -> None:
        changed, self.plugged = plugged != self.plugged, plugged
        if changed and (to_host := self.to_host):
            to_host.put(plugged)


class _CableLink(Link):
    """The host's end."""

    name, latency = "the emulator", 0.001

    def __init__(self, cable: _Cable, baud: int) -> None:
        self._cable, self.capacity = cable, baud / _BITS_PER_BYTE
        self._arriving: queue.SimpleQueue[bytes | bool] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._reader: threading.Thread | None = None

    def open(self, listener: Listener) -> None:
        self._cable.to_host = self._arriving
        self._reader = threading.Thread(target=self._read, args=(listener,), name="emulator's cable", daemon=True)
        self._reader.start()

    def write(self, data: bytes, channel: str = "") -> None:
        if self._cable.plugged and not self._closing.is_set():
            self._cable.to_emulator.put(data)

    def close(self) -> None:
        self._cable.to_host = None
        self._closing.set()
        if self._reader:
            self._reader.join()

    def _read(self, listener: Listener) -> None:
        while not self._closing.is_set():
            with suppress(queue.Empty):
                self._pass_on(self._arriving.get(timeout=TICK_SECONDS), listener)
            listener.on_tick()

    def _pass_on(self, item: bytes | bool, listener: Listener) -> None:
        if isinstance(item, bytes):
            listener.on_data(item, self.now(), "")
        elif item:
            listener.on_up()
        else:
            listener.on_down(f"{self.name} was unplugged")
