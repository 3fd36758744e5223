import numpy as np
import pytest

from pulsegate.cli.graphs import shipped
from tests.running import sets


@pytest.mark.parametrize("name", shipped())
def test_it_runs_live_with_no_hardware(name, start, tmp_path, toy_ecg):
    np.save(tmp_path / "ecg.npy", toy_ecg[0])
    replay = sets(f"source.path={tmp_path / 'ecg.npy'}", f"source.rate={toy_ecg[1]}Hz") if "replay" in name else []
    run = start(name, "--no-viewer", *replay)
    run.until(lambda status: status["nodes"]["source"]["rate_hz"])
    assert run.stop() == 0, run.output
    assert {(node["state"], node["restarts"]) for node in run.summary["nodes"].values()} == {("finished", 0)}
    assert len(run.streams()["source"]["time_stamps"]) > 0
    assert name in (run.folder / "report.html").read_text(encoding="utf-8")
    assert not run.processes()
