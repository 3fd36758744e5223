"""From a lab's graph to the graph of its bench check: the same source and stimulator, and trains that they can show."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pulsegate.cli.devices.bench import probe
from pulsegate.cli.devices.bench.findings import STOP_SECONDS
from pulsegate.cli.devices.bench.pulses import FLAT_SAMPLES
from pulsegate.hardware.train import Train
from pulsegate.nodes.stimulation import guard
from pulsegate.nodes.stimulation.stimulator import Stimulator
from pulsegate.pipeline.channels import pick_channel
from pulsegate.pipeline.errors import SettingError, UserError, suggest
from pulsegate.pipeline.graph.model import Graph
from pulsegate.pipeline.streams import Stream

PROBE, RECORDER = "bench-probe", "bench-record"

_LONGEST_TRAIN, _STOP_TRAIN = 1.0, 2.0
_LEAST_LEFT = STOP_SECONDS + 0.15  # of a train, after STOP: with less, it might have ended by itself
_LEAD = 0.1


@dataclass(frozen=True)
class Plan:
    stimulator: str
    stream: Stream
    real: bool
    values: dict[str, Any]  # of the graph to run


def plan_check(graph: Graph, stimulator: str | None, source: str | None, channel: str | None, trains: int) -> Plan:
    stimulators = {name: entry.node for name, entry in graph.nodes.items() if isinstance(entry.node, Stimulator)}
    name = _choose("--stimulator", stimulator, list(stimulators), list(stimulators))
    sources = [key for key in graph.nodes if key != name and set(graph.feeders(key)) <= {name}]
    seeing = {key: s for key, s in graph.streams.items() if s.node in sources and s.topic in (None, "markers")}
    stream = seeing[_choose("--source", source, list(seeing), [key for key in seeing if key in sources])]
    if stream.spec:
        choose_channel(stream, channel)
    node, own = stimulators[name], _own_train(graph, name)
    train = _probe_train(node, own, stream.spec.rate if stream.spec else math.inf)
    stop_train, stop_after = _stop_train(node, train)
    values = graph.resolved()
    written = values["nodes"]
    kept = {key: value for key, value in written[name].items() if key != "interlocks"}
    values["nodes"] = {
        stream.node: written[stream.node] | {"on_crash": "end_run"},
        PROBE: {
            "use": f"{probe.__file__}:Probe",
            "in": {"delivered": name, "stimulator": f"{name}.log"},
            "lead": f"{node.device.lead + _LEAD:.6f} s",
            "train": train.written,
            "trains": trains,
            "stop_train": stop_train.written,
            "stop_after": f"{stop_after:.6f} s",
        },
        name: kept | {"in": {"commands": PROBE}, "delay": "0 s", "on_crash": "end_run"},
        RECORDER: {"use": "recorder"},
    }
    values["hosts"] = {key: host for key, host in values["hosts"].items() if key in _hosts_of(values["nodes"])}
    return Plan(name, stream, node.device.real, values | {"bench_test": True, "subject": ""})


def choose_channel(stream: Stream, channel: str | None) -> int:
    assert stream.spec
    try:
        return pick_channel(stream.spec.channels, channel)
    except SettingError as error:
        raise UserError(f"--channel, the one that sees the resistor: {error.message}") from None


def _hosts_of(nodes: dict[str, Any]) -> set[str]:
    return {node.get("host") for node in nodes.values()}


def _choose(flag: str, wanted: str | None, choices: list[str], usual: list[str]) -> str:
    if not choices:
        raise UserError(f"the graph has no {flag[2:]}, and a bench check needs one. Add it")
    if wanted is None and len(usual) != 1:
        raise UserError(f"say which with {flag}: {', '.join(choices)}")
    if wanted is not None and wanted not in choices:
        raise UserError(f"{flag} can't be '{wanted}'. {suggest(wanted, choices)}")
    return usual[0] if wanted is None else wanted


def _own_train(graph: Graph, stimulator: str) -> Train:
    for name in graph.commanders(stimulator):
        planned: dict[str, Train] = getattr(graph.nodes[name].node, "planned_trains", dict)()
        if trains := [train for train in planned.values() if train.amplitude]:
            return trains[0]
    message = "no node that commands it states a train to try. Check it from a graph with a `protocol`"
    raise graph.document.error(("nodes", stimulator, "in"), message)


def _variants(node: Stimulator, train: Train, *changes: dict[str, Any]) -> Iterator[Train]:
    """Those that the device can play within the graph's limits."""
    for change in changes:
        with suppress(ValueError):
            other = Train.model_validate({key: value for key, value in (train.written | change).items() if value})
            if not (
                list(guard.breaches(other.stimulus, node.settings.limits)) or node.device.objection(other.stimulus)
            ):
                yield other


def _probe_train(node: Stimulator, train: Train, rate: float) -> Train:
    """The graph's own, made even, short, and wide enough to have a flat top, as far as the device allows."""
    train = next(_variants(node, train, dict.fromkeys(("ramp_up", "ramp_down", "random"))), train)
    if train.stimulus.length() > _LONGEST_TRAIN:
        train = next(_variants(node, train, _lasting(_LONGEST_TRAIN)), train)
    widths = [math.ceil(samples / rate * 1e5) * 10 for samples in (FLAT_SAMPLES + 1, FLAT_SAMPLES, 1)]
    wider = [{"pulse_width": f"{width} us"} for width in widths if width > train.pulse_width * 1e6]
    return next(_variants(node, train, *wider), train)


def _stop_train(node: Stimulator, train: Train) -> tuple[Train, float]:
    """And when to press STOP: in mid-train if that can show anything, and else before the onset."""
    longest = min(node.settings.limits.train_length or math.inf, _STOP_TRAIN)
    for long in _variants(node, train, _lasting(longest), _lasting(0.95 * longest), {}):
        length = long.stimulus.length()
        if length > _LEAST_LEFT and node.device.can_cut(long.stimulus):
            return long, min(length / 4, length - _LEAST_LEFT)
    return train, -_LEAST_LEFT


def _lasting(seconds: float) -> dict[str, Any]:
    return {"duration": f"{seconds:.6f} s", "pulses": None}
