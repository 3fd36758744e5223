import numpy as np
import pytest

from pulsegate.formats.readers import open_recording
from pulsegate.formats.wfdb import wfdb
from pulsegate.pipeline.errors import SettingError, UserError

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # from wfdb's writer

COUNTS = np.random.default_rng(0).integers(-2000, 2000, (1001, 2))


def write_wfdb(folder, form="212", name="rec"):
    gains = {"adc_gain": [200, 200], "baseline": [0, 0], "fmt": [form, form]}
    wfdb.wrsamp(name, 360, ["mV", "NU"], ["MLII", "PLETH"], d_signal=COUNTS, write_dir=str(folder), **gains)
    return folder / name


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_wfdb_by_any_of_its_names(tmp_path, suffix):
    recording = open_recording(write_wfdb(tmp_path).with_suffix(suffix))
    described = [(c.label, c.unit, c.type, c.rate, c.samples) for c in recording.channels]
    assert described == [("MLII", "mV", "ECG", 360, 1001), ("PLETH", "NU", "PPG", 360, 1001)]
    np.testing.assert_allclose(recording.read_together([1, 0], 333, 5000), COUNTS[333:, ::-1] / 200)
    assert len(recording.read(0, 2000)) == 0


@pytest.mark.parametrize(("form", "whole"), [("212", 667), ("16", 500)])
def test_truncated_wfdb(tmp_path, caplog, form, whole):
    samples = write_wfdb(tmp_path, form).with_suffix(".dat")
    samples.write_bytes(samples.read_bytes()[:2002])
    np.testing.assert_allclose(open_recording(samples).read(1), COUNTS[:whole, 1] / 200)
    assert "cut short" in caplog.text


def test_wfdb_channels_keep_their_own_rates(tmp_path):
    (tmp_path / "r.hea").write_text("r 2 100 50\nr.dat 16x2 1/mV 16 0 0 0 0 ECG\nr.dat 16 1/mV 16 0 0 0 0 RESP\n")
    frames = np.arange(150, dtype="<i2").reshape(50, 3)
    frames.tofile(tmp_path / "r.dat")
    recording = open_recording(tmp_path / "r")
    assert [(channel.rate, channel.samples) for channel in recording.channels] == [(200, 100), (100, 50)]
    np.testing.assert_array_equal(recording.read(0, 3, 8), frames[:, :2].ravel()[3:8])
    np.testing.assert_array_equal(recording.read(1), frames[:, 2])


def test_wfdb_without_a_length_or_in_segments(tmp_path):
    write_wfdb(tmp_path, name="a")
    (tmp_path / "both.hea").write_text("both/2 2 360 2002\na 1001\na 1001\n")
    np.testing.assert_allclose(open_recording(tmp_path / "both").read(0, 900), np.tile(COUNTS[:, 0], 2)[900:] / 200)
    header = tmp_path / "a.hea"
    header.write_text(header.read_text().replace(" 360 1001", " 360"))
    np.testing.assert_allclose(open_recording(header).read(0, 5, 50), COUNTS[5:50, 0] / 200)


def test_broken_wfdb(tmp_path):
    record = write_wfdb(tmp_path)
    with pytest.raises(SettingError, match="360 Hz, not 250 Hz"):
        open_recording(record, 250)
    record.with_suffix(".dat").unlink()
    with pytest.raises(UserError, match=r"needs its signal file rec\.dat"):
        open_recording(record)
    record.with_suffix(".hea").write_text("not a header\n")
    with pytest.raises(UserError, match="not a valid WFDB header"):
        open_recording(record)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("array", [COUNTS, COUNTS.T, COUNTS.astype(">f4"), COUNTS.T[None]], ids=range(4))
def test_npy_in_any_orientation(tmp_path, array, order):
    np.save(tmp_path / "a.npy", np.array(array, order=order))
    np.testing.assert_array_equal(open_recording(tmp_path / "a.npy", 100).read_together([1, 0], 7), COUNTS[7:, ::-1])


def test_npy_with_named_fields(tmp_path):
    np.save(tmp_path / "a.npy", np.rec.fromarrays(COUNTS.T, names="ecg,resp"))
    recording = open_recording(tmp_path / "a.npy", 100)
    assert [channel.type for channel in recording.channels] == ["ECG", "Respiration"]
    np.testing.assert_array_equal(recording.read(1, 10), COUNTS[10:, 1])


@pytest.mark.parametrize(("array", "whole"), [(COUNTS, [1000, 1000]), (COUNTS.T.copy(), [1001, 999])])
def test_truncated_npy(tmp_path, caplog, array, whole):
    path = tmp_path / "a.npy"
    np.save(path, array.astype(np.int64))
    path.write_bytes(path.read_bytes()[:-11])
    recording = open_recording(path, 100)
    for channel, count in enumerate(whole):
        np.testing.assert_array_equal(recording.read(channel), COUNTS[:count, channel])
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1], dtype=object), "real numbers"),
        (np.ones(9, complex), "real numbers"),
        (np.ones((4, 4)), "which axis is time"),
        (np.ones((2, 3, 9)), "which axis is time"),
        (np.ones((0, 2)), "no samples"),
    ],
)
def test_npy_that_is_no_signal(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(UserError, match=message):
        open_recording(tmp_path / "a.npy", 100)


def test_wrong_paths(tmp_path):
    (tmp_path / "rest.npy").write_text("text")
    (tmp_path / "rest.docx").write_text("text")
    for name, message in [
        ("rets.npy", r"Did you mean 'rest\.npy'"),
        ("rest.npy", "not a NumPy array"),
        ("rest.docx", "must end in"),
        ("", "is a folder"),
    ]:
        with pytest.raises(UserError, match=message):
            open_recording(tmp_path / name, 100)
