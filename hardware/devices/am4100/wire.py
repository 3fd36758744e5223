"""The two ways to an A-M Systems 4100: its USB serial port, and TCP."""

import socket
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from pulsegate.hardware.devices.am4100 import codec
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.connection import SerialWire
from pulsegate.hardware.kit.library import LibraryWire, Session
from pulsegate.hardware.links.link import Link
from pulsegate.hardware.links.serial_link import SerialLink

_TCP = "tcp:"
_CONNECT_SECONDS, _WAKING_SECONDS, _ANSWER_SECONDS = 2.0, 0.2, 0.8


def _address(port: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{port.removeprefix(_TCP).lstrip('/')}")
        if parts.hostname and not parts.path:
            return parts.hostname, parts.port or codec.TCP_PORT
    raise DeviceError("write 'tcp:' and the address that the 4100's network menu shows, as in tcp:192.168.0.20")


@dataclass(frozen=True)
class Am4100Wire(LibraryWire):
    def check(self, port: str) -> None:
        _address(port) if port.startswith(_TCP) else SerialWire(codec.BAUD).check(port)

    def link(self, port: str, bench: Bench | None) -> Link:
        if bench or port.startswith(_TCP):
            return super().link(port, bench)
        return SerialLink(port, codec.BAUD, dtr=True, rts=True, parity="O")

    def connect(self, port: str) -> Session:
        return _TcpSession(port)


class _TcpSession(Session):
    def __init__(self, port: str) -> None:
        self._port = port
        try:
            self._socket = socket.create_connection(_address(port), _CONNECT_SECONDS)
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"can't reach {port} ({error}). Check the 4100's network menu, and its cable") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(_WAKING_SECONDS)
        with suppress(OSError):
            self._socket.recv(4096)  # whatever it says on waking is no answer
        self._socket.settimeout(_ANSWER_SECONDS)

    def exchange(self, request: bytes) -> bytes:
        answer = b""
        try:
            self._socket.sendall(request)
            while b"*" not in answer:
                if not (data := self._socket.recv(4096)) or len(answer) > 4096:
                    raise ConnectionError("it closed the connection, or is no 4100")
                answer += data
        except OSError as error:
            raise DeviceError(f"{self._port} does not answer ({error})") from None
        return answer

    def close(self) -> None:
        self._socket.close()
