"""Runs an emulator behind a real pty or a Bumble radio, so that the host reaches it as it would the device."""

import sys
import threading
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.emulator import Emulator

if TYPE_CHECKING:
    from pulsegate.hardware.links.pty import Pty
    from pulsegate.hardware.links.virtual_ble import Peripheral

_STEP_SECONDS = 0.005


class Bench:
    """The host opens `serial_port` or `ble_port`, whichever the device has."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator = emulator
        self.turn = threading.RLock()  # hold it to touch the emulator
        self.started = time.perf_counter()
        self._pty: Pty | None = None
        self._radio: Peripheral | None = None
        self._closing = threading.Event()
        with ExitStack() as parts:
            if emulator.serial:
                self._pty = parts.enter_context(_new_pty())
                self.serial_port = self._pty.path
            if emulator.services:
                self._radio = self._new_radio(parts)
                self.ble_port = f"ble:{emulator.ble_name}"
            self._parts = parts.pop_all()
        self._thread = threading.Thread(target=self._run, name="emulator", daemon=True)
        self._thread.start()

    def now(self) -> float:
        return time.perf_counter() - self.started

    def send(self, channel: str, data: bytes) -> None:
        with self.turn:
            if channel and self._radio:
                self._radio.notify(channel, data)
            elif self._pty:
                self._pty.write(data)

    def set_lines(self, dtr: bool | None = None, rts: bool | None = None) -> None:
        with self.turn:
            self.emulator.set_lines(dtr, rts, self.now())

    def unplug(self) -> None:
        if self._pty:
            with self.turn:
                self._pty.unplug()
        elif self._radio:
            self._radio.leave()

    def plug(self) -> None:
        if self._pty:
            with self.turn:
                self._pty.plug()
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
        return air.add(emulator.ble_name, emulator.services, self._receive, emulator.indicated)

    def _receive(self, channel: str, data: bytes) -> None:
        with self.turn:
            self.emulator.receive(data, channel, self.now())

    def _run(self) -> None:
        while not self._closing.wait(0 if self._pty else _STEP_SECONDS):
            if self._pty and (data := self._pty.read(_STEP_SECONDS)):
                self._receive("", data)
            with self.turn:
                for channel, data in self.emulator.advance(self.now()):
                    self.send(channel, data)


def _new_pty() -> "Pty":
    if sys.platform == "win32":
        raise DeviceError("an emulated serial device needs a pty, which Windows lacks. Use WSL, or a real port")
    from pulsegate.hardware.links.pty import Pty

    return Pty()
