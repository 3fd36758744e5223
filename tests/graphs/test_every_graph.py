import numpy as np
import pytest

from pulsegate.cli.graphs import shipped
from tests.hardware.devices.rig import keep_armed
from tests.running import sets, wait_until

BOUGHT = [f"device-{name}" for name in "ni ds8r am4100 pulse-pal stimjim tvns brainflow bitalino".split()]  # noqa: SIM905
QUICK = ("cardiac-gated", "cardiac-replay", "mouse-vns", "board-cardiac", "device-trigger")


@pytest.mark.slow
@pytest.mark.parametrize("name", BOUGHT)
def test_a_bought_device_delivers_trains_with_nothing_connected(name, start):
    run = start(name, "--no-viewer")
    wait_until(lambda: keep_armed(run)["stimuli"] >= 3, "three trains", 120)
    assert run.stop() == 0, run.output
    assert {(node["state"], node["restarts"]) for node in run.summary["nodes"].values()} == {("finished", 0)}
    measured = [event for event in run.events()["stim.log"] if event["kind"] == "measured"]
    assert bool(measured) == (name in ("device-stimjim", "device-ds8r"))


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in shipped() if name not in BOUGHT],
)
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
