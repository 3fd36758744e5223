"""Follows a run from outside, by LSL discovery alone. It holds no key, so it checks no signature and sends nothing."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import ParseError, fromstring

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.graph.model import STATUS
from pulsegate.pipeline.lsl.foreign import xpath_text
from pulsegate.pipeline.streams import Channel, Chunk, Event, Signal, SignalSpec, Stream

_SEARCH_SECONDS = 1.2  # two rounds of asking the known peers
_ANSWER_SECONDS = 5.0
_SILENT_SECONDS = 0.25  # how soon a waiting reader notices that it should stop
_BUFFER_SECONDS = 5
_GONE = (LostError, LslTimeoutError)

Receive = Callable[[str, Chunk | None, float], None]  # a stream, its chunk or None after a break, and the run's time


@dataclass(frozen=True, order=True)
class SeenRun:
    name: str
    run_id: str
    hostname: str


def find_runs() -> list[SeenRun]:
    mark = f"/{STATUS.name}@"
    found = _search(f"contains(source_id, {xpath_text(mark)})")
    named = ((info.source_id().rpartition(mark), info.hostname()) for info in found)
    return sorted({SeenRun(name, run_id, hostname) for (name, _, run_id), hostname in named})


def _search(query: str) -> list[pylsl.StreamInfo]:
    return list(pylsl.resolve_bypred(query, minimum=2**16, timeout=_SEARCH_SECONDS))


class Watch:
    """Finds the run's streams as it is made."""

    def __init__(self, run_id: str) -> None:
        found = [
            info
            for info in _search(f"contains(source_id, {xpath_text(f'@{run_id}')})")
            if info.source_id().endswith(f"@{run_id}")
        ]
        found.sort(key=lambda info: (not info.name().endswith("/source"), info.created_at()))
        with ThreadPoolExecutor(16) as pool:
            described = [
                (stream, info) for stream, info in zip(pool.map(_describe, found), found, strict=True) if stream
            ]
        self.streams = {stream.name: stream for stream, _ in described}
        if STATUS.name not in self.streams:
            raise UserError(f"the streams of the run {run_id} can't be reached. `pulsegate doctor` may say why")
        self._infos = {stream.name: info for stream, info in described}
        self._origin: float | None = None  # this machine's LSL clock at run time zero
        self._closed = threading.Event()
        self._threads: list[threading.Thread] = []

    def start(self, receive: Receive) -> None:
        """`receive` is called on a thread for each stream."""
        for stream in self.streams.values():
            self._threads.append(threading.Thread(target=self._follow, args=(stream, receive), daemon=True))
            self._threads[-1].start()

    def close(self) -> None:
        self._closed.set()
        for thread in self._threads:
            thread.join()

    def _follow(self, stream: Stream, receive: Receive) -> None:
        """A node that restarts has a new outlet under the same source_id."""
        found = [self._infos[stream.name]]
        query = f"source_id={xpath_text(found[0].source_id())}"
        while not self._closed.is_set():
            if found and found[0].channel_count() == (len(stream.spec.channels) if stream.spec else 1):
                inlet = pylsl.StreamInlet(found[0], max_buflen=_BUFFER_SECONDS, recover=False, as_numpy=True)
                with suppress(*_GONE):
                    inlet.open_stream(_ANSWER_SECONDS)
                    self._read(stream, inlet, receive)
                inlet.close_stream()
                self._hand_over(stream, None, receive)
            if not self._closed.wait(_SILENT_SECONDS):
                found = pylsl.resolve_bypred(query, timeout=_SEARCH_SECONDS / 2)

    def _read(self, stream: Stream, inlet: pylsl.StreamInlet, receive: Receive) -> None:
        most = round(stream.spec.rate * _SILENT_SECONDS) + 1 if stream.spec else 64
        early: list[Event] = []
        while not self._closed.is_set():
            # An event's payload is in run time already, so only the status, which gives the origin, needs the clock.
            offset = inlet.time_correction(_ANSWER_SECONDS) if stream.spec or stream.name == STATUS.name else 0.0
            samples, stamps = inlet.pull_chunk(_SILENT_SECONDS, max_samples=most, min_samples=1)
            if stream.spec:
                if len(stamps) and self._origin is not None:
                    signal = Signal(np.array(samples, dtype=np.float64), np.asarray(stamps) + offset - self._origin)
                    self._hand_over(stream, signal, receive)
                continue
            for (text,), stamp in zip(samples if len(stamps) else (), stamps, strict=True):
                with suppress(ValueError, KeyError, TypeError, AttributeError):
                    early.append(Event.from_json(text))
                    if stream.name == STATUS.name:
                        self._origin = float(stamp) + offset - early[-1].time
            while early and self._origin is not None:
                self._hand_over(stream, early.pop(0), receive)

    def _hand_over(self, stream: Stream, chunk: Chunk | None, receive: Receive) -> None:
        if self._origin is not None:
            receive(stream.name, chunk, pylsl.local_clock() - self._origin)


def _describe(found: pylsl.StreamInfo) -> Stream | None:
    """None if it has gone again, or is not a run's own."""
    with suppress(*_GONE, ParseError, ValueError):
        info = fromstring(pylsl.StreamInlet(found, max_buflen=1, recover=False).info(_ANSWER_SECONDS).as_xml())
        node, port, topic, delay = (
            info.findtext(f"desc/pulsegate/{key}") for key in ("node", "port", "topic", "delay")
        )
        name, rate = found.name().rpartition("/")[2], found.nominal_srate()
        channels = tuple(
            Channel(*(channel.findtext(key) or "" for key in ("label", "unit", "type")))
            for channel in info.iterfind("desc/channels/channel")
        )
        if node and port and found.channel_format() == pylsl.cf_string:
            return Stream(name, node, port, topic or "")
        if node and port and rate > 0 and len(channels) == found.channel_count():
            return Stream(name, node, port, spec=SignalSpec(rate, channels, float(delay or 0)))
    return None
