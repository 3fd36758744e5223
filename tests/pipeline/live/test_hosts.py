"""Two machines, with a real sshd and clocks thousands of seconds apart."""

import re
import subprocess

import numpy as np
import pytest

from benchmarks import two_machines
from benchmarks.hosts import alignment_errors
from benchmarks.two_machines import CLOCK_GAP, MAIN
from pulsegate.pipeline.live.registry import entries
from tests.running import sets, wait_until

pytestmark = pytest.mark.slow

GRAPH = """\
version: 1
hosts: {rig: {}}
nodes:
  source: {use: subject, host: rig}
  mine: {use: "mine.py:Mine", host: rig, in: source}
  protocol:
    use: protocol
    count: 100
    train: {amplitude: 1 mA, pulse_width: 200 us, frequency: 100 Hz, duration: 5 s}
    trigger: manual
  stim: {use: stimulator, host: rig, in: protocol, device: simulated}
  record: {use: recorder}
"""
MINE = """\
from neighbour import FACTOR
from pulsegate import Node, SignalPort

class Mine(Node):
    inputs = outputs = {"signal": SignalPort()}
    on_crash = "restart"

    def on_signal(self, port, signal, now):
        if self.context.restarts == 0:
            raise ValueError("the first life is short")
        yield "signal", signal.with_data(FACTOR * signal.data)
"""


@pytest.fixture
def lab(tmp_path):
    if reason := two_machines.why_not():
        pytest.skip(reason)
    with two_machines.lab(tmp_path) as machines:
        for name, text in {"g.yaml": GRAPH, "mine.py": MINE, "neighbour.py": "FACTOR = 3"}.items():
            (machines.private / name).write_text(text)
        yield machines


def test_the_cardiac_loop_across_two_clocks(lab, tmp_path):
    run = lab.start("two-hosts", tmp_path / "run", "--no-viewer", *sets("gate.calibration=5s"))
    run.until_node("stim", "stimuli", lambda count: count >= 3)
    (entry,) = entries()
    assert lab.left_on_rig()
    assert not any(entry.key in line for line in lab.left_on_rig())
    assert run.stop() == 0, run.output
    events, streams = run.events(), run.streams()
    origins = events["_run"][0]["clock_origins"]
    assert origins["rig"] - origins[""] == pytest.approx(CLOCK_GAP, abs=0.02)
    beats = np.array([event["time"] for event in events["source.truth"] if event["kind"] == "true_beat"])
    assert np.abs(run.column("stimuli", "onset_s")[:, None] - 0.15 - beats).min(axis=1).max() < 0.01
    assert streams["source"]["time_stamps"][0] == pytest.approx(origins[""], abs=1e-3)
    assert len(streams["source"]["time_stamps"]) == len(streams["filter"]["time_stamps"])
    assert "stim: armed" in (run.folder / "run.log").read_text()
    wait_until(lambda: not lab.left_on_rig(), "the rig's processes to end")
    assert entry.key not in lab.rig_log()


def test_the_console_watches_from_another_machine(lab, tmp_path):
    pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)
    run = lab.start("breath-gated", tmp_path / "run", "--no-viewer", ssh=False)
    run.until(lambda status: status["state"] == "running")
    watcher = lab.on_rig(lab.command, "view", "--peer", MAIN, "--screenshot", tmp_path / "seen.png")
    assert watcher.wait() == 0
    assert (tmp_path / "seen.png").stat().st_size > 10_000
    assert run.ask("status")["nodes"]["stim"]["status"]["state"] == "armed"


def test_an_outside_stream_on_the_rig_is_recorded_on_this_clock(lab):
    assert np.abs(np.median(alignment_errors(lab, 1))) < 0.02


def test_cutting_the_link_mid_train_stops_it_and_both_sides_say_why(lab, tmp_path):
    run = lab.start(lab.private / "g.yaml", tmp_path / "run")
    run.until(lambda status: status["nodes"]["mine"]["restarts"] and status["nodes"]["mine"]["rate_hz"])
    run.until(lambda status: status["nodes"]["stim"]["status"]["stimuli"] or not run.ask("act", action="trigger"))
    lab.cut()
    assert run.wait() == 1
    assert "lost the host rig: nothing was heard from it" in run.output
    wait_until(lambda: not lab.left_on_rig() and not run.processes(), "every process to end")
    assert "stim: held: " in lab.rig_log()
    assert "stopped, and stimulation with it: nothing was heard from the supervisor" in lab.rig_log()
    source, mine = (run.streams()[name] for name in ("source", "mine"))
    first = np.abs(source["time_stamps"] - mine["time_stamps"][0]).argmin()
    np.testing.assert_allclose(mine["time_series"][0], 3 * source["time_series"][first])


def test_an_unknown_host_key_or_another_version_is_refused(lab, tmp_path):
    program = (
        "import pulsegate.version as v; v.__version__ = '9'; from pulsegate.pipeline.live.agent import main; main()"
    )
    lab.command.write_text(f'#!/bin/sh\nexec {two_machines.COMMAND[0]} -c "{program}"\n')
    other = lab.start("two-hosts", tmp_path / "other")
    assert (other.wait(), "could not start the host rig: it has pulsegate 9" in other.output) == (1, True)
    (lab.folder / "known_hosts").write_text("")
    unknown = lab.start("two-hosts", tmp_path / "unknown")
    assert (unknown.wait(), "Host key verification failed" in unknown.output) == (1, True)


def test_a_host_started_by_hand_needs_the_code(lab, tmp_path):
    arguments = "--duration", "1s", *sets("hosts.rig.by_hand=true", "mine={use: filter, host: rig, in: source}")
    run = lab.start(lab.private / "g.yaml", tmp_path / "run", *arguments, ssh=False)
    code = wait_until(lambda: re.search(r"this code: (\S+)\n", run.output))[1]

    def join(code):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = lab.on_rig(lab.command, "run", "two-hosts", "--host", "rig", **pipes)
        return process.communicate(f"{MAIN}\n{code}\n")[0], process.returncode

    said, status = join("AAAA-AAAA-AAAA-AAAA")
    assert (status, "did not take this code" in said) == (2, True)
    assert join(code.lower())[1] == 0
    assert run.wait() == 0, run.output
    assert len(run.streams()["mine"]["time_stamps"]) == 500
    assert "a message on 'join' was rejected" in run.output
    assert not any(code.encode() in path.read_bytes() for path in run.folder.iterdir())
