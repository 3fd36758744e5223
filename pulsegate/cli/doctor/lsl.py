"""The doctor's checks of liblsl, its ports, the peers and their clocks."""

import errno
import re
import socket
import statistics
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from pulsegate.cli.doctor.finding import Finding
from pulsegate.cli.stream_list import Search, address_of
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.lsl.config import DEFAULT_PORT_RANGE, configure

if TYPE_CHECKING:
    from pulsegate.pipeline.lsl.survey import Sighting

DISCOVERY_PORT, FIRST_PORT = 16571, 16572
_PORTS_OF_A_RUN = 16  # one for each stream of a usual graph
_PATIENCE = 5.0
_KNOCK_SECONDS = 1.0


def check_lsl(search: Search) -> Iterator[Finding]:
    try:
        configure(search.config)
        from pulsegate.pipeline.lsl import survey
    except (ImportError, OSError, RuntimeError, AttributeError) as error:
        cause = str(error).strip().partition("\n")[0]
        yield Finding("fail", "liblsl", f"can't be loaded ({cause}). Unset PYLSL_LIB, and reinstall pylsl")
        return
    yield Finding("ok", "liblsl", survey.versions())
    ports = range(FIRST_PORT, FIRST_PORT + int(re.findall(r"PortRange = (\d+)", search.config)[0]))
    yield judge_ports(ports, [port for port in ports if _is_free(port)])
    found = survey.survey(search.wait, clocks=True)
    try:
        works = survey.finds_own_stream(_PATIENCE)
    except RuntimeError:  # no outlet could be made
        works = False
    if works:
        yield Finding("ok", "discovery", f"a test stream was found and reached; {len(found)} more on {search.scope}")
    else:
        remedy = f"Bring the loopback up, and allow UDP {DISCOVERY_PORT}, and TCP and UDP {_span(ports)}, on it"
        yield Finding("fail", "discovery", f"a test stream made here can't be found or reached. {remedy}")
    for peer in search.peers:
        yield check_peer(peer, ports)
    yield from judge_clocks(found, ports)


def _span(ports: range) -> str:
    return f"{ports[0]}-{ports[-1]}"


def _is_free(port: int) -> bool:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def judge_ports(ports: range, free: Sequence[int]) -> Finding:
    text = f"{len(free)} of {_span(ports)} are free"
    if len(free) < _PORTS_OF_A_RUN:
        return Finding("fail", "ports", f"only {text}, and each stream needs one. End other LSL programs")
    if sum(port < ports[0] + DEFAULT_PORT_RANGE for port in free) < _PORTS_OF_A_RUN:
        remedy = f"If another program misses our streams, write 'PortRange = {len(ports)}' in its lsl_api.cfg"
        return Finding("warn", "ports", f"{text}, but few of the first {DEFAULT_PORT_RANGE}. {remedy}")
    return Finding("ok", "ports", text)


def check_peer(peer: str, ports: range) -> Finding:
    try:
        address = address_of(peer)
    except UserError as error:
        return Finding("fail", "peer", str(error))
    usual = ports[:DEFAULT_PORT_RANGE]
    with ThreadPoolExecutor(len(usual)) as pool:
        answers = list(pool.map(lambda port: _knock(address, port), usual))
    name = peer if peer == address else f"{peer} ({address})"
    if listening := answers.count(0):
        return Finding("ok", "peer", f"{name} listens on {listening} LSL port(s)")
    if errno.ECONNREFUSED in answers:
        return Finding("warn", "peer", f"{name} answers, but has no stream on {_span(usual)}. Start its program")
    return Finding(
        "fail", "peer", f"{name} does not answer. Check the network, and open TCP and UDP {_span(ports)} on it"
    )


def _knock(address: str, port: int) -> int:
    with socket.socket() as probe:
        probe.settimeout(_KNOCK_SECONDS)
        return probe.connect_ex((address, port))


def judge_clocks(found: Sequence["Sighting"], ports: range) -> Iterator[Finding]:
    if not found:
        yield Finding("ok", "clocks", "there is no stream to compare this machine's clock with")
    for host in dict.fromkeys(stream.hostname for stream in found):
        streams = [stream for stream in found if stream.hostname == host]
        if offsets := [stream.clock_offset for stream in streams if stream.clock_offset is not None]:
            ahead = -statistics.median(offsets)
            yield Finding("ok", "clocks", f"{host} is {ahead:+z.4f} s from this machine. A run corrects for it")
        else:
            blocked = "UDP" if any(stream.reachable for stream in streams) else "TCP and UDP"
            remedy = f"Open {blocked} {_span(ports)} on it"
            yield Finding("warn", "clocks", f"{host} shows streams, but its clock can't be read. {remedy}")
