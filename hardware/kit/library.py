"""For a device that is reached by calls that block, as through its maker's library. They run on the link's thread."""

import importlib
import queue
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from types import ModuleType

import numpy as np

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.decoding import Decoded, Samples
from pulsegate.hardware.links.link import RECONNECT_SECONDS, TICK_SECONDS, Link, Listener

READ_SECONDS = 0.005
_ANY_BAUD = 10_000_000


def not_installed(error: ImportError) -> DeviceError:
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable  # a bare pip may be another Python's
    install = f'{python} -m pip install -e ".[devices]"'
    return DeviceError(f"this device needs its maker's library ({error}). In pulsegate's folder, run `{install}`")


def makers_library(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise not_installed(error) from None


class Session:
    """Making one connects. Every method may raise DeviceError, which ends the session."""

    read_every = TICK_SECONDS

    def exchange(self, request: bytes) -> bytes:
        """The device's answer."""
        return b""

    def read(self) -> bytes:
        """What it has sent unasked."""
        return b""

    def close(self) -> None:
        pass


class FloatDecoder:
    """For a session whose `read` gives the bytes of `float64[sample, channel]`."""

    def __init__(self, channels: int) -> None:
        self._channels = channels

    def feed(self, data: bytes) -> list[Decoded]:
        return [Samples(np.frombuffer(data).reshape(-1, self._channels).copy())]


class LibraryWire(ABC):
    """Its emulator takes each request, and gives each answer, as the session would."""

    @abstractmethod
    def check(self, port: str) -> None: ...

    @abstractmethod
    def connect(self, port: str) -> Session: ...

    def link(self, port: str, bench: Bench | None) -> Link:
        return bench.serial_link(_ANY_BAUD) if bench else LibraryLink(port, lambda: self.connect(port))


class LibraryLink(Link):
    capacity, latency = float("inf"), READ_SECONDS

    def __init__(self, name: str, connect: Callable[[], Session]) -> None:
        self.name, self._connect = name, connect
        self._requests: queue.SimpleQueue[bytes] | None = None  # a new one for each session
        self._closing = threading.Event()

    def open(self, listener: Listener) -> None:
        opened: Future[None] = Future()
        self._thread = threading.Thread(target=self._run, args=(listener, opened), name=self.name, daemon=True)
        self._thread.start()
        opened.result()

    def write(self, data: bytes, channel: str = "") -> None:
        if requests := self._requests:
            requests.put(data)
        else:
            self.failure = f"{self.name} is not connected"

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self, listener: Listener, opened: Future[None]) -> None:
        while not self._closing.wait(RECONNECT_SECONDS if opened.done() else 0):
            try:
                session = self._connect()
            except Exception as error:
                if opened.done():
                    continue
                opened.set_exception(error)
                return
            requests = self._requests = queue.SimpleQueue()
            listener.on_up() if opened.done() else opened.set_result(None)
            try:
                self._serve(session, requests, listener)
            except Exception as error:  # of any kind, or the link would die unseen
                self._requests = None
                listener.on_down(str(error))
            with suppress(DeviceError):
                session.close()

    def _serve(self, session: Session, requests: queue.SimpleQueue[bytes], listener: Listener) -> None:
        while not self._closing.is_set():
            try:
                request = requests.get(timeout=session.read_every)
            except queue.Empty:
                request = None
            if data := session.read() if request is None else session.exchange(request):
                listener.on_data(data, self.now(), "")
            listener.on_tick()
