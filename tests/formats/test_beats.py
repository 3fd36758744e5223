import tracemalloc

import numpy as np
import pytest

from pulsegate.analysis.analysis import Options, analyze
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


@pytest.mark.parametrize(
    ("header", "rows", "rate"),
    [
        ("Beat,Time (s)\n", [f"{i + 1},{t}" for i, t in enumerate(TIMES)], None),
        ("Beat,RR (ms)\n", [f"{i + 1},{ms}" for i, ms in enumerate(INTERVALS)], None),
        ("", [f"{i}\t{t}" for i, t in enumerate(TIMES)], None),
        ("", [f"{t:.3f} {ms / 1000}" for t, ms in ROWS], None),
        ("RR\n0\n", INTERVALS, None),
        ("ECG_R_Peaks\n", (TIMES * 250).round().astype(int), 250),
    ],
    ids=range(6),
)
def test_the_numbers_of_beats_are_not_their_times(read, header, rows, rate):
    np.testing.assert_allclose(read(header, rows, rate=rate).times, TIMES, atol=1e-9)


@pytest.mark.parametrize("header", ["time,HR\n", "time [s],HR\n", ""])
def test_a_heart_rate_for_each_second_is_no_series_of_beats(read, header):
    assert read(header, [f"{i},{60000 / ms:.1f}" for i, ms in enumerate(INTERVALS)]) is None


def test_intervals_that_arrive_in_bursts_have_a_gap_only_where_some_are_lost(read):
    rows = [f"2024-01-01T10:{(s := 5 * int(t // 5 + 1)) // 60:02}:{s % 60:02}.000;{ms}" for t, ms in ROWS]
    series = read("Phone Data RX timestamp;PP-interval [ms]\n", rows[:40] + rows[60:])
    assert list(np.flatnonzero(series.after_gap)) == [0, 41]
    assert series.times[41] == pytest.approx(TIMES[60], abs=1)


def test_empty_intervals_are_not_closed_up(read, caplog):
    series = read("RR [ms]\n", [*INTERVALS[:40], *["NaN"] * 20, *INTERVALS[60:]])
    assert list(np.flatnonzero(series.after_gap)) == [0, 41]
    assert series.times[41] == pytest.approx(TIMES[60], abs=1)
    assert "lacks 20 intervals" in caplog.text


@pytest.mark.parametrize(("onset", "expected"), [(5030, 30), (30, 30), (30000, 25000)])
def test_trains_keep_their_place_among_beats_on_a_clock(tmp_path, onset, expected):
    (tmp_path / "a.csv").write_text("beat [s]\n" + "".join(f"{5000 + t}\n" for t in TIMES))
    (tmp_path / "b.csv").write_text(f"onset,duration\n{onset},10\n")
    analysis = analyze(tmp_path / "a.csv", Options(stimulus=str(tmp_path / "b.csv")))
    assert [train.onset for train in analysis.trains] == [expected]
    assert any("outside the recording" in warning for warning in analysis.warnings) == (expected > 100)


def test_months_between_two_sessions_cost_no_memory(tmp_path):
    (tmp_path / "a.csv").write_text("beat [s]\n" + "".join(f"{t}\n" for t in [*TIMES, *TIMES + 8e6]))
    (tmp_path / "b.csv").write_text("onset,duration\n30,5\n")
    tracemalloc.start()
    analysis = analyze(tmp_path / "a.csv", Options(stimulus=str(tmp_path / "b.csv")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert (analysis.response.verdict, analysis.warnings) == ("no response", [])
