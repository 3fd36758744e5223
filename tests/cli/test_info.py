import json

import edfio
import numpy as np


def test_lists_channels_and_markers(cli, tmp_path):
    signals = [edfio.EdfSignal(np.arange(500.0), 250, label="ECG", physical_dimension="mV")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "[bold]go")]).write(tmp_path / "a.edf")
    described = json.loads(cli("info", "a.edf", "--json").stdout)
    (channel,) = described["channels"]
    assert [channel[key] for key in ("name", "rate", "samples", "unit")] == ["ECG", 250, 500, "mV"]
    assert described["markers"] == [{"channel": "", "value": "[bold]go", "count": 1}]
    assert "[bold]go" in cli("info", "a.edf").stdout


def test_warnings_stay_out_of_the_json(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.arange(100.0))
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-20])
    result = cli("info", "a.npy", "--rate", "1kHz", "--json")
    assert json.loads(result.stdout)["channels"][0]["samples"] == 97
    assert "cut short" in result.stderr


def test_mistakes_name_the_file_and_the_flag(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.arange(100.0))
    (tmp_path / "a.smrx").write_text("x")
    for arguments, words in [
        (["a.npy"], ["a.npy", "--rate"]),
        (["a.npy", "--rate", "100"], ["--rate", "no unit"]),
        (["b.npy"], ["no file b.npy"]),
        (["a.smrx"], ["Export it from Spike2"]),
    ]:
        result = cli("info", *arguments)
        assert result.returncode == 2
        assert all(word in result.stderr for word in words)


def test_every_public_format_opens(cli, data):
    for path in (data / "formats").iterdir():
        assert json.loads(cli("info", path, "--json").stdout)["channels"][0]["samples"] > 0, path
