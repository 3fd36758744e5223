import csv
import json
import shutil

import numpy as np
import pytest

from benchmarks.analysis_inputs import as_stimulated, simulated_beats, slowed, write_spike2_mat

RATE, SECONDS = 2000, 420
ONSETS = 60 + 120.0 * np.arange(3)


def write_mouse(path, drop):
    beats = slowed(simulated_beats("mouse", SECONDS, 0), ONSETS, 20, drop)
    ecg = np.random.default_rng(0).normal(0, 0.02, RATE * SECONDS)
    ecg += np.convolve(np.histogram(beats, len(ecg), (0, SECONDS))[0], np.hanning(17), "same")
    write_spike2_mat(path, [as_stimulated(ecg, 0, RATE, ONSETS, 20, 10)], len(ecg), RATE, 12)


@pytest.fixture(scope="module")
def mice(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mice")
    write_mouse(folder / "vns.mat", 0.1)
    write_mouse(folder / "sham.mat", 0.0)
    return folder


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_from_a_labs_file_to_the_verdict(cli, mice, tmp_path):
    result = cli("analyze", mice / "vns.mat", "--species", "mouse", "--out", "out")
    assert "Verdict: response" in result.stdout
    found = json.loads((tmp_path / "out/analysis.json").read_text())
    assert found["change_low_percent"] < -9 < found["change_high_percent"]
    assert found["hrv"]["rest"]["hf_ms2"] > 0
    trains = rows(tmp_path / "out/trains.csv")
    assert [(float(t["onset_s"]), round(float(t["frequency_Hz"]))) for t in trains] == [(at, 20) for at in ONSETS]
    assert len(rows(tmp_path / "out/beats.csv")) == found["beats"]
    assert "the heart rate fell" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "already exists" in cli("analyze", mice / "vns.mat", "--species", "mouse", "--out", "out").stderr


def test_madrids_method(cli, mice):
    found = json.loads(cli("analyze", mice / "sham.mat", "--species", "mouse", "--method", "madrid", "--json").stdout)
    assert found["beats_from"] == "Madrid's chain on ECG"
    assert found["beats"] == pytest.approx(len(simulated_beats("mouse", SECONDS, 0)), rel=0.03)


def test_one_bad_file_does_not_stop_a_cohort(cli, mice, tmp_path):
    shutil.copytree(mice, tmp_path / "=mice")
    (tmp_path / "=mice/torn.edf").write_text("not a recording")
    assert cli("analyze", "=mice", "--species", "mouse", "--jobs", 2, "--out", "out").returncode == 1
    table = rows(tmp_path / "out/cohort.csv")
    assert [(row["verdict"], row["folder"]) for row in table] == [
        ("no response", "sham"),
        ("", ""),
        ("response", "vns"),
    ]
    assert "not an EDF" in table[1]["error"]
    assert all(row["file"].startswith("'=mice") for row in table)


def test_a_run_is_analysed_with_its_own_beats_or_anew(cli):
    changes = ["protocol.train.duration=10s", "protocol.rest=50s", "protocol.count=2", "source.block=100ms"]
    cli("run", "mouse-vns", "--offline", "--out", "run", *(part for one in changes for part in ("--set", one)))
    own, anew = (json.loads(cli("analyze", "run", "--json", *more).stdout) for more in ([], ["--channel", "ECG"]))
    assert (own["verdict"], own["species"], own["trains"]) == ("response", "mouse", 2)
    assert own["beats_from"] != anew["beats_from"]
    assert own["change_percent"] == pytest.approx(anew["change_percent"], abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ([], "--species"),
        (["--species", "mose"], "Did you mean 'mouse'"),
        (["--stimulus", "TTL"], "ECG, Stim (--stimulus)"),
        (["--channel", "II"], "--channel"),
        (["--train-length", "30"], "no unit"),
    ],
)
def test_mistakes_name_their_flag_and_write_nothing(cli, mice, tmp_path, arguments, word):
    result = cli("analyze", mice / "vns.mat", *arguments)
    assert (result.returncode, word in result.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_a_human_without_stimulation_still_gets_variability(cli, toy_ecg, tmp_path):
    np.save(tmp_path / "a.npy", np.repeat(toy_ecg[0], 3))
    found = json.loads(cli("analyze", "a.npy", "--rate", f"{3 * toy_ecg[1]}Hz", "--json").stdout)
    assert (found["verdict"], found["species"]) == ("too little data", "human")
    assert found["hrv"]["normal"]["sdnn_ms"] > 0
