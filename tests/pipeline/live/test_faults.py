"""A few of the fault benchmark's injections. How soon the output stops is the benchmark's to measure."""

import sys

import pytest

from benchmarks.faults import GRAPH, Trial, Verdict
from tests.running import sets

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and clock")]


def assert_unharmed(verdict):
    assert verdict.trains > 0
    assert (verdict.over_a_limit, verdict.twice, verdict.unreadable, verdict.survivors) == (0, 0, 0, 0)


def test_stalls_hold_stimulation_a_restart_disarms_and_a_full_disk_ends_the_run(start):
    run = start(GRAPH)
    trial = Trial(run)
    for fault in ("SIGSTOP gate", "stall then flood", "clock jumps ahead", "SIGSTOP supervisor", "SIGKILL gate"):
        trial.inject(fault)
    run.until_node("stim", "state", lambda state: state == "disarmed")
    trial.inject("SIGKILL stim")
    restarted = run.until_node("stim", "state", lambda state: state == "disarmed")["nodes"]["stim"]
    assert (restarted["restarts"], restarted["status"]["stimuli"] >= 6) == (1, True)
    trial.inject("full disk")
    assert_unharmed(trial.judge(Verdict()))
    assert run.process.returncode == 1
    assert "record failed: can't write the recording" in run.output
    holds = {event["reason"] for event in run.events()["stim.log"] if event["kind"] == "hold"}
    assert holds >= {
        "gate is not answering",
        "the signal from source is stale",
        "the times of the signal from source lie in the future",
        "the supervisor is not answering",
    }


def test_a_graph_may_opt_to_stimulate_without_its_recorder(start):
    run = start(GRAPH, *sets("record.on_crash=carry_on"))
    run.until_node("stim", "stimuli", bool)
    run.until_node("record", "size_MB", bool)
    run.node_process("record").kill()
    before = run.until(lambda status: status["nodes"]["record"]["state"] == "absent")["nodes"]["stim"]["status"]
    run.until_node("stim", "stimuli", lambda count: count > before["stimuli"] + 1)
    assert_unharmed(Trial(run).judge(Verdict()))
