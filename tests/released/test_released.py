"""What a release has stored must open whole in every later one. Add folders here, and never change those that are."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.board_rig import Rig
from pulsegate.hardware.board.protocol import Kind
from tests.running import RunFolder, sets

FIRST = Path(__file__).parent / "version-1"  # tests/firmware/test_wire.py holds both sides to its wire-protocol.txt


@pytest.mark.parametrize("stored", sorted(Path(__file__).parent.glob("version-*")), ids=lambda path: path.name)
def test_a_stored_run_and_its_graph_still_open(stored, cli, tmp_path):
    old = RunFolder(shutil.copytree(stored, tmp_path / "old"))
    assert cli("check", "old/graph.yaml").returncode == 0
    assert cli("report", "old").returncode == 0
    assert old.summary["name"] in (old.folder / "report.html").read_text(encoding="utf-8")
    assert cli("replay", "old", "--out", "new").returncode == 0
    new = RunFolder(tmp_path / "new")
    np.testing.assert_allclose(new.column("beats", "time_s"), old.column("beats", "time_s"), atol=0.01)
    assert all(new.rows(table)[0].keys() >= old.rows(table)[0].keys() for table in ("beats", "stimuli"))
    assert new.summary.keys() >= old.summary.keys()


def keys_of(content, above=()):
    items = content.items() if isinstance(content, dict) else ()
    return {above, *(key for name, value in items for key in keys_of(value, (*above, name)))}


def test_an_analysis_keeps_every_key(cli, tmp_path):
    assert cli("analyze", shutil.copytree(FIRST, tmp_path / "old"), "--out", "new").returncode == 0
    old, new = (json.loads((folder / "analysis.json").read_text()) for folder in (FIRST, tmp_path / "new"))
    assert keys_of(new) >= keys_of(old)
    assert new["format_version"] == old["format_version"]


def test_a_stored_model_still_decodes(cli, tmp_path):
    model = sets(f"state.model={FIRST / 'decoder-model.json'}")
    assert cli("run", "nerve-state", *model, "--offline", "--duration", "3s", "--out", "run").returncode == 0
    assert any(event["kind"] == "state" for event in RunFolder(tmp_path / "run").events()["state"])


def test_a_stored_protocol_still_runs_from_the_boards_button():
    with Rig() as rig:
        rig.board.ask(Kind.STORE, bytes.fromhex((FIRST / "stored-protocol.hex").read_text()))
        rig.link.order("reset")
        rig.link.to_board = lambda frame: b""
        rig.link.run(0.1)
        rig.link.turn(start=1)
        rig.link.run(1.05)
        rig.link.turn(start=0)
        rig.link.run(8)
        times, levels = rig.edges()
    onsets = times[levels < 0].reshape(3, 12)
    assert onsets - onsets[0, 0] == pytest.approx(2.0 * np.arange(3)[:, None] + 0.05 * np.arange(12), abs=1e-6)
    assert levels.min() == pytest.approx(-0.5e-3, rel=0.01)
