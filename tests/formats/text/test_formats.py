import json

import numpy as np
import pytest

from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import Marker
from pulsegate.formats.text import blocks as text_blocks
from pulsegate.formats.text.reader import TextRecording
from pulsegate.pipeline.errors import UserError

VALUES = np.random.default_rng(0).normal(0, 90, (2000, 2)).round(3)


@pytest.fixture(params=["utf-8", "utf-16"])
def read(request, tmp_path):
    def read(text, name="a.txt", rate=None):
        (tmp_path / name).write_text(text, request.param, newline="\r\n")
        return open_recording(tmp_path / name, rate)

    return read


def described(recording):
    return [(c.label, c.unit, c.type, c.rate, c.samples) for c in recording.channels]


def test_opensignals_names_its_sensors_and_counts_lost_rows(read, caplog):
    device = {"sensor": ["ECG", "PZT"], "column": ["nSeq", "I1", "A1", "A2"], "sampling rate": 100}
    rows = "".join(f"{i % 16}\t0\t{i}\t7\t\n" for i in range(200) if i not in (31, 32))
    recording = read(f"# OpenSignals Text File Format\n# {json.dumps({'20:16': device})}\n# EndOfHeader\n{rows}")
    assert described(recording)[1:] == [("A1", "counts", "ECG", 100, 200), ("A2", "counts", "Respiration", 100, 200)]
    np.testing.assert_array_equal(recording.read(1, 30, 34), [30, np.nan, np.nan, 33])
    assert "lacks 2 rows" in caplog.text


@pytest.mark.parametrize("point", ".,")
@pytest.mark.parametrize("timed", [True, False])
def test_labchart_blocks_units_and_comments(read, point, timed):
    def block(day, rows):
        head = f"Interval=\t0.002 s\nExcelDateTime=\t{day!r}\t07/17/25\nChannelTitle=\tECG\tBP\n"
        head += "Range=\t2.000 mV\t10.000 V\nUnitName=\t*\tmmHg\n"
        lines = [f"{i / 500}\t" * timed + f"{a}\t{b}" + "\t#* VNS on " * (i == 5) for i, (a, b) in enumerate(rows)]
        return (head + "\n".join(lines) + "\n").replace(".", point)

    recording = read(block(45000.0, VALUES[:100]) + block(45000 + 1 / 86400, VALUES[100:200]))
    assert described(recording) == [("ECG", "mV", "ECG", 500, 600), ("BP", "mmHg", "", 500, 600)]
    np.testing.assert_array_equal(recording.read_together([0, 1], 500), VALUES[100:200])
    assert recording.markers == (Marker(0.01, "VNS on"), Marker(1.01, "VNS on"))


def test_openbci_goes_by_its_stated_rate_and_counter(read):
    head = "%OpenBCI Raw EXG Data\n%Number of channels = 1\n%Sample Rate = 250 Hz\n"
    head += "Sample Index, EXG Channel 0, Not Used, Timestamp, Marker Channel\n"
    rows = [f"{i % 256}, {VALUES[i, 0]}, 0, {1557936053329 + i // 9 * 36}, {3 * (i == 500)}\n" for i in range(600)]
    recording = read(head + "".join(rows[:255] + rows[257:]))
    assert described(recording) == [("EXG Channel 0", "µV", "", 250, 600)]
    np.testing.assert_array_equal(recording.read(0, 257), VALUES[257:600, 0])
    assert recording.markers == (Marker(2.0, "3", channel="Marker Channel"),)


@pytest.mark.parametrize("opened", ["timeline", "events", "timeline alone"])
def test_madrid_rows_are_not_samples(read, tmp_path, opened):
    def arrival(i):  # in packets of 40, at 800 Hz, with a stall of 2 s
        return 1_760_000_000_000_000 + i // 40 * 50_000 + i % 40 * 10 + 2_000_000 * (i >= 1000)

    rows, second = ["Index;Time_us;Ch1_val_uV;Ch1_ts_us;Ch2_val_uV;Ch2_ts_us;StimState"], ";"
    for i, (a, b) in enumerate(VALUES):
        first, state = f"{a:.6f};{arrival(i)}", int(400 <= i < 800)
        rows.append(f"{2 * i};{arrival(i)};{first};{second};{state}")
        second = f"{b:.6f};{arrival(i) + 5}"
        rows.append(f"{2 * i + 1};{arrival(i) + 5};{first};{second};{state}")
    recording = read("\n".join(rows).replace(".", ",") + "\n", "m_ECG_timeline_20260101_120000.csv")
    if opened != "timeline alone":
        events = f"Event;ts_us;ch1_idx;ch2_idx\nON;{arrival(400)};400;400\nOFF;{arrival(800)};800;800\n"
        by_events = read(events, "m_STIM_EVENTS_20260101_120000.csv")
        recording = by_events if opened == "events" else open_recording(recording.path)
    assert [(c.label, c.unit, round(c.rate, -1)) for c in recording.channels] == [
        ("Ch1", "µV", 800),
        ("Ch2", "µV", 800),
    ]
    values = recording.read_together([0, 1])
    np.testing.assert_array_equal(values[~np.isnan(values[:, 0])], VALUES)
    assert len(recording.stretches(0)) == 2
    (marker,) = recording.markers
    assert (marker.time, marker.duration) == pytest.approx((0.5, 0.5), abs=0.002)


