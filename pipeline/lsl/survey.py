"""Looks at the streams that are there, without subscribing to any."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import ParseError, fromstring

import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from pulsegate.pipeline.lsl.news import IDENTITY, text_of

_FORMATS = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")
_ANSWER_SECONDS = 3.0
_AT_ONCE = 32


@dataclass(frozen=True)
class Sighting:
    name: str
    type: str
    source_id: str
    hostname: str
    channels: int
    rate: float  # zero if irregular
    format: str
    labels: tuple[str, ...]
    reachable: bool  # discovery is by UDP, so a stream can be seen while a firewall blocks its data
    clock_offset: float | None  # add it to the stream's stamps for this machine's clock; None if not measured


def survey(wait: float, clocks: bool = False, query: str = "") -> list[Sighting]:
    found = pylsl.resolve_bypred(query, timeout=wait) if query else pylsl.resolve_streams(wait)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        sightings = list(pool.map(lambda info: _inspect(info, clocks), found))
    return sorted(sightings, key=lambda stream: (stream.hostname, stream.name, stream.source_id))


def _inspect(info: pylsl.StreamInfo, clocks: bool) -> Sighting:
    inlet = pylsl.StreamInlet(info, max_buflen=1, recover=False)
    labels: tuple[str, ...] = ()
    reachable, offset = False, None
    with suppress(LostError, LslTimeoutError):
        described, reachable = inlet.info(_ANSWER_SECONDS), True
        with suppress(ParseError, UnicodeDecodeError):
            channels = fromstring(described.as_xml()).findall("desc/channels/channel")
            labels = tuple(channel.findtext("label") or "" for channel in channels)
        offset = inlet.time_correction(_ANSWER_SECONDS) if clocks else None
    name, kind, source_id, hostname = (text_of(info, key) for key in IDENTITY)
    shape = info.channel_count(), info.nominal_srate(), _FORMATS[info.channel_format()]
    return Sighting(name, kind, source_id, hostname, *shape, labels, reachable, offset)


def finds_own_stream(patience: float) -> bool:
    """Whether a stream made here can be found and reached, as every run needs."""
    name = f"pulsegate-doctor-{secrets.token_hex(4)}"
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Test", 1, 0, "int8", name))
    found = survey(patience, query=f"source_id='{name}'")
    del outlet
    return any(stream.reachable for stream in found)


def versions() -> str:
    major, minor = divmod(pylsl.library_version(), 100)
    return f"liblsl {major}.{minor}, pylsl {pylsl.__version__}"
