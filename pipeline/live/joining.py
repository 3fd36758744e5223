"""How a machine with no SSH server joins a run: it connects to the supervisor, and both prove that they know a code.

The run's key is derived from the code, so neither crosses the network. Every line is signed, but none is secret.
"""

import base64
import hashlib
import json
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.live.process import Message, Post
from pulsegate.pipeline.signing import Rejected, Signer, Verifier

JOIN_PORT = 16570  # just below LSL's own ports, so that one firewall rule covers both
_HANDSHAKE_SECONDS = 10.0
_LONGEST_LINE = 16_000_000


def new_code() -> str:
    letters = base64.b32encode(secrets.token_bytes(10)).decode()
    return "-".join(letters[i : i + 4] for i in range(0, len(letters), 4))


def key_from(code: str) -> bytes:
    letters = "".join(filter(str.isalnum, code)).upper()
    return hashlib.pbkdf2_hmac("sha256", letters.encode(), b"pulsegate run key", 50_000)


class SignedLine:
    """Both sides add a fresh number to the channel's name, so that nothing from another connection is accepted."""

    def __init__(self, connection: socket.socket, key: bytes, side: str, other_side: str) -> None:
        self.connection = connection
        connection.settimeout(_HANDSHAKE_SECONDS)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._incoming = connection.makefile("r", encoding="utf-8", errors="replace")
        mine = secrets.token_hex(16)
        connection.sendall(f"{mine}\n".encode())
        theirs = self._incoming.readline(100).strip()
        self._signer = Signer(key, f"{side} {mine} {theirs}")
        self._verifier = Verifier(key, f"{other_side} {theirs} {mine}")

    def write(self, message: Message) -> None:
        self.connection.sendall(f"{self._signer.sign(json.dumps(message))}\n".encode())

    def read(self) -> Message:
        if not (line := self._incoming.readline(_LONGEST_LINE)):
            raise ConnectionError("the connection was closed")
        fields = self._verifier.verify(line.rstrip("\n"))
        return {key: value for key, value in fields.items() if key not in ("seq", "mac")}

    def __iter__(self) -> Iterator[Message]:
        self.connection.settimeout(None)
        with suppress(OSError, Rejected):
            while True:
                yield self.read()

    def close(self) -> None:
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)
        self.connection.close()


class Joined:
    """The supervisor's end of a host that was started by hand. It serves as a Child does."""

    def __init__(self, line: SignedLine, post: Post) -> None:
        self._line, self._post = line, post
        self._orders: SimpleQueue[Message | None] = SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        threading.Thread(target=self._write, daemon=True).start()

    def send(self, kind: str, **fields: Any) -> None:
        self._orders.put({"kind": kind, **fields})

    def kill(self) -> None:
        self._line.close()

    def end(self, patience: float) -> None:
        self._reader.join(max(patience, 0))
        self.kill()

    def _write(self) -> None:
        with suppress(OSError):
            while (order := self._orders.get()) is not None:
                self._line.write(order)

    def _read(self) -> None:
        for message in self._line:
            self._post({**message, "heard_at": time.monotonic()})
        self._orders.put(None)
        self._post({"kind": "exited", "reason": "the connection was closed", "last_words": ""})


def await_hosts(key: bytes, arrive: Callable[[str, SignedLine], None], reject: Callable[[str], None]) -> socket.socket:
    """Listens until the socket that it returns is shut down."""
    try:
        server = socket.create_server(("", JOIN_PORT))
    except OSError as error:
        raise UserError(
            f"can't wait for hosts on port {JOIN_PORT}: {error.strerror}. Is another run waiting?"
        ) from None

    def greet(connection: socket.socket) -> None:
        try:
            line = SignedLine(connection, key, "supervisor", "host")
            arrive(str(line.read()["name"]), line)
        except (OSError, Rejected) as why:
            connection.close()
            reject(str(why))

    def accept() -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=greet, args=(server.accept()[0],), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    return server


def join(address: str, code: str, name: str) -> tuple[SignedLine, Message]:
    """The line to the supervisor, and its first message."""
    try:
        connection = socket.create_connection((address, JOIN_PORT), _HANDSHAKE_SECONDS)
    except OSError as error:
        remedy = "Start the run there first, and open that port in its firewall"
        raise UserError(f"can't reach {address} on port {JOIN_PORT}: {error.strerror or error}. {remedy}") from None
    try:
        line = SignedLine(connection, key_from(code), "host", "supervisor")
        line.write({"name": name})
        return line, line.read()
    except (OSError, Rejected):
        connection.close()
        raise UserError(f"{address} did not take this code for the host '{name}'. Check both") from None
