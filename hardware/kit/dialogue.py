"""For a device that answers its commands. No handler waits for an answer: a talk is a generator that `poll` resumes."""

import math
import re
import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple

from pulsegate.hardware.device import Fault, Report
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Data, Endpoint
from pulsegate.hardware.kit.driver import Driver, earliest

_LONGEST_ANSWER = 8192
_GREETING_SECONDS = 20.0


class Ask(NamedTuple):
    request: bytes
    answer: bytes  # a regular expression. What comes before its match is skipped


Talk = Generator[Ask, re.Match[bytes], None]  # it may raise DeviceError, which is a fault


@dataclass
class _Awaited:
    answer: bytes
    until: float
    talk: Talk | None  # None once the talk was broken off: the answer still comes, and must not pass for the next


class AnsweringDevice(Driver):
    """One talk runs at a time. After any fault the device is greeted anew, until it answers."""

    title: str  # as in "the StimJim"
    remedy = "Check the port, and that it is on"
    patience = 1.0  # for one answer

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._talks: deque[Talk] = deque()
        self._awaited: deque[_Awaited] = deque()
        self._heard = b""
        self._greeted = False
        self._trouble = ""
        self._offset = 0.0  # from the link's clock to the run's
        self._answered_at = -math.inf
        self._news, self._has_news = threading.Condition(), False

    @abstractmethod
    def _greet(self) -> Talk:
        """Stop the device, whatever state it is in, and only then identify it and set it up."""

    @abstractmethod
    def _rest(self) -> Talk:
        """Leave it as it should be while disarmed."""

    def open(self, wake: Callable[[], None]) -> None:
        def tell() -> None:
            with self._news:
                self._has_news = True
                self._news.notify_all()
            wake()

        super().open(tell)
        self._await_silence(_GREETING_SECONDS)
        if not self._greeted:
            self._release()
            raise DeviceError(self._trouble or self._silent)
        self._reports.clear()

    def arm(self, now: float) -> None:
        super().arm(now)
        if self.connection.is_up and not self._stop_owed and not self._greeted:
            self._reports.append(Fault(f"{self.title} is not ready: {self._trouble}"))

    def disarm(self, now: float) -> None:
        self._set_time(now)
        if self._greeted:
            self._begin(self._rest())

    def poll(self, now: float) -> list[Report]:
        self._set_time(now)
        return super().poll(now)

    def next_poll(self) -> float | None:
        return earliest(super().next_poll(), self._awaited[0].until if self._awaited else None)

    def finish(self) -> None:
        super().finish()
        self._await_silence(2 * self.patience)

    def close(self) -> None:
        try:
            self.disarm(self._time())
            self._await_silence(2 * self.patience)
        finally:
            self._release()

    @property
    def _silent(self) -> str:
        return f"{self.title} does not answer on {self.connection.link.name}. {self.remedy}"

    def _set_time(self, now: float) -> None:
        """The run's clock begins after `open`, and a test's may jump."""
        offset = self._fresh(now) - self.connection.link.now()
        for awaited in self._awaited:
            awaited.until += offset - self._offset
        self._offset = offset

    def _time(self) -> float:
        return self.connection.link.now() + self._offset

    def _begin(self, talk: Talk) -> None:
        """Now, or after those that have begun."""
        self._talks.append(talk)
        if len(self._talks) == 1:
            self._resume(None)

    def _break_off(self) -> None:
        self._talks.clear()
        for awaited in self._awaited:
            awaited.talk = None

    def _resume(self, answer: re.Match[bytes] | None) -> None:
        while self._talks:
            talk = self._talks[0]
            try:
                ask = next(talk) if answer is None else talk.send(answer)
                if not self._awaited:
                    self._heard = b""
                self._awaited.append(_Awaited(ask.answer, self._time() + self.patience, talk))
                self._write(ask.request)
                return
            except StopIteration:
                self._talks.popleft()
                answer = None
            except DeviceError as error:
                self._fail(error, self._time())

    def _silence(self) -> None:
        self._forget()
        self._begin(self._greeting())
        if not (self._talks or self._greeted):
            raise DeviceError(self._trouble)

    def _greeting(self) -> Talk:
        yield from self._greet()
        self._greeted, self._trouble = True, ""
        self._on_greeted()

    def _on_greeted(self) -> None:
        """It has answered, and gives nothing."""

    def _fail(self, error: DeviceError, now: float) -> None:
        self._forget()
        self._trouble = str(error)
        super()._fail(error, now)

    def _abandon(self, reason: str, now: float) -> bool:
        self._forget()
        self._trouble = reason
        return False

    def _forget(self) -> None:
        self._talks.clear()
        self._awaited.clear()
        self._greeted = False

    def _wants(self, data: Data) -> bool:
        return True

    def _on_data(self, data: Data, now: float) -> None:
        self._heard = (self._heard + data.data)[-_LONGEST_ANSWER:]
        while self._awaited and (answer := re.search(self._awaited[0].answer, self._heard, re.DOTALL)):
            self._heard, self._answered_at = self._heard[answer.end() :], data.arrived + self._offset
            if self._awaited.popleft().talk:
                self._resume(answer)

    def _advance(self, now: float) -> None:
        if self._awaited and now >= self._awaited[0].until:
            self._fail(DeviceError(self._silent), now)

    def _await_silence(self, patience: float) -> None:
        """Until no talk is left. Only opening and closing may wait."""
        end = self._time() + patience
        while self._talks and self._time() < end:
            with self._news:
                left = min(self._awaited[0].until, end) - self._time()
                self.connection.link.wait(self._news, lambda: self._has_news, max(left, 0.001))
                self._has_news = False
            self._reports = self.poll(self._time())
