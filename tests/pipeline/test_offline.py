import numpy as np
import pytest

from tests.running import RunFolder, sets

CRASHER = """\
from pulsegate import Node, SignalPort

class Crasher(Node):
    inputs = {"signal": SignalPort()}

    def on_signal(self, port, signal, now):
        if now > 2:
            raise RuntimeError("out of tea")
"""


def test_two_runs_with_feedback_are_the_same_byte_for_byte(cli, tmp_path):
    for folder in "ab":
        assert cli("demo", "--offline", "--duration", "40s", "--out", folder).returncode == 0
    for name in ("run.xdf", "beats.csv", "stimuli.csv", "summary.json", "graph.yaml"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    run = RunFolder(tmp_path / "a")
    assert run.summary["nodes"]["source"]["status"]["slowing_percent"] > 2  # the feedback edge works
    assert run.summary["stimuli"] == len(run.rows("stimuli")) > 15


def test_the_stored_graph_runs_again_as_it_is(cli, tmp_path):
    cli("demo", "--offline", "--duration", "25s", "--out", "a", *sets("gate.offset=30 %", "source.seed=4"))
    assert cli("run", "a/graph.yaml", "--offline", "--duration", "25s", "--out", "b").returncode == 0
    assert (tmp_path / "a/run.xdf").read_bytes() == (tmp_path / "b/run.xdf").read_bytes()


def test_no_node_sees_a_sample_before_its_block_is_complete(cli, tmp_path):
    cli("demo", "--offline", "--duration", "30s", "--out", "a", *sets("source.block=560ms"))
    events = RunFolder(tmp_path / "a").events()
    block_ends = (np.arange(1, 60) * 280 - 1) / 500
    requests = [event["known"] for event in events["gate"]]
    assert requests
    assert all(0 < known - block_ends[block_ends < known][-1] < 0.01 for known in requests)


def test_a_failing_node_ends_the_run_and_the_recording_is_whole(cli, tmp_path):
    (tmp_path / "lab.py").write_text(CRASHER)
    (tmp_path / "g.yaml").write_text(
        "version: 1\nnodes:\n  source: {use: subject}\n  c: {use: 'lab.py:Crasher', in: source}\n  r: {use: recorder}\n"
    )
    result = cli("run", "g.yaml", "--offline", "--out", "a")
    assert result.returncode == 1
    assert "c failed: RuntimeError: out of tea" in result.stderr
    run = RunFolder(tmp_path / "a")
    assert run.summary["state"] == "failed"
    assert run.streams()["source"]["time_stamps"][-1] == pytest.approx(2, abs=0.02)
    assert 'raise RuntimeError("out of tea")' in (tmp_path / "a/run.log").read_text()


def test_a_live_only_source_is_refused_before_anything_is_written(cli, tmp_path):
    result = cli("demo", "--offline", "--out", "a", *sets("source={use: lsl, type: ECG}"))
    assert (result.returncode, "needs a live run" in result.stderr) == (2, True)
    assert not (tmp_path / "a").exists()
