import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from pulsegate.formats.mat import file as mat_file
from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import Marker
from pulsegate.pipeline.errors import SettingError, UserError

VALUES = np.random.default_rng(0).normal(size=(3000, 2))
COUNTS = (VALUES[:, 1] * 999).astype(np.int16)
WAVE = {"interval": 0.001, "scale": 0.5, "offset": 1.0, "units": "mV", "start": 0.0002, "length": 3000.0}
SPIKE2 = {
    "a_Ch1": {"title": "ECG", **WAVE, "values": VALUES[:, :1]},
    "a_Ch2": {"title": "Stim", **WAVE, "values": COUNTS[:, None], "times": np.r_[0:1000, 1500:3500][:, None] / 1e3},
    "a_Ch3": {"title": "TTL", "resolution": 1e-5, "times": np.array([[0.5], [0.75]]), "level": np.array([[1], [0]])},
    "a_Ch31": {"title": "Keyboard", "resolution": 1e-5, "times": 1.5, "codes": np.array([[74, 0, 0, 0]], np.uint8)},
    "file": {"name": "a.smr", "start": np.ones(7)},
}


def save_hdf5(path, variables):
    def put(group, members):
        for name, value in members.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
            elif isinstance(value, str):
                group[name] = np.array([[ord(letter)] for letter in value], np.uint16)
                group[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                group[name] = np.atleast_2d(value).T

    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=["v6", "v7", "v7.3"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(mat_file, "_INFLATE_BYTES", 5000)

    def read(variables, rate=None):
        path = tmp_path / "a.mat"
        if request.param == "v7.3":
            save_hdf5(path, variables)
        else:
            savemat(path, variables, do_compression=request.param == "v7")
        return open_recording(path, rate)

    return read


def test_spike2_export(read):
    recording = read(SPIKE2)
    assert [(c.label, c.unit, c.rate) for c in recording.channels] == [("ECG", "mV", 1000), ("Stim", "mV", 1000)]
    for start in (2500, 3, 1200):
        np.testing.assert_array_equal(recording.read(0, start), VALUES[start:, 0])
    assert recording.stretches(1) == [(0, 1000), (1500, 3500)]
    np.testing.assert_array_equal(recording.read(1, 1500), COUNTS[1000:] * 0.5 + 1)
    assert recording.markers == (Marker(0.5, "TTL", 0.25, "TTL"), Marker(1.5, "J", 0, "Keyboard"))


def test_plain_variables(read):
    recording = read({"Fs": 250.0, "a": {"tall": VALUES, "wide": VALUES.T}, "b": {"fs": 10.0, "x": COUNTS}})
    described = {channel.label: channel.rate for channel in recording.channels}
    assert described == {"a/tall/1": 250, "a/tall/2": 250, "a/wide/1": 250, "a/wide/2": 250, "b/x": 10}
    np.testing.assert_array_equal(recording.read_together([0, 1, 2, 3], 5, 2222), np.tile(VALUES, 2)[5:2222])


def test_the_rate_comes_from_times_or_the_user(read):
    assert [(c.label, c.rate) for c in read({"t": np.arange(3000) / 360, "ecg": COUNTS}).channels] == [("ecg", 360)]
    assert read({"ecg": COUNTS}, 500).channels[0].rate == 500
    with pytest.raises(SettingError, match="doesn't state"):
        read({"ecg": COUNTS})
    with pytest.raises(UserError, match="holds no array"):
        read({"gain": 3.0})


def test_exports_of_labchart_and_acqknowledge(tmp_path):
    places = {"datastart": [[1, 151], [101, 251]], "dataend": [[100, 250], [150, 300]]}
    names = {"titles": ["ECG ", "Flow"], "unittext": "V", "unittextmap": [[1, 1], [1, 1]]}
    comments = {"com": [[-1, 2, 50, 1, 1]], "comtext": "on", "tickrate": [100, 100]}
    savemat(
        tmp_path / "a.mat", {"data": VALUES[:300, 0], "samplerate": [[100] * 2, [50] * 2]} | places | names | comments
    )
    recording = open_recording(tmp_path / "a.mat")
    assert [(c.label, c.unit, c.rate) for c in recording.channels] == [("ECG", "V", 100), ("Flow", "V", 50)]
    np.testing.assert_array_equal(recording.read(0), np.r_[VALUES[:100, 0], [np.nan] * 100, VALUES[150:250, 0]])
    assert recording.markers == (Marker(2.5, "on"),)

    labels = np.array(["ECG", "Resp"], object)
    savemat(
        tmp_path / "b.mat", {"data": VALUES, "isi": 2.0, "isi_units": "ms", "labels": labels, "units": ["mV", "V "]}
    )
    channels = open_recording(tmp_path / "b.mat").channels
    assert [(c.label, c.unit, c.rate) for c in channels] == [("ECG", "mV", 500), ("Resp", "V", 500)]


@pytest.mark.parametrize("packed", [False, True])
def test_a_truncated_file_gives_what_is_whole(tmp_path, caplog, packed):
    path = tmp_path / "a.mat"
    savemat(path, {"a_Ch1": SPIKE2["a_Ch1"]}, do_compression=packed)
    path.write_bytes(path.read_bytes()[:-7001])
    values = open_recording(path).read(0)
    assert 2000 < len(values) < 2200
    np.testing.assert_array_equal(values, VALUES[: len(values), 0])
    assert "cut short" in caplog.text


def test_level_4(tmp_path):
    savemat(tmp_path / "a.mat", {"val": VALUES.T}, format="4")
    np.testing.assert_array_equal(open_recording(tmp_path / "a.mat", 100).read_together([0, 1]), VALUES)


def test_labcharts_level_4_with_an_empty_channel_and_no_comments(tmp_path):
    columns = {
        "datastart": [1, -1, 101],
        "dataend": [100, -1, 200],
        "samplerate": [50, 0, 50],
        "unittextmap": [1, -1, 1],
    }
    texts = {"titles": ["ECG ", "None", "Flow"], "unittext": "V", "com": np.empty((0, 5)), "tickrate": 50.0}
    variables = {"data": VALUES[:200, 0], **{key: np.array(one, float) for key, one in columns.items()}, **texts}
    savemat(tmp_path / "a.mat", variables, format="4", oned_as="column")
    recording = open_recording(tmp_path / "a.mat")
    assert [(c.label, c.unit, c.rate) for c in recording.channels] == [("ECG", "V", 50), ("Flow", "V", 50)]
    np.testing.assert_array_equal(recording.read(1), VALUES[100:200, 0])


def test_a_file_from_matlab_reads_as_in_scipy(data):
    path = data / "neural/rat_sciatic_eng.mat"
    recording, theirs = open_recording(path), loadmat(path, simplify_cells=True)
    assert [channel.rate for channel in recording.channels] == [20_000] * 6
    for index, channel in enumerate(recording.channels):
        struct, field = channel.label.split("/")
        np.testing.assert_array_equal(recording.read(index), theirs[struct][field])
