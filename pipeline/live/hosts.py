"""The supervisor's side of the other machines: reaches them, carries their share over, and follows their clocks."""

import logging
import os
import re
import shlex
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.graph.model import Graph, HostSettings
from pulsegate.pipeline.live.health import HOST_SILENT_SECONDS
from pulsegate.pipeline.live.joining import Joined, SignedLine, await_hosts, key_from, new_code
from pulsegate.pipeline.live.process import Child, Message, Post, python_command
from pulsegate.pipeline.lsl.outlet import at_host
from pulsegate.pipeline.signing import new_key
from pulsegate.version import __version__

MAIN = ""  # the name of the supervisor's own machine
_PING_SECONDS = 0.5
# An offset follows its measurement in steps too small to look like a gap even at 30 kHz, and fast enough for 125 ppm.
_CLOCK_STEP, _CLOCK_STEP_SECONDS, _CLOCK_SLACK = 5e-6, 0.04, 30e-6
_CLOCK_JUMP = 0.02

log = logging.getLogger("pulsegate.run")


class RemoteProcess:
    """Stands in for a NodeProcess on another machine."""

    pid = None

    def __init__(self, line: Child | Joined, number: int) -> None:
        self._line, self._number = line, number

    def send(self, kind: str, **fields: Any) -> None:
        self._line.send("order", process=self._number, message={"kind": kind, **fields})

    def kill(self) -> None:
        self._line.send("kill", process=self._number)

    def end(self, patience: float) -> None:
        """Its agent sees to that."""


class Host:
    def __init__(self, name: str, settings: HostSettings) -> None:
        self.name, self.settings = name, settings
        self.line: Child | Joined | None = None
        self.main_address = self.address = ""  # as they reach each other
        self.heard_at: float | None = None
        self.offset: float | None = None  # its clock minus the supervisor's, as the nodes use it
        self.measured = 0.0
        self.posts: dict[int, Post] = {}  # of its processes


class Hosts:
    """`later` runs a function on the supervisor's thread, and `fail` ends the run."""

    def __init__(self, graph: Graph, later: Callable[..., None], fail: Callable[[str], None]) -> None:
        used = {entry.host for entry in graph.nodes.values()}
        self._hosts = {name: Host(name, settings) for name, settings in graph.header.hosts.items() if name in used}
        self._graph, self._later, self._fail = graph, later, fail
        self._code = new_code() if any(host.settings.by_hand for host in self._hosts.values()) else None
        self.key = key_from(self._code) if self._code else new_key()
        self._server: socket.socket | None = None
        self._numbers = count()
        self._next_ping = self._next_step = 0.0

    @property
    def awaited(self) -> list[str]:
        return [name for name, host in self._hosts.items() if host.offset is None]

    @property
    def offsets(self) -> dict[str, float]:
        return {MAIN: 0.0} | {name: host.offset or 0.0 for name, host in self._hosts.items()}

    def connect(self, run_id: str, journal: str, reject: Callable[[str], None]) -> None:
        header = self._graph.header
        self._hello: Message = {"version": __version__, "run_id": run_id, "journal": journal}
        self._hello |= {"network": header.network, "peers": header.peers, "outlets": len(self._graph.streams)}
        if self._code:
            self._server = await_hosts(self.key, partial(self._later, self._arrive), reject)
        for name, host in self._hosts.items():
            if host.settings.by_hand:
                # Printed, not logged: the code is as good as the key.
                print(
                    f"On {name}, run `pulsegate run GRAPH --host {name}`. It asks for this machine's address,", end=" "
                )
                print(f"and for this code: {self._code}", flush=True)
                continue
            try:
                host.line = Child(_command(name, host.settings), partial(self._later, self._hear, host))
            except OSError as error:
                raise UserError(
                    f"can't start ssh: {error.strerror}. Install OpenSSH, or write 'by_hand: true'"
                ) from None
            host.line.send("hello", host=name, key=self.key.hex(), **self._hello, **_lab_files(self._graph, name))

    def _arrive(self, name: str, line: SignedLine) -> None:
        host = self._hosts.get(name)
        if host is None or host.line or not host.settings.by_hand:
            log.warning("a machine offered to be '%s', which this run is not waiting for", name)
            line.close()
        else:
            host.line = Joined(line, partial(self._later, self._hear, host))
            host.line.send("hello", host=name, **self._hello, **_lab_files(self._graph, name))

    def spawn(self, name: str, jobs: list[Message], post: Post) -> RemoteProcess:
        host, number = self._hosts[name], next(self._numbers)
        assert host.line
        host.posts[number] = post
        host.line.send("spawn", process=number, jobs=[job | {"key": None} for job in jobs])
        return RemoteProcess(host.line, number)

    def address_for(self, listener: str, producer: str, address: str) -> str:
        """The address of a stream on one machine, as another must dial it."""
        if listener == producer or not address:
            return address
        own = self._hosts[producer].address if producer != MAIN else None
        # A rehearsed host is the supervisor's machine too.
        far = own if own and own != "127.0.0.1" else self._hosts[listener].main_address if listener != MAIN else None
        return at_host(address, far or "127.0.0.1")

    def tick(self, now: float, awake_since: float) -> bool:
        """Keep the hosts alive and judge their silence. True if the offsets have changed."""
        ping, step, changed = now >= self._next_ping, now >= self._next_step, False
        self._next_ping = now + _PING_SECONDS if ping else self._next_ping
        self._next_step = max(self._next_step + _CLOCK_STEP_SECONDS, now) if step else self._next_step
        for host in self._hosts.values():
            if host.line and ping:
                host.line.send("ping")
            if host.line and host.heard_at and now - max(host.heard_at, awake_since) > HOST_SILENT_SECONDS:
                self._lose(host, f"nothing was heard from it for {HOST_SILENT_SECONDS:g} s")
            if step and host.offset is not None and abs(error := host.measured - host.offset) > _CLOCK_SLACK:
                host.offset += _CLOCK_STEP if error > 0 else -_CLOCK_STEP
                changed = True
        return changed

    def _hear(self, host: Host, message: Message) -> None:
        host.heard_at = message.get("heard_at", host.heard_at)
        match message["kind"]:
            case "welcome":
                host.main_address, host.address = message["main"], message["own"]
                log.info("reached %s at %s. Its own log is %s", host.name, host.address, message["log"])
            case "clock" if host.offset is None:
                host.offset = host.measured = message["offset"]
                log.debug("the clock of %s is %+.6f s from this one", host.name, host.offset)
            case "clock" if abs(message["offset"] - host.measured) > _CLOCK_JUMP:
                self._fail(f"the clock of {host.name} jumped by {message['offset'] - host.measured:+.3f} s")
            case "clock":
                host.measured = message["offset"]
            case "message" if post := host.posts.get(message["process"]):
                post(message["message"] | {"heard_at": message["heard_at"]})
            case "printed":
                log.debug("%s printed: %s", host.name, message["text"])
            case "failed" | "exited":
                self._lose(host, message.get("last_words") or message["reason"])

    def _lose(self, host: Host, reason: str) -> None:
        if host.line:
            self._fail(f"{'lost' if host.offset is not None else 'could not start'} the host {host.name}: {reason}")
            host.line.kill()
            host.line = None
            while host.posts:
                host.posts.popitem()[1]({"kind": "exited", "reason": "its host was lost"})

    def close(self, reason: str, patience: float) -> None:
        lines = [host.line for host in self._hosts.values() if host.line]
        for line in lines:
            line.send("exit", reason=reason)
        deadline = time.monotonic() + patience
        for line in lines:
            line.end(deadline - time.monotonic())
        if self._server:
            with suppress(OSError):
                self._server.shutdown(socket.SHUT_RDWR)
            self._server.close()


