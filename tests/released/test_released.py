"""What a release has stored must open whole in every later one. Add folders here, and never change those that are."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.running import RunFolder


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
