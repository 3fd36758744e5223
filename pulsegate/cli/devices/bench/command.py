"""Runs a bench check, prints its findings, and keeps its record."""

import json
import platform
import tempfile
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from ruamel.yaml import YAML

from pulsegate import __version__
from pulsegate.cli.devices.bench.delay_setting import write_delay
from pulsegate.cli.devices.bench.findings import Finding
from pulsegate.cli.devices.bench.plan import Plan
from pulsegate.cli.devices.bench.probe import FINISHED
from pulsegate.cli.devices.bench.recorded import BenchRun, Wiring
from pulsegate.cli.graphs import open_graph, shipped
from pulsegate.cli.running import run_graph
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.graph.model import Graph
from pulsegate.pipeline.run_folder import file_stem
from pulsegate.pipeline.streams import jsonable

FORMAT_VERSION = 1
RECORD, PICTURE = "bench-check.json", "bench-check.png"


def bench_check(graph: Graph, plan: Plan, wiring: Wiring, arm: bool, out: Path | None, write: bool) -> bool:
    """Whether it passed."""
    if plan.real and not arm:
        raise UserError(
            "this delivers pulses. Disconnect the subject, put a resistor across the stimulator's output, wire the"
            " source to see it, and add --arm"
        )
    began = datetime.now().astimezone()
    folder = out or Path("bench-checks", f"{file_stem(graph.header.name)}-{began:%Y%m%d-%H%M%S}")
    _run(plan, folder)
    bench = BenchRun(folder, plan, wiring)
    findings, ending = bench.findings(), bench.run.summary.get("reason", "it crashed")
    if ending != FINISHED:
        findings = {"run": Finding("FAIL", f"it ended early: {ending}")} | findings
    passed = all(one.verdict != "FAIL" for one in findings.values()) and findings["STOP"].verdict == "pass"
    print(f"\nBench check of {plan.stimulator}, seen by {plan.stream.name}")
    for name, finding in findings.items():
        print(f"  {name:<11}{finding.verdict:<10}{finding.text}")
    if not plan.real and findings["count"].values["seen"] == 0:
        print("  Most emulators share no wire, so the source may have had nothing to see. Try the manual's example")
    delay = _delay_setting(findings["delay"]) if passed else None
    written = _offer_delay(graph, plan.stimulator, delay, write) if delay else False
    nodes = plan.values["nodes"]
    record = {
        "format_version": FORMAT_VERSION,
        "date": began.isoformat(timespec="seconds"),
        "passed": passed,
        "pulsegate": __version__,
        "system": platform.platform(),
        "graph": str(graph.document.path),
        "emulated": not plan.real,
        "stimulator": nodes[plan.stimulator],
        "source": nodes[plan.stream.node],
        "stream": plan.stream.name,
        "channel": bench.channel and bench.channel.label,
        "resistor_ohm": wiring.resistor,
        "gain": wiring.gain,
        "findings": {name: asdict(finding) for name, finding in findings.items()},
        "delay": delay,
        "delay_written": written,
    }
    _keep(record, bench, folder)
    emulated = "" if plan.real else ", on an emulator, which says nothing of a real device"
    print(f"{'Passed' if passed else 'FAILED'}{emulated}. The record is {folder / RECORD}")
    return passed


def _run(plan: Plan, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "bench-check.yaml")
        YAML().dump(plan.values, path)
        try:
            open_graph(str(path))
        except UserError as error:
            raise UserError(f"this graph can't be bench-checked: {str(error).split(': ', 1)[-1]}") from None
        run_graph(str(path), (), None, folder, offline=False, viewer=False, arm=True)


def _delay_setting(finding: Finding) -> str:
    return f"{max(round(float(finding.values['delay_s']) * 1e5), 0) / 100:g} ms"


def _offer_delay(graph: Graph, stimulator: str, delay: str, write: bool) -> bool:
    document = graph.document
    own = document.path.resolve() not in [path.resolve() for path in shipped().values()]
    same_device = not any(document.assigned(("nodes", stimulator, key)) for key in ("device", "port"))
    if write and own and same_device and write_delay(document.path, stimulator, delay):
        print(f"Wrote 'delay: {delay}' under {stimulator} in {document.path}")
        try:
            open_graph(str(document.path))
        except UserError as error:  # as when a gate's `lead` no longer covers the delay
            print(f"The graph now needs a change: {error}")
        return True
    print(f"Under {stimulator} in your graph, write:  delay: {delay}")
    return False


def _keep(record: dict[str, object], bench: BenchRun, folder: Path) -> None:
    from pulsegate.cli.devices.bench.picture import draw

    try:
        (folder / RECORD).write_text(json.dumps(jsonable(record), indent=2) + "\n", encoding="utf-8")
        draw(bench, folder / PICTURE)
    except OSError as error:
        raise UserError(f"can't write the record in {folder}: {error.strerror}. Choose another --out") from None