def test_madrids_counts_show_lost_samples_and_both_channels_have_one_rate(read, caplog):
    rows, start = ["Index;Time_us;Ch1_val_uV;Ch1_ts_us;Ch2_val_uV;Ch2_ts_us;StimState"], 1_760_000_000_000_000
    for i in range(2000):  # at 1 kHz; the first channel's every 20th sample has no row
        first = i - (i % 20 == 10)
        rows.append(f"{i};{start + 1000 * i};{first};{start + 1000 * first};{i};{start + 1000 * i};0")
    events = f"Event;ts_us;ch1_idx;ch2_idx\nON;{start + 999_000};1000;1000\n"
    read("\n".join(rows) + "\n", "m_ECG_timeline_1.csv")
    recording = read(events, "m_STIM_EVENTS_1.csv")
    assert [channel.rate for channel in recording.channels] == pytest.approx([1000, 1000], abs=0.1)
    np.testing.assert_allclose(recording.read(0), np.arange(2000), atol=1)
    assert "by ch1_idx in its events, 5.0 % of the samples are missing" in caplog.text


def test_a_column_with_another_decimal_mark_is_not_dropped_silently(read, caplog):
    read("time;a;b\n" + "".join(f"{i},5;{i},25;{i}.75\n" for i in range(50)), "a.csv", 1)
    assert "b is read as text" in caplog.text


def test_a_column_of_notes_gives_markers(read):
    rows = "".join(f"{i / 100},{i},{'stim on' if 50 <= i < 60 else ''}\n" for i in range(100) if i != 20)
    assert read("time,ecg,note\n" + rows, "a.csv").markers == (Marker(0.5, "stim on", channel="note"),)


@pytest.mark.parametrize(
    ("name", "wanted", "rate", "samples"),
    [
        ("SampleECG.txt", "A2", 1000, 22350),
        ("bvp_sample.txt", "CH1", 1000, 27300),
        ("labchart_file.example.txt", "Pressure", 100, 36000),
        ("openbci_v6_excerpt.txt", "EXG Channel 7", 250, 1995),
    ],
)
def test_public_text_files(data, name, wanted, rate, samples):
    channel = {channel.label: channel for channel in open_recording(data / "formats" / name).channels}[wanted]
    assert (channel.rate, channel.samples - channel.missing) == (rate, samples)


ROWS = [f"{i / 360:.5f},{a},{b}\n" for i, (a, b) in enumerate(VALUES)]


@pytest.fixture(params=[2, 1000], ids=["compiled", "numpy"])
def read_long(request, tmp_path, monkeypatch):
    monkeypatch.setattr(text_blocks, "KERNEL_BLOCKS", request.param)
    monkeypatch.setattr(text_blocks, "LONG_BYTES", 1000)
    monkeypatch.setattr(text_blocks, "BLOCK_BYTES", 4000)

    def read(rows):
        (tmp_path / "a.csv").write_text("Title\ntime,ecg,b\n" + "".join(rows), "utf-8-sig", newline="\r\n")
        return open_recording(tmp_path / "a.csv")

    return read


def test_a_long_table_is_read_on_demand(read_long):
    recording = read_long([*ROWS, "\n"])
    assert not isinstance(recording, TextRecording)
    assert described(recording) == [("ecg", "", "ECG", 360, 2000), ("b", "", "", 360, 2000)]
    for start, stop in [(1500, 2000), (0, 2000), (170, 171)]:
        np.testing.assert_array_equal(recording.read_together([0, 1], start, stop), VALUES[start:stop])


@pytest.mark.parametrize(
    ("row", "value"), [("", np.nan), (ROWS[1000] + "\n", VALUES[1000, 0]), ("2.77778,,1\n", np.nan)]
)
def test_a_long_table_with_a_hole_reads_as_a_short_one(read_long, row, value):
    values = read_long([*ROWS[:1000], row, *ROWS[1001:]]).read(0)
    np.testing.assert_array_equal(values, [*VALUES[:1000, 0], value, *VALUES[1001:, 0]])


@pytest.mark.parametrize(("row", "message"), [("2.77778,x,1\n", "line 1003: 'x'"), (ROWS[5], "line 1003: the time")])
def test_a_fault_in_a_long_table_is_found_when_it_is_read(read_long, row, message):
    with pytest.raises(UserError, match=message):
        read_long([*ROWS[:1000], row, *ROWS[1001:]]).read(0)


@pytest.mark.parametrize(
    ("rest", "message"),
    [([f"{1e9 + i / 360:.5f},1,2\n" for i in range(900)], "time jumps"), (["7" * (1 << 21), "\n"], "it is longer")],
    ids=["jump", "line"],
)
def test_a_long_table_past_a_limit_is_refused_without_reading_it_whole(read_long, monkeypatch, rest, message):
    monkeypatch.delattr(TextRecording, "__init__")
    with pytest.raises(UserError, match=f"line 1003: {message}"):
        read_long([*ROWS[:1000], *rest])
