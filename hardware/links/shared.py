"""Lets the nodes of one process share a connection: the first opens it, and the last closes it."""

import threading
from collections import Counter
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar


class Closable(Protocol):
    def close(self) -> None: ...


T = TypeVar("T", bound=Closable)


class Shared(Generic[T]):
    def __init__(self, connect: Callable[[str], T]) -> None:
        self._connect = connect
        self._lock = threading.Lock()
        self._open: dict[str, T] = {}
        self._users: Counter[str] = Counter()

    def acquire(self, port: str) -> T:
        with self._lock:
            if port not in self._open:
                self._open[port] = self._connect(port)
            self._users[port] += 1
            return self._open[port]

    def release(self, port: str) -> None:
        with self._lock:
            self._users[port] -= 1
            if not self._users[port]:
                self._open.pop(port).close()
