"""Finds and reads another program's stream."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from xml.etree.ElementTree import ParseError, fromstring

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.lsl.outlet import BUFFER_SECONDS
from pulsegate.pipeline.lsl.puller import Puller
from pulsegate.pipeline.streams import Array, Channel

_RIVALS_SECONDS = 0.4  # how long to listen for a second match
_ANSWER_SECONDS = 5.0
_SILENT_SECONDS = 0.5  # how soon a waiting reader notices that it should stop

Receive = Callable[
    [np.ndarray, Array, float], None
]  # samples, their stamps, and what brings those to this machine's clock


def xpath_text(text: str) -> str:
    """XPath 1.0 has no escapes, so a quote has to be joined in from a string of the other kind."""
    if "'" not in text:
        return f"'{text}'"
    return "concat('" + "', \"'\", '".join(text.split("'")) + "')"


def _listing(streams: list[pylsl.StreamInfo]) -> str:
    lines = (f"name '{s.name()}', type '{s.type()}', source_id '{s.source_id()}' on {s.hostname()}" for s in streams)
    return "; ".join(sorted(lines))


class ForeignStream:
    """Describes the one stream that has these properties, without subscribing to it yet."""

    def __init__(self, properties: Mapping[str, str], own_run: str, timeout: float) -> None:
        self._wanted = " and ".join(f"{key} '{value}'" for key, value in properties.items())
        tests = [f"{key}={xpath_text(value)}" for key, value in properties.items()]
        self._query = " and ".join([*tests, f"not(contains(source_id, '@{own_run}'))"])
        self._closed = threading.Event()
        if not self._connect(timeout):
            others = [s for s in pylsl.resolve_streams(_RIVALS_SECONDS) if not s.source_id().endswith(f"@{own_run}")]
            seen = f"These are there: {_listing(others)}" if others else "No other stream is there"
            raise UserError(
                f"no LSL stream with {self._wanted} appeared within {timeout:g} s. {seen}."
                " Start its program; if that is on another machine, write 'network: lab' in the graph"
            )

    def _connect(self, timeout: float) -> bool:
        if not pylsl.resolve_bypred(self._query, timeout=timeout):
            return False
        found = pylsl.resolve_bypred(self._query, minimum=2, timeout=_RIVALS_SECONDS)
        if len(found) > 1:
            raise UserError(f"several LSL streams have {self._wanted}: {_listing(found)}. Add source_id or hostname")
        with suppress(IndexError, LostError, LslTimeoutError):  # it went away again
            inlet = pylsl.StreamInlet(found[0], max_buflen=BUFFER_SECONDS, recover=False, as_numpy=True)
            info = inlet.info(_ANSWER_SECONDS)
            inlet.time_correction(_ANSWER_SECONDS)  # the first takes over half a second; the rest none
            self._inlet, self.name, self.rate = inlet, info.name(), float(info.nominal_srate())
            self.is_text = info.channel_format() == pylsl.cf_string
            self.channels = _channels(info)
            return True
        return False

    def read(self, receive: Receive, report: Callable[[str], None]) -> None:
        """Hand over samples until closed. A lost stream is waited for; if it comes back different, this raises."""
        while not self._closed.is_set():
            try:
                self._read_until_lost(receive)
            except (LostError, LslTimeoutError):
                report(f"lost the stream '{self.name}'. Waiting for it")
                before = self.rate, self.is_text, [channel.label for channel in self.channels]
                while not self._closed.is_set() and not self._connect(_SILENT_SECONDS):
                    pass
                if self._closed.is_set():
                    break
                if before != (self.rate, self.is_text, [channel.label for channel in self.channels]):
                    raise UserError(f"the stream '{self.name}' came back with another rate or other channels") from None
                report(f"the stream '{self.name}' is back")
        self._inlet.close_stream()

    def _read_until_lost(self, receive: Receive) -> None:
        inlet = self._inlet

        def pull_text() -> tuple[np.ndarray, Array] | None:
            sample, stamp = inlet.pull_sample(_SILENT_SECONDS)
            return None if sample is None else (sample[None], np.array([stamp]))

        pull = pull_text if self.is_text else Puller(inlet, self.rate, _SILENT_SECONDS)
        while not self._closed.is_set():
            correction = inlet.time_correction(_ANSWER_SECONDS)  # here, so that no sample waits for it
            if pulled := pull():
                receive(pulled[0], pulled[1], correction)

    def close(self) -> None:
        self._closed.set()


def _channels(info: pylsl.StreamInfo) -> tuple[Channel, ...]:
    """Whatever metadata is missing is filled in."""
    try:
        described = fromstring(info.as_xml()).findall("desc/channels/channel")
    except ParseError:
        described = []
    channels = []
    for i in range(info.channel_count()):
        label, unit, kind = (
            (described[i].findtext(tag) or "") if i < len(described) else "" for tag in ("label", "unit", "type")
        )
        kind = guess_type(kind) or guess_type(label) or kind or guess_type(info.type()) or info.type()
        channels.append(Channel(label.strip() or f"ch{i}", unit.strip(), kind.strip()))
    return tuple(channels)
