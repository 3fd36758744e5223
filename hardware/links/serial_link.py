"""A serial port, through pyserial."""

import errno
import os
import threading
from contextlib import suppress
from pathlib import Path

import serial
from serial.tools import list_ports

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.link import RECONNECT_SECONDS, TICK_SECONDS, Link, Listener

_BITS_PER_BYTE = 10
_WRITE_SECONDS = 0.05


def serial_ports() -> list[tuple[str, str]]:
    """Each port that has hardware behind it, and what its driver says of it."""
    return sorted((port.device, port.description) for port in list_ports.comports() if port.hwid != "n/a")


class SerialLink(Link):
    """8N1, unless `parity` is "O" or "E". DTR and RTS start low, since either may be wired to a trigger."""

    latency = 0.001  # a USB frame

    def __init__(self, port: str, baud: int, dtr: bool = False, rts: bool = False, parity: str = "N") -> None:
        self.name = self.path = port
        self.capacity = baud / _BITS_PER_BYTE
        self.byte_time = 1 / self.capacity
        self._baud, self._resting_lines = baud, (dtr, rts)
        self._parity = parity
        self._port: serial.Serial | None = None
        self._writing = threading.Lock()
        self._closing = threading.Event()
        self._reader: threading.Thread | None = None

    def open(self, listener: Listener) -> None:
        try:
            self._connect()
        except (OSError, ValueError) as error:
            raise DeviceError(self._explain(error)) from None
        self._reader = threading.Thread(target=self._read, args=(listener,), name=f"serial {self.name}", daemon=True)
        self._reader.start()

    def write(self, data: bytes, channel: str = "") -> None:
        with self._writing, suppress(OSError):  # the reader finds out too, and reports it
            if self._port:
                self._port.write(data)

    def set_lines(self, dtr: bool | None = None, rts: bool | None = None) -> None:
        """Raises DeviceError if the port is down, or has no such lines."""
        with self._writing:
            if not self._port:
                raise DeviceError(f"{self.name} is not connected")
            try:
                if dtr is not None:
                    self._port.dtr = dtr
                if rts is not None:
                    self._port.rts = rts
            except OSError as error:
                raise DeviceError(f"can't set DTR or RTS on {self.name}: {error.strerror or error}") from None

    def close(self) -> None:
        self._closing.set()
        if self._reader:
            self._reader.join()
        self._disconnect()

    def _connect(self) -> None:
        port = serial.Serial(None, self._baud, timeout=TICK_SECONDS, write_timeout=_WRITE_SECONDS, exclusive=True)
        port.port, port.parity = self.path, self._parity
        port.dtr, port.rts = self._resting_lines
        port.open()
        with suppress(AttributeError, ValueError, NotImplementedError):  # or an FTDI holds bytes back for 16 ms
            port.set_low_latency_mode(True)
        self._port = port

    def _disconnect(self) -> None:
        with self._writing, suppress(OSError):
            port, self._port = self._port, None
            if port:
                port.close()

    def _read(self, listener: Listener) -> None:
        retry_at = 0.0
        while not self._closing.is_set():
            if self._port:
                self._receive(self._port, listener)
            elif not self._closing.wait(TICK_SECONDS) and self.now() >= retry_at:
                retry_at = self.now() + RECONNECT_SECONDS
                with suppress(OSError, ValueError):
                    self._connect()
                if self._port:
                    listener.on_up()
            listener.on_tick()

    def _receive(self, port: serial.Serial, listener: Listener) -> None:
        try:
            data = port.read(1)
            data += port.read(port.in_waiting)
        except OSError:
            self._disconnect()
            listener.on_down(f"{self.name} was unplugged")
            return
        if data:
            listener.on_data(data, self.now(), "")

    def _explain(self, error: Exception) -> str:
        code, text = getattr(error, "errno", None), str(error)  # on Windows, pyserial keeps only the text
        if code == errno.ENOENT or "FileNotFoundError" in text:
            ports = ", ".join(name for name, _ in serial_ports())
            others = f"These exist: {ports}" if ports else "Plug the device in"
            return f"there is no serial port {self.name}. {others}; `pulsegate devices` lists the ports"
        if code == errno.EACCES:
            return f"no permission to open {self.name}. {_how_to_get_access(self.name)}"
        if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
            return f"{self.name} is in use. Close the terminal program or the run that holds it"
        return f"{self.name} can't be used as a serial port ({text}). `pulsegate devices` lists the ports"


def _how_to_get_access(port: str) -> str:
    group = "dialout"
    with suppress(OSError, KeyError, NotImplementedError):
        group = Path(port).group() if Path(port).stat().st_gid else group
    return f"Run `sudo usermod -aG {group} {os.environ.get('USER', '$USER')}`, then log in again"
