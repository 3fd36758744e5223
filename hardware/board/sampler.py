"""The host's side of recording: from the board's records to timed samples, beats and faults."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pulsegate.hardware.board.connection import Connection, Found, Lost, News
from pulsegate.hardware.board.protocol import Beat, Flag, Flags, Reply, Samples
from pulsegate.hardware.board.recording import BIOIMPEDANCE_OHMS, Recording
from pulsegate.hardware.links.clock import RunOrigin
from pulsegate.pipeline.timing.even_times import EvenTimes

LINK_FAULT = "link to the board lost"
FAULTS = {
    Flag.LEAD_OFF: "lead off",
    Flag.IMPEDANCE: "bioimpedance out of range",
    Flag.COMPLIANCE: "compliance",
    Flag.FRONT_END: "recording chip not answering",
}


@dataclass(frozen=True, eq=False)
class Block:
    stream: int  # 0: the chip's channels, in volts; 1: bioimpedance, in ohms
    values: NDArray[np.float64]
    times: NDArray[np.float64]


@dataclass(frozen=True)
class FaultChange:
    time: float
    name: str
    active: bool


class Sampler:
    """Times that it gives out are run time."""

    def __init__(self, connection: Connection, recording: Recording, wake: Callable[[], None]) -> None:
        self.gaps = self.lost_samples = 0
        self._connection, self._wake = connection, wake
        self._columns = [np.argsort(np.argsort(recording.channels)), np.array([0])]  # the board sends them in order
        self._scales = [recording.volts_per_code, BIOIMPEDANCE_OHMS]
        self._rates = [recording.rate, *(recording.bioimpedance_timing[:1] if recording.bioimpedance else ())]
        self._times = [EvenTimes() for _ in self._rates]
        self._next: dict[int, int] = {}  # by stream, the index that would leave no gap
        self._last: float | None = None
        self._origin = RunOrigin()
        self._faults: set[str] = set()
        self._waiting: deque[Samples | Beat | FaultChange] = deque()  # in host time
        connection.configure(recording.settings)

    def start(self) -> None:
        with self._connection.lock:
            self._connection.subscribers.append(self._hear)
            self._connection.sample(True)

    def stop(self) -> None:
        with self._connection.lock:
            if self._hear in self._connection.subscribers:
                self._connection.subscribers.remove(self._hear)
                self._connection.sample(False)

    def take(self, now: float) -> Iterator[Block | Beat | FaultChange]:
        """All that has arrived."""
        self._origin.see(now, self._connection.now())
        for _ in range(len(self._waiting)):
            item = self._waiting.popleft()
            time = item.time - self._origin.origin
            yield self._block(item, time) if isinstance(item, Samples) else replace(item, time=time)

    def _block(self, samples: Samples, first: float) -> Block:
        stream, count = samples.stream, len(samples.codes)
        after_gap = self._next.get(stream) != samples.index
        self._next[stream] = (samples.index + count) % 2**32
        period = 1 / self._rates[stream]
        times = self._times[stream](first + period * np.arange(count), period, after_gap)
        if stream == 0:
            if self._last is not None and (missing := round((times.item(0) - self._last) * self._rates[0]) - 1) > 0:
                self.gaps += 1
                self.lost_samples += missing
            self._last = times.item(-1)
        return Block(stream, samples.codes[:, self._columns[stream]].astype(np.float64) * self._scales[stream], times)

    def _hear(self, news: News) -> None:
        connection = self._connection
        if isinstance(news, Beat) or (isinstance(news, Samples) and self._is_as_set_up(news)):
            self._waiting.append(replace(news, time=connection.clock.to_host(news.time)))
        elif isinstance(news, Flags):
            self._set_flags(news.flags, connection.clock.to_host(news.time))
        elif isinstance(news, Reply) and connection.records.is_current:  # in case the record is gone for good
            self._set_flags(news.flags, connection.now())
        elif isinstance(news, Lost | Found):
            self._set_fault(LINK_FAULT, isinstance(news, Lost), connection.now())
        if self._waiting:
            self._wake()

    def _is_as_set_up(self, samples: Samples) -> bool:
        return samples.stream < len(self._rates) and samples.codes.shape[1] == len(self._columns[samples.stream])

    def _set_flags(self, flags: Flag, time: float) -> None:
        for flag, name in FAULTS.items():
            self._set_fault(name, flag in flags, time)

    def _set_fault(self, name: str, active: bool, time: float) -> None:
        if active != (name in self._faults):
            self._faults ^= {name}
            self._waiting.append(FaultChange(time, name, active))
