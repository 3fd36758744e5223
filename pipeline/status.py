"""How a run and its nodes are doing. Both runners keep this; the terminal and summary.json show it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from pulsegate.pipeline.graph.model import Graph

KINDS = {"real": "REAL STIMULATION", "bench test": "BENCH TEST", "simulation": "SIMULATION"}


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
    bench_test: bool = False
    warnings: list[str] = field(default_factory=list)  # of the graph
    guards: dict[str, dict[str, Any]] = field(default_factory=dict)  # by stimulator: its briefing

    @classmethod
    def of(cls, graph: Graph, run_id: str, mode: str, folder: Path) -> Self:
        nodes = {
            name: NodeStatus(entry.use, [] if entry.node.hears_everything else graph.feeders(name), entry.host)
            for name, entry in graph.nodes.items()
            if mode == "live" or entry.node.offline == "run"
        }
        header = graph.header
        status = cls(header.name, run_id, mode, str(folder), nodes, header.subject, header.experiment)
        status.bench_test = header.bench_test
        status.follow(graph)
        return status

    def follow(self, graph: Graph) -> list[str]:
        """Keep the graph's guards and warnings, and return the new warnings. They name no folder of this machine."""
        self.guards = {name: dict(briefing) for name, briefing in graph.briefings.items()}
        path = graph.document.path
        named = (path.name + warning.removeprefix(str(path)) for warning in graph.warnings)
        new = [warning for warning in named if warning not in self.warnings]
        self.warnings += new
        return new

    @property
    def opening(self) -> dict[str, Any]:
        """For the journal's first entry, which outlasts a crash."""
        unusual = {"bench_test": self.bench_test, "warnings": self.warnings, "guards": self.guards}
        return {"subject": self.subject, "experiment": self.experiment} | {k: v for k, v in unusual.items() if v}


def kind_of_run(status: Mapping[str, Any]) -> Literal["real", "bench test", "simulation"] | None:
    """By its stimulators, from a RunStatus as a mapping. None if it has none."""
    stimulators = (status.get("guards") or {}).values()
    if any(stimulator["real"] for stimulator in stimulators):
        return "bench test" if status.get("bench_test") else "real"
    return "simulation" if stimulators else None
