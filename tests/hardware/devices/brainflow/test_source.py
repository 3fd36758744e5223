import sys

import numpy as np
import pytest

from pulsegate.hardware.devices.brainflow.source import BrainFlow
from pulsegate.pipeline.errors import SettingError, UserError
from tests.hardware.devices.rig import Source, tone


@pytest.fixture
def library():
    return pytest.importorskip("brainflow")


def test_the_synthetic_board_gives_each_channel_its_tone(library):
    node = BrainFlow(board="synthetic", channels={"five": 5, "two": 2})
    with Source(node) as source:
        signal = source.more(250)
    assert [tone(column[-250:], 250)[0] for column in signal.data.T] == [25, 10]
    assert node.stands_in


def test_the_playback_board_gives_back_a_files_values(library, tmp_path):
    rows = np.zeros((24, 2500))
    rows[0], rows[3], rows[22] = np.arange(2500) % 256, np.arange(2500), 1.7e9 + np.arange(2500) / 250
    np.savetxt(tmp_path / "cyton.csv", rows.T, "%.6f", "\t")
    settings = {"recorded_by": "cyton", "params": {"file": str(tmp_path / "cyton.csv")}, "channels": {"ECG": 3}}
    with Source(BrainFlow(board="playback_file", **settings)) as source:
        values = source.more(150).data[:, 0]
    assert set(np.diff(values)) == {1}


def test_every_board_that_brainflow_lists_can_be_described(library):
    names = {one.name.lower().replace("_board", "") for one in library.BoardIds} - {"no", "playback_file", "streaming"}
    for name in names:
        try:
            assert BrainFlow(board=name).spec().rate > 0
        except SettingError as error:
            assert error.key == "signal", name


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"board": "cytn"}, "Did you mean 'cyton'"),
        ({"channels": {"ECG": 9}}, "has 8 such channels"),
        ({"signal": "ppg"}, "no such channels"),
        ({"preset": "auxiliary"}, "no auxiliary preset"),
        ({"params": {"serialport": "x"}}, "Did you mean 'serial_port'"),
        ({"params": {"ip_port": "x"}}, "whole number"),
        ({"board": "playback_file"}, "need this"),
    ],
)
def test_settings_that_cannot_be_right_are_refused(library, settings, why):
    with pytest.raises(SettingError, match=why):
        BrainFlow(**settings)


def test_a_board_that_cannot_be_opened_is_one_error(library, tmp_path):
    node = BrainFlow(board="playback_file", recorded_by="cyton", params={"file": str(tmp_path / "none.csv")})
    with pytest.raises(UserError, match="BrainFlow says"), Source(node):
        pass


def test_without_the_library_a_board_gives_the_command_that_installs_it_and_the_emulator_runs(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    with pytest.raises(SettingError, match=r'pip install -e "\.\[devices\]"'):
        BrainFlow(board="synthetic")
    with Source(BrainFlow(port="virtual", commands=["x1060110X"])) as source:
        assert source.more(20).data.shape[1] == 8
        assert source.node.connection.bench.emulator.commands == ["x1060110X"]


def test_samples_that_the_radio_lost_are_told_by_their_numbers():
    decoder = BrainFlow(port="virtual", channels={"ECG": 1}).decoder()
    numbers = [[254, 255, 0, 3, 4], [9, 10]]
    decoded = [item for run in numbers for item in decoder.feed(np.repeat(np.array(run, float), 2).tobytes())]
    runs = [item.data[:, 0].tolist() if hasattr(item, "data") else None for item in decoded]
    assert runs == [[254, 255, 0], None, [3, 4], None, [9, 10]]
