"""Takes the operator's requests to the run, off the window's thread."""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from PySide6 import QtCore

from pulsegate.pipeline.errors import UserError, explain

Ask = Callable[..., dict[str, Any]]
Done = Callable[[Any], object]


class Requests(QtCore.QObject):
    """Requests go one at a time and in order. STOP waits for none of them, and none that came before it outlasts it."""

    refused = QtCore.Signal(str)
    _answered = QtCore.Signal(object, object)

    def __init__(self, ask: Ask) -> None:
        super().__init__()
        self._ask = ask
        self._stops = 0
        self._waiting: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._answered.connect(self._hand_over, QtCore.Qt.ConnectionType.QueuedConnection)
        self._start(self._serve)

    def send(self, kind: str, done: Done | None = None, failed: Done | None = None, **fields: Any) -> None:
        """`done` gets the reply and `failed` the run's words, on the window's thread."""
        stops, stimulates = self._stops, fields.get("action") in ("arm", "trigger")

        def request() -> dict[str, Any]:
            if stimulates and self._stops != stops:
                raise UserError(f"'{fields['action']}' was not sent, because STOP came after it")
            try:
                return self._ask(kind, **fields)
            finally:
                if stimulates and self._stops != stops:  # the STOP may have overtaken it
                    self._disarm()

        self._waiting.put(lambda: self._attempt(request, done, failed))

    def stop(self) -> None:
        self._stops += 1
        self._start(self._disarm)

    def work(self, task: Callable[[], Any], done: Done, failed: Done | None = None) -> None:
        """For anything else that is too slow for the window's thread."""
        self._start(lambda: self._attempt(task, done, failed))

    def close(self) -> None:
        """Returns once all that was asked has been answered, or has timed out."""
        self._waiting.put(None)
        for thread in self._threads:
            thread.join()

    def _disarm(self) -> None:
        def failed(why: str) -> None:
            self.refused.emit(f"STOP was not confirmed: {why}")

        self._attempt(lambda: self._ask("act", action="disarm"), None, failed)

    def _start(self, target: Callable[[], None]) -> None:
        thread = threading.Thread(target=target, name="request", daemon=True)
        thread.start()
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]

    def _serve(self) -> None:
        while task := self._waiting.get():
            task()

    def _attempt(self, task: Callable[[], Any], done: Done | None, failed: Done | None) -> None:
        try:
            result = task()
        except Exception as error:
            self._answered.emit(failed or self.refused.emit, explain(error))
        else:
            if done:
                self._answered.emit(done, result)

    @QtCore.Slot(object, object)
    def _hand_over(self, receiver: Done, result: Any) -> None:
        receiver(result)
