import edfio
import numpy as np
import pytest


@pytest.fixture
def ecg(tmp_path, toy_ecg):
    values, rate = toy_ecg[0][: 60 * int(toy_ecg[1])], toy_ecg[1]
    np.save(tmp_path / "a.npy", values)
    notes = [edfio.EdfAnnotation(5, None, "a marker")]
    edfio.Edf([edfio.EdfSignal(values, rate, label="ECG")], annotations=notes).write(tmp_path / "a.edf")
    return f"{rate}Hz"


def test_every_format_gives_the_same_beats(cli, ecg):
    assert cli("beats", "a.npy", "--rate", ecg, "--out", "npy.csv").returncode == 0
    assert cli("beats", "a.edf", "--out", "edf.csv").returncode == 0
    first, second = (np.loadtxt(name, delimiter=",", skiprows=1) for name in ("npy.csv", "edf.csv"))
    assert len(first) > 50
    np.testing.assert_allclose(first[:, 0], second[:, 0], atol=0.001)


def test_only_its_own_tables_are_replaced(cli, ecg, tmp_path):
    assert [cli("beats", "a.edf", "--out", "b.csv").returncode for _ in range(2)] == [0, 0]
    (tmp_path / "other.csv").write_text("time,ecg\n0,1\n")
    for out in ("a.edf", "other.csv"):
        assert cli("beats", "a.edf", "--out", out).returncode == 2
    assert (tmp_path / "other.csv").read_text() == "time,ecg\n0,1\n"


@pytest.mark.parametrize(
    ("arguments", "word"),
    [(["a.npy"], "--rate"), (["a.edf", "--channel", "x"], "--channel"), (["a.edf", "--species", "cat"], "--species")],
)
def test_mistakes_name_their_flag(cli, ecg, arguments, word):
    result = cli("beats", *arguments, "--out", "b.csv")
    assert (result.returncode, word in result.stderr) == (2, True)
