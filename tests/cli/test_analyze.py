import csv
import json
import shutil

import numpy as np
import pytest

from benchmarks.analysis_inputs import as_stimulated, simulated_beats, slowed, write_spike2_mat
from pulsegate.analysis.results import recordings_in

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


def test_a_ppg_that_its_name_does_not_show(cli, tmp_path):
    phase = np.arange(6000) / 100 * 1.25 % 1
    np.save(tmp_path / "a.npy", np.exp(-(((phase - 0.2) / 0.09) ** 2)) + 0.4 * np.exp(-(((phase - 0.45) / 0.2) ** 2)))
    found = json.loads(cli("analyze", "a.npy", "--rate", "100Hz", "--signal", "ppg", "--json").stdout)
    assert (found["beats_from"], found["mean_bpm"]) == ("the live PPG detector on ch0", pytest.approx(75, abs=0.1))
    assert found["left_out"]["hrv.normal.lf_hf"].startswith("needs 100 s")
    missing = {f"hrv.{part}.{key}" for part, own in found["hrv"].items() for key in own if own[key] is None}
    assert missing <= found["left_out"].keys()
    np.savetxt(tmp_path / "a.csv", np.load(tmp_path / "a.npy"), header="Pleth")
    assert "too poor" not in cli("beats", "a.csv", "--rate", "100Hz", "--out", "b.csv").stdout
    assert np.median(np.diff([float(row["time_s"]) for row in rows(tmp_path / "b.csv")])) == pytest.approx(0.8)


def test_noise_gives_reasons_and_no_figures(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=30_000))
    shown = cli("analyze", "a.npy", "--rate", "500Hz", "--method", "madrid", "--out", "out").stdout
    assert "mean – bpm" in shown
    assert "left out: mean, SDNN, RMSSD, LF/HF: ch0 is too poor to believe" in shown
    assert "too poor to believe" in rows(tmp_path / "out/cohort.csv")[0]["note"]
    result = cli("beats", "a.npy", "--rate", "500Hz", "--out", "b.csv")
    assert "ch0 is too poor to believe" in result.stdout + result.stderr


def test_a_file_of_intervals_with_a_table_of_stimuli(cli, tmp_path):
    beats = slowed(simulated_beats("mouse", SECONDS, 0), ONSETS, 20, 0.1)
    np.savetxt(tmp_path / "a.txt", 1000 * np.diff(beats), "%.2f", header="RR (ms)", comments="")
    (tmp_path / "stim.csv").write_text("Onset [min];duration_s\n" + "".join(f"{at / 60};20\n" for at in ONSETS))
    assert "no human's" in cli("analyze", "a.txt").stderr
    found = json.loads(cli("analyze", "a.txt", "--species", "mouse", "--stimulus", "stim.csv", "--json").stdout)
    assert (found["beats"], found["verdict"]) == (len(beats), "response")
    assert found["change_low_percent"] < -9 < found["change_high_percent"]


def test_a_bids_data_set_is_a_cohort_of_its_physio_tables(tmp_path):
    names = ["sub-1/beh/sub-1_physio.tsv.gz", "sub-2/ses-a/func/sub-2_physio.tsv.gz"]
    for name in (*names, "dataset_description.json", "participants.tsv", "sub-1/beh/sub-1_events.tsv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert recordings_in([tmp_path]) == [tmp_path / name for name in names]
    assert recordings_in([tmp_path / "sub-1/beh"]) == [tmp_path / names[0]]
