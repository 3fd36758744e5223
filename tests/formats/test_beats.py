import numpy as np
import pytest

from pulsegate.formats.beats import read_beats
from pulsegate.formats.wfdb import wfdb
from pulsegate.pipeline.errors import SettingError, UserError

INTERVALS = np.random.default_rng(0).integers(180, 230, 100) * 4  # ms
TIMES = np.append(0, INTERVALS.cumsum()) / 1000
ROWS = list(zip(TIMES[1:], INTERVALS, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(header, rows, kind=None, rate=None, column=None):
        (tmp_path / "a.txt").write_text(header + "".join(f"{row}\n" for row in rows))
        return read_beats(tmp_path / "a.txt", kind, column, rate)

    return read


@pytest.mark.parametrize(
    ("header", "rows", "rate"),
    [
        ("", TIMES, None),
        ("", (TIMES * 250).round().astype(int), 250),
        ("R peaks [ms]\n", (TIMES * 1000).round(), None),
        ("time_s,detected_s,late,peak_s\n", [f"{t},{t + 0.1},0,{t + 0.2}" for t in TIMES], None),
        ("", INTERVALS, None),
        ("RR\n", [str(ms / 1000).replace(".", ",") for ms in INTERVALS], None),
        ("time,RR (ms)\n", [f"{t},{ms}" for t, ms in ROWS], None),
        ("time,RR (ms)\n", [f"{t - ms / 1000:.3f},{ms}" for t, ms in ROWS], None),
        (
            "Phone timestamp;RR-interval [ms]\n",
            [f"2024-01-01T10:{t // 60:02.0f}:{t % 60 // 1:02.0f};{ms}" for t, ms in ROWS],
            None,
        ),
    ],
    ids=range(9),
)
def test_times_and_intervals_in_any_unit(read, header, rows, rate):
    series = read(header, rows, rate=rate)
    np.testing.assert_allclose(series.times, TIMES, atol=1e-9)
    assert not series.after_gap[1:].any()


def test_empaticas_missing_intervals_are_gaps(read):
    series = read("1700000000.00, IBI\n", [f"{t},{ms / 1000}" for t, ms in ROWS[3:40] + ROWS[41:]])
    np.testing.assert_allclose(series.times, TIMES[3:])
    assert list(np.flatnonzero(series.after_gap)) == [0, 38]


@pytest.mark.parametrize(
    ("header", "rows", "rate"),
    [
        ("", (512 + 100 * np.sin(np.arange(900) / 20)).round(), None),
        ("", INTERVALS, 100),
        ("time,ECG,RR\n", [f"{i / 100},{i % 7},0.8" for i in range(100)], None),
        ("time,nerve\n", [f"{i},{i % 7}" for i in range(100)], None),
        ("", [f"{i},{i % 7}" for i in range(100)], None),
    ],
    ids=range(5),
)
def test_a_signal_is_not_taken_for_beats(read, header, rows, rate):
    assert read(header, rows, rate=rate) is None


def test_any_column_can_be_named(read):
    series = read("a,b\n", [f"7,{ms}" for ms in INTERVALS], "intervals", column="b")
    np.testing.assert_allclose(series.times, TIMES)


def test_what_is_ambiguous_or_wrong_is_refused(read):
    with pytest.raises(SettingError, match="whole numbers. Give the rate"):
        read("", (TIMES * 500).round())
    with pytest.raises(SettingError, match="counts time, not samples"):
        read("RR [ms]\n", INTERVALS, rate=250)
    with pytest.raises(UserError, match="line 4: time runs backwards"):
        read("beat\n", [1.5, 2.5, 2.0], "beats")


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_wfdb_annotations(tmp_path):
    samples = (TIMES * 250).round().astype(int)
    wfdb.wrann("a", "qrs", samples, ["+", *"N" * 100], fs=250, write_dir=str(tmp_path))
    np.testing.assert_allclose(read_beats(tmp_path / "a.qrs", None, None, None).times, TIMES[1:])
