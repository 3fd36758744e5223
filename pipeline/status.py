"""How a run and its nodes are doing. Both runners keep this; the terminal and summary.json show it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pulsegate.pipeline.graph.model import Graph


@dataclass
class NodeStatus:
    use: str
    feeders: list[str]  # none for a node that hears everything
    host: str  # empty for the supervisor's machine
    state: str = "starting"  # then running, restarting, finished, failed or absent
    restarts: int = 0
    rate_hz: float | None = None  # samples or events a second: of the first output, or of all inputs if it has none
    latency_ms: float | None = None  # from a sample's time, or an event's `known`, until the node was done with it
    worst_latency_ms: float | None = None
    pid: int | None = None
    status: dict[str, Any] = field(default_factory=dict)  # the node's own


@dataclass
class RunStatus:
    name: str
    run_id: str
    mode: str  # live or offline
    folder: str
    nodes: dict[str, NodeStatus]
    subject: str
    experiment: str
    state: str = "starting"  # then running, ending, and finished or failed
    reason: str = ""  # why it ended
    duration_s: float = 0.0
    open_report: bool = False  # the operator has asked to see it at the end

    @classmethod
    def of(cls, graph: Graph, run_id: str, mode: str, folder: Path) -> Self:
        nodes = {
            name: NodeStatus(entry.use, [] if entry.node.hears_everything else graph.feeders(name), entry.host)
            for name, entry in graph.nodes.items()
            if mode == "live" or entry.node.offline == "run"
        }
        return cls(graph.header.name, run_id, mode, str(folder), nodes, graph.header.subject, graph.header.experiment)
