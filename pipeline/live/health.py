"""Judges whether all that a guarded node, such as a stimulator, depends on is alive and up to date."""

from collections.abc import Container
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pulsegate.pipeline.graph.model import Graph

SIGN_OF_LIFE_SECONDS = 0.04  # between a watched node's proofs of life, and between the supervisor's verdicts
REPORT_SECONDS = 0.5
SILENT_SECONDS = 0.15  # a watched node or a source that is silent for longer has stalled
RECORDER_SILENT_SECONDS = 1.0  # it may wait for a disk, and its input is buffered meanwhile
FROZEN_SECONDS = 10.0  # a node that is silent for longer is ended, and counts as crashed
FROZEN_UNTIL_RESCUE_SECONDS = 1.0  # the same for a node whose device would go on without it
DISARM_SECONDS = 5.0  # a guarded node disarms if the supervisor is silent for longer, since no `disarm` could reach it
HOST_SILENT_SECONDS = 5.0  # two machines that hear nothing of each other for longer both give up


@dataclass
class SignOfLife:
    at: float
    overdue: float = 0.0  # of a source: for how long its next samples should have come
    early: float = 0.0  # of a source: how far in the future its last sample's time lay
    doubt: str | None = None  # of a source: why its times can't be trusted


def dependencies(graph: "Graph", name: str) -> dict[str, float]:
    """The nodes upstream of this one and any recorder that the run needs, with the silence that each may keep."""
    found: dict[str, float] = {}
    waiting = graph.feeders(name)
    while waiting:
        feeder = waiting.pop()
        if feeder not in found and feeder != name:
            found[feeder] = SILENT_SECONDS
            waiting += graph.feeders(feeder)
    for entry in graph.nodes.values():
        if entry.node.hears_everything and entry.node.on_crash != "carry_on":
            found.setdefault(entry.name, RECORDER_SILENT_SECONDS)
    return {node: found[node] for node in graph.nodes if node in found}


def only_for_faults(graph: "Graph", name: str) -> set[str]:
    """The nodes upstream of which nothing but their faults reaches this one, so that their times don't matter to it."""
    timed = [name]
    for node in timed:
        streams = (graph.streams[stream] for wired in graph.nodes[node].wired.values() for stream in wired)
        feeders = {stream.node for stream in streams if stream.topic != "faults"}
        timed += feeders.intersection(graph.nodes).difference(timed)
    return set(graph.upstream(name)).difference(timed)


def trouble(
    needs: dict[str, float], signs_of_life: dict[str, SignOfLife], now: float, untimed: Container[str] = ()
) -> str | None:
    """What is wrong, or None. A node that is not running gives no sign of life."""
    for name, patience in needs.items():
        sign = signs_of_life.get(name)
        if sign is None:
            return f"{name} is not running"
        if now - sign.at > patience:
            return f"{name} is not answering"
        if sign.doubt and name not in untimed:
            return f"the timing of {name} is in doubt: {sign.doubt}"
        if sign.overdue > SILENT_SECONDS:
            return f"the signal from {name} is stale"
        if sign.early > SILENT_SECONDS:
            return f"the times of the signal from {name} lie in the future"
    return None
