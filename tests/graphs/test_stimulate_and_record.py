"""The graphs that record while they stimulate, offline, judged against what the simulated subject really did."""

import json

import numpy as np
import pytest

from benchmarks.artifacts_cases import artifacts, correlation, delivered, ucla_train
from benchmarks.running import RunFolder, sets
from benchmarks.scoring import score
from pulsegate.nodes.acquisition.subject.reflex import recruitment


@pytest.fixture
def run(cli, tmp_path):
    def offline(graph, *assignments, duration="1h"):
        result = cli("run", graph, "--offline", "--out", "r", "--duration", duration, *sets(*assignments))
        assert result.returncode == 0, result.stderr
        return RunFolder(tmp_path / "r")

    return offline


def test_artifact_replay_finds_the_onsets(run, tmp_path):
    clean = np.random.default_rng(0).normal(size=30_000)
    dirty = clean + 100 * artifacts([delivered(0.1, **ucla_train(100, 1, 500, 1000, 3))], 30_000, 10_000.0)
    np.save(tmp_path / "dirty.npy", dirty)
    streams = run("artifact-replay", "source.path=dirty.npy", "source.rate=10kHz").streams()
    np.testing.assert_array_equal(streams["clean"]["time_stamps"], streams["source"]["time_stamps"])
    assert correlation(streams["clean"]["time_series"][:, 0], clean) > 0.98


def test_evoked_gives_the_subject_s_recruitment_curve(run):
    events = run("evoked", "protocol.count=10", "protocol.rest=120ms", "protocol.train.frequency=10Hz").events()
    points = events["average.recruitment"][-1]["points"]
    assert [point["trials"] for point in points] == [10] * 5
    expected = [300 * recruitment(point["amplitude"], 200e-6) for point in points]
    assert [point["peak_to_peak"][0] for point in points] == pytest.approx(expected, abs=22)
    strongest = [event for event in events["average"] if event["condition"] == "2 mA"][-1]
    assert strongest["peaks"][0]["trough_latency"] == pytest.approx(0.012, abs=0.001)
    assert np.abs(strongest["average"][0][:150]).max() < 200  # where an artifact of 8000 uV was


def test_nerve_state_stimulates_only_while_the_bladder_is_full(run):
    result = run("nerve-state", "source.bladder=10s", "source.seed=5", duration="21s")
    states = result.events()["source.states"]
    assert [state["value"] for state in states[:4]] == ["empty", "full", "voiding", "empty"]
    full, voiding = states[1]["time"], states[2]["time"]
    onsets = result.column("stimuli", "onset_s")
    ends = onsets + result.column("stimuli", "duration_s")
    assert full < onsets.min() < full + 1
    assert voiding - 0.4 < ends.max() < voiding + 0.2
    assert voiding > 11  # stimulation put it off


def test_a_decoder_is_trained_on_a_run(run, cli, tmp_path):
    run("nerve-training", "source.bladder=5s", duration="20s")
    result = cli("train", "r", "--channel", "clean/Nerve", "--labels", "source.states", "--out", "m.json")
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "m.json").read_text())["training"]["confusion"]["full"]["full"] > 100
    assert cli("check", "nerve-state", "--set", "state.model=m.json").returncode == 0
    refused = cli("check", "nerve-state", "--set", "source.rate=20kHz")
    assert (refused.returncode, "trained at 10 kHz" in refused.stderr) == (2, True)


def test_mouse_vns_finds_beats_through_its_own_stimulation(run):
    result = run("mouse-vns", "protocol.baseline=4s", duration="20s")
    assert result.streams()["source"]["time_series"][:, 0].max() > 8
    true = np.array([event["time"] for event in result.events()["source.truth"] if event["kind"] == "true_beat"])
    found = result.column("beats", "time_s")
    assert score(*(times[(times > 4) & (times < 19.5)] for times in (found, true)), 0.01).f1 > 0.995
