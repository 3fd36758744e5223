"""The processes of a live run: starts them, tells each where its streams are, and keeps their status."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from pulsegate.pipeline.graph.model import Graph
from pulsegate.pipeline.live.health import Pulse, dependencies
from pulsegate.pipeline.live.hosts import MAIN, Hosts, RemoteProcess
from pulsegate.pipeline.live.process import Message, NodeProcess
from pulsegate.pipeline.status import NodeStatus, RunStatus
from pulsegate.pipeline.streams import Stream

_RATE_REPORTS = 20  # a rate is taken over this many reports, or a heart's few events would make it jump


@dataclass
class Member:
    name: str
    status: NodeStatus
    process: NodeProcess | RemoteProcess | None = None
    ready: bool = False
    failure: str | None = None
    crashes: list[float] = field(default_factory=list)
    counts: deque[tuple[float, int]] = field(default_factory=lambda: deque(maxlen=_RATE_REPORTS))

    def send(self, kind: str, **fields: Any) -> None:
        if self.process:
            self.process.send(kind, node=self.name, **fields)

    def take_report(self, report: dict[str, Any]) -> None:
        status = self.status
        status.status = report["status"]
        self.counts.append((report["at"], report["count"]))
        (then, count_then), (now, count_now) = self.counts[0], self.counts[-1]
        if now - then > 0.25:
            status.rate_hz = round((count_now - count_then) / (now - then), 2)
        if report["latency"] is not None:
            status.latency_ms = round(1000 * report["latency"], 3)
            status.worst_latency_ms = max(status.worst_latency_ms or 0, round(1000 * report["worst_latency"], 3))


class Crew:
    def __init__(
        self, graph: Graph, run: RunStatus, hosts: Hosts, shared: Message, post: Callable[[Member, Message], None]
    ) -> None:
        """`shared` is the part of the job that is the same for every node."""
        self.graph = graph
        self.members = {name: Member(name, status) for name, status in run.nodes.items()}
        self.needs = {name: dependencies(graph, name) for name, entry in graph.nodes.items() if entry.node.guarded}
        self.pulses: dict[str, Pulse] = {}  # of the running nodes
        self.lsl_config_file = Path()
        self._hosts, self._shared, self._post = hosts, shared, post
        self._published: dict[str, tuple[Stream, str]] = {}

    def house_of(self, member: Member) -> list[Member]:
        return [self.members[name] for name in self.graph.housemates(member.name)]

    def in_state(self, *states: str) -> list[Member]:
        return [member for member in self.members.values() if member.status.state in states]

    def spawn(self, member: Member) -> None:
        """Start the process of this node and its housemates, once none of them has one."""
        house = self.house_of(member)
        if any(mate.process for mate in house):
            return
        house = [mate for mate in house if mate.status.state in ("starting", "restarting")]

        def post(message: Message) -> None:
            for mate in house:
                if message.get("node", mate.name) == mate.name:
                    self._post(mate, message)

        jobs, host = [self._job(mate) for mate in house], member.status.host
        process = self._hosts.spawn(host, jobs, post) if host else NodeProcess(jobs, self.lsl_config_file, post)
        for mate in house:
            mate.process, mate.status.pid, mate.ready, mate.failure = process, process.pid, False, None
            mate.counts.clear()
            mate.status.rate_hz = None
            self._announce(mate, list(self._published))

    def _job(self, member: Member) -> Message:
        entry = self.graph.nodes[member.name]
        outputs = {port: entry.stream_name(port) for port in entry.node.outputs}
        return {
            **self._shared,
            "name": member.name,
            "reference": entry.reference,
            "settings": entry.values,
            "restarts": member.status.restarts,
            "watched": entry.node.guarded or any(member.name in needs for needs in self.needs.values()),
            "rescue": entry.node.rescue is not None,
            "host": entry.host,
            "stream_hosts": {name: self._host_of(self.graph.streams[name]) for name in entry.heard},
            "inputs": entry.inputs,
            "outputs": outputs,
            "streams": {name: asdict(self.graph.streams[name]) for name in [*entry.heard, *outputs.values()]},
        }

    def publish(self, streams: list[tuple[Stream, str]]) -> str | None:
        """Tell the listeners where these streams are. If one has come back different, say so instead."""
        for stream, _ in streams:
            if self._published.get(stream.name, (stream,))[0] != stream:
                return f"its stream '{stream.name}' came back with another rate or other channels"
        self._published |= {stream.name: (stream, address) for stream, address in streams}
        for member in self.members.values():
            self._announce(member, [stream.name for stream, _ in streams])
        return None

    def withdraw(self, member: Member) -> bool:
        """Tell the listeners not to wait for this node's streams. False if they can't start without them."""
        own = [self._published.get(n, (s,))[0] for n, s in self.graph.streams.items() if s.node == member.name]
        if any(stream.topic is None and stream.spec is None for stream in own):
            return False
        self.publish([(stream, "") for stream in own])
        return True

    def dismiss(self, patience: float) -> None:
        processes = [member.process for member in self.members.values() if member.process]
        deadline = time.monotonic() + patience
        for process in processes:
            process.send("exit")
        for process in processes:
            process.end(deadline - time.monotonic())

    def _announce(self, member: Member, names: list[str]) -> None:
        heard = [self._published[name] for name in self.graph.nodes[member.name].heard if name in names]
        if heard and member.process:
            dial = partial(self._hosts.address_for, member.status.host)
            member.send("streams", streams=[(asdict(s), dial(self._host_of(s), address)) for s, address in heard])

    def _host_of(self, stream: Stream) -> str:
        return self.graph.nodes[stream.node].host if stream.node in self.graph.nodes else MAIN