def _command(name: str, settings: HostSettings) -> list[str]:
    if not settings.ssh:
        return python_command(f"{__package__}.agent", f"rehearsing {name}")
    ssh = shlex.split(os.environ.get("PULSEGATE_SSH", "ssh"), posix=sys.platform != "win32")
    # BatchMode: an unknown host key or a missing user key is an error, never a prompt or a shrug.
    options = ["-4", "-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=10"]
    return [*ssh, *options, "--", settings.ssh, f"{_quoted(settings.command)} agent"]


def _quoted(path: str) -> str:
    """For the other machine's shell. cmd.exe knows only double quotes, and a Windows path tells that it is there."""
    if not re.match(r"[A-Za-z]:[\\/]", path):
        return shlex.quote(path)
    if re.search(r'["%!$`]|\\$', path):
        raise UserError(f"the command {path} holds a character that a shell would act on. Install it in another folder")
    return path if re.fullmatch(r"[\w:\\/.-]+", path) else f'"{path}"'


def _lab_files(graph: Graph, host: str) -> Message:
    """The files of the lab's nodes and devices on this host, with the modules that they import from beside them."""
    files: dict[str, str] = {}
    references = {}
    loaded = [
        Path(file) for module in list(sys.modules.values()) if (file := getattr(module, "__dict__", {}).get("__file__"))
    ]
    used = (reference for entry in graph.nodes.values() if entry.host == host for reference in entry.references)
    for number, reference in enumerate(dict.fromkeys(used)):
        place, _, name = reference.rpartition(":")
        if place.endswith(".py"):
            folder = Path(place).parent
            beside = (path for path in loaded if path.suffix == ".py" and _importable_from(folder, path))
            files |= {
                f"lab{number}/{p.relative_to(folder).as_posix()}": p.read_bytes().decode("latin-1") for p in beside
            }
            references[reference] = f"lab{number}/{Path(place).name}:{name}"
    return {"files": files, "references": references}


def _importable_from(folder: Path, path: Path) -> bool:
    """Not so what merely lies below the folder, such as a virtual environment."""
    return path.is_relative_to(folder) and all(part.isidentifier() for part in path.relative_to(folder).parent.parts)
