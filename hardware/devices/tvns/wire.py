"""Posts commands to the tVNS Manager. An answer is passed on as one line: its status, a space and its body."""

import http.client
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.library import LibraryWire, Session

ANSWER = rb"(\d+) ([^\n]*)\n"
ANSWER_SECONDS = 4.0


def _address(port: str) -> tuple[str, int, str]:
    with suppress(ValueError):
        parts = urlsplit(port)
        if parts.scheme == "http" and parts.hostname and port.isascii() and " " not in port:
            return parts.hostname, parts.port or 80, parts.path or "/"
    raise DeviceError("write the Manager's address, which is usually http://localhost:51523/tvnsmanager/, or 'virtual'")


@dataclass(frozen=True)
class ManagerWire(LibraryWire):
    def check(self, port: str) -> None:
        _address(port)

    def connect(self, port: str) -> Session:
        return _ManagerSession(port)


class _ManagerSession(Session):
    def __init__(self, port: str) -> None:
        host, number, self._path = _address(port)
        self._port, self._http = port, http.client.HTTPConnection(host, number, timeout=ANSWER_SECONDS)
        try:
            self._http.connect()
        except OSError as error:
            raise self._lost(error) from None
        # On Windows 'localhost' is tried by IPv6 first, which can take seconds, so keep to the address that answered.
        self._headers = {"Content-Type": "text/plain", "Host": urlsplit(port).netloc}
        self._http.host = self._http.sock.getpeername()[0]

    def exchange(self, request: bytes) -> bytes:
        try:
            self._http.request("POST", self._path, request, self._headers)
            response = self._http.getresponse()
            return b"%d %s\n" % (response.status, b" ".join(response.read(1000).split()))
        except (OSError, http.client.HTTPException) as error:
            raise self._lost(error) from None
        finally:
            self._http.close()  # the Manager may drop an idle connection, and a stop must not be the one to find out

    def close(self) -> None:
        self._http.close()

    def _lost(self, error: Exception) -> DeviceError:
        return DeviceError(f"no tVNS Manager answers at {self._port} ({error}). Start it, and pair the device in it")
