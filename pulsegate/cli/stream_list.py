"""`pulsegate streams`: what is on LSL, and the line of a graph that takes it."""

import ipaddress
import json
import re
import socket
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Self

from rich.table import Column, Table

from pulsegate.cli.terminal import make_console
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.lsl.config import configure, lsl_config
from pulsegate.pipeline.quantities import FREQUENCY, TIME

if TYPE_CHECKING:  # it loads liblsl, which `doctor` must be able to find broken
    from pulsegate.pipeline.lsl.survey import Sighting

_SHORTEST_WAIT, _LONGEST_WAIT = 0.1, 600.0
_LABELS_SHOWN = 4


@dataclass(frozen=True)
class Search:
    network: str
    peers: tuple[str, ...]
    wait: float

    @classmethod
    def from_flags(cls, network: str, peers: Sequence[str], wait: str) -> Self:
        for peer in peers:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]*", peer):
                raise UserError(f"--peer: {peer!r} is not a host name or an IPv4 address")
        try:
            seconds = TIME.parse(wait)
        except ValueError as error:
            raise UserError(f"--wait: {error}") from None
        if not _SHORTEST_WAIT <= seconds <= _LONGEST_WAIT:
            raise UserError(f"--wait: this must be from {TIME.show(_SHORTEST_WAIT)} to {TIME.show(_LONGEST_WAIT)}")
        return cls(network, tuple(peers), seconds)

    @property
    def config(self) -> str:
        """Naming a peer turns on no multicast: it is asked directly."""
        return lsl_config(self.network, self.peers)

    @property
    def scope(self) -> str:
        return " and ".join(["this machine" if self.network == "machine" else "the lab's network", *self.peers])


def address_of(peer: str) -> str:
    try:
        return str(ipaddress.IPv4Address(socket.gethostbyname(peer)))
    except (OSError, UnicodeError):
        raise UserError(f"the name '{peer}' is unknown here. Check it, or give the machine's IP address") from None


def harmless(text: str) -> str:
    """Another program's text, with nothing in it that a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def print_streams(search: Search, as_json: bool) -> None:
    for peer in search.peers:
        address_of(peer)  # liblsl would pass over it in silence
    configure(search.config)
    from pulsegate.pipeline.lsl.survey import survey

    found = survey(search.wait)
    if as_json:
        listed = [{key: value for key, value in asdict(stream).items() if key != "clock_offset"} for stream in found]
        print(json.dumps({"streams": listed}, indent=2))
    elif not found:
        wider = "Add --network lab or --peer HOST to look further; " if search.scope == "this machine" else ""
        print(f"No LSL stream on {search.scope}. {wider}`pulsegate doctor` looks for the cause.")
    else:
        make_console().print(_table(found))
        print(f"\nTo take the first in a graph:  source: {harmless(_graph_line(found[0], found))}")


def _table(found: Sequence["Sighting"]) -> Table:
    heads = "name", "type", "rate", "format", "channels", "hostname", "source_id"
    table = Table(*(Column(head, overflow="fold") for head in heads), box=None, pad_edge=False)
    for stream in found:
        labels = [label for label in stream.labels if label]
        shown = ", ".join(labels[:_LABELS_SHOWN] + ["…"] * (len(labels) > _LABELS_SHOWN))
        channels = f"{stream.channels}: {shown}" if shown else str(stream.channels)
        rate = FREQUENCY.show(stream.rate) if stream.rate else "irregular"
        host = stream.hostname if stream.reachable else f"{stream.hostname} (no answer)"
        table.add_row(*map(harmless, (stream.name, stream.type, rate, stream.format, channels, host, stream.source_id)))
    return table


def _graph_line(stream: "Sighting", found: Sequence["Sighting"]) -> str:
    """With as few properties as tell it from the others."""
    settings, alike = ["use: lsl"], found
    for key in ("name", "source_id", "hostname", "type"):
        fewer = [other for other in alike if getattr(other, key) == getattr(stream, key)]
        if getattr(stream, key) and (key == "name" or len(fewer) < len(alike)):
            settings.append(f"{key}: {json.dumps(getattr(stream, key), ensure_ascii=False)}")
            alike = fewer
    advice = "  # another stream is just like it: close one, or rename it in its program" if len(alike) > 1 else ""
    if stream.format != "string" and not stream.rate and (guess_type(stream.type) or stream.type.upper() == "EEG"):
        settings.append("rate: 250 Hz")
        advice = advice or "  # it declares no rate: write the true one"
    elif stream.format == "string" or not stream.rate:
        settings.append("events: markers")
    return f"{{{', '.join(settings)}}}{advice}"
