import numpy as np
import pytest

from pulsegate.formats.readers import open_recording
from pulsegate.formats.text import table as text_table
from pulsegate.pipeline.errors import SettingError, UserError

VALUES = np.random.default_rng(0).normal(0, 900, (400, 2)).round(3)
HEADER = "Time [s],ECG (µV),Pleth\n"
ROWS = [f"{i / 250:.3f},{ecg:.3f},{ppg:.3f}\n" for i, (ecg, ppg) in enumerate(VALUES)]
CLEAN = HEADER + "".join(ROWS)


@pytest.fixture
def read(tmp_path):
    def read(content, rate=None):
        path = tmp_path / "rest.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(path, rate)

    return read


def timed(name, write):
    return f"{name},ECG (µV),Pleth\n" + "".join(f"{write(i)},{a},{b}\n" for i, (a, b) in enumerate(VALUES))


def clock(seconds):
    return f"{int(seconds // 3600) % 24:02d}:{int(seconds // 60) % 60:02d}:{seconds % 60:06.3f}"


def quoted(line):
    return ",".join(f'"{cell.replace(".", ",")}"' for cell in line.strip().split(",")) + "\n"


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "".join(map(quoted, [HEADER, *ROWS])),
    "thousands": "Time [s]\tECG (µV)\tPleth\n"
    + "".join(f"{i / 250}\t{a:,.3f}\t{b:,.3f}\n" for i, (a, b) in enumerate(VALUES)),
    "spaces": CLEAN.replace(",", " "),
    "spaces and decimal commas": CLEAN.replace(",", "   ").replace(".", ","),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "titles": "Resting ECG, 5 March 2024\nSubject,12,\n\n" + CLEAN,
    "commented header": "# made by a script\n# " + CLEAN,
    "units row": "time,ECG,Pleth\ns,µV,\n" + "".join(ROWS),
    "blank rows": HEADER + "\n" + "".join(ROWS[:50]) + "\n,,\n" + "".join(ROWS[50:]) + "\n\n",
    "index": "," + HEADER + "".join(f"{i},{row}" for i, row in enumerate(ROWS)),
    "notes": HEADER.strip() + ",note\n" + "".join(row.strip() + ",at rest\n" for row in ROWS),
    "milliseconds": timed("time_ms", lambda i: 5000 + 4 * i),
    "milliseconds unsaid": timed("TIME", lambda i: 4 * i),
    "unix time": timed("timestamp", lambda i: 1.7e9 + i / 250),
    "midnight": timed("Time", lambda i: clock(86399.5 + i / 250)),
    "iso": timed("when", lambda i: f"2024-03-05T{clock(36000 + i / 250)}+01:00"),
    "written date": timed("when", lambda i: f"5 March 2024 {clock(36000 + i / 250)}"),
    "jitter": timed("t", lambda i: (i + 0.1 * np.sin(i * i)) / 250),
    "stated rate": "Sampling rate: 250 Hz\nECG (µV),Pleth\n" + "".join(f"{a},{b}\n" for a, b in VALUES),
    "first time empty": CLEAN.replace("\n0.000,", "\n,"),
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_text_as_people_save_it_reads_like_a_clean_file(read, content):
    recording = read(content)
    described = [(c.label, c.unit, c.type, c.rate, c.samples) for c in recording.channels]
    assert described == [("ECG", "µV", "ECG", 250, 400), ("Pleth", "", "PPG", 250, 400)]
    np.testing.assert_array_equal(recording.read_together([0, 1]), VALUES)


@pytest.mark.parametrize(
    ("rate", "form", "count"),
    [(360, ".3f", 2000), (125, ".5g", 15000), (800, ".3f", 2000), (2048, ".3f", 5000), (15625, ".6f", 3000)],
)
def test_the_rate_survives_rounded_times(read, rate, form, count):
    channel = read("time,ecg\n" + "".join(f"{i / rate:{form}},{i % 7}\n" for i in range(count))).channels[0]
    assert (channel.rate, channel.samples) == (rate, count)


def test_the_rate_from_a_clock_of_whole_seconds(read):
    text = "time,ecg\n" + "".join(f"{clock(36000 + (i + 70) // 200)[:8]},{i % 7}\n" for i in range(1500))
    assert read(text).channels[0].rate == 200


@pytest.mark.parametrize(
    ("rate", "form", "count", "missing"),
    [
        (1000, ".3f", 1000, [500]),
        (1000, ".3f", 1000, [20, 31, 90, 93, 250, 600, 640, 900]),
        (360, ".3f", 2000, [7, *range(900, 1100)]),
        (125, ".5g", 15000, [300, *range(13000, 13050), 14001]),
    ],
)
def test_missing_rows_become_nan_in_their_place(read, caplog, rate, form, count, missing):
    recording = read("time,x\n" + "".join(f"{i / rate:{form}},{i}\n" for i in range(count) if i not in missing))
    values = recording.read(0)
    assert (recording.channels[0].rate, len(values), np.isnan(values).sum()) == (rate, count, len(missing))
    assert np.nanmax(np.abs(values - np.arange(count))) <= (form == ".5g")  # two rows can share a rounded time
    np.testing.assert_array_equal(recording.read(0, 450, 950), values[450:950])
    assert f"lacks {len(missing)} rows" in caplog.text


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "inf"])
def test_empty_cells_become_nan(read, cell):
    values = read(HEADER + "".join([*ROWS[:9], f"0.036,{cell},1\n", *ROWS[10:]])).read(0)
    assert np.flatnonzero(np.isnan(values)).tolist() == [9]


@pytest.mark.parametrize(
    ("text", "labels", "first"),
    [
        ("0.5\n-0.25\n1\n", ["ch0"], [0.5]),
        ("ECG\n1,5\n2,25\n3,5\n", ["ECG"], [1.5]),
        ("0,5\n-0,25\n1,05\n", ["ch0"], [0.5]),
        ("a,b\n1,5\n2,25\n7,5\n", ["a", "b"], [1, 5]),
        ("0,1\n0.5,0.7\n0.1,0.2\n0.3,0.1\n", ["0", "1"], [0.5, 0.7]),
        ("sample,V\n1,0.5\n2,0.7\n3,0.1\n", ["V"], [0.5]),
        ("ECG\n" + "nan\n" * 1500 + "0.5\n0.7\n", ["ECG"], [np.nan]),
    ],
    ids=["bare", "named commas", "bare commas", "integers", "numbered", "counter", "late start"],
)
def test_files_without_times(read, text, labels, first):
    recording = read(text, 100)
    assert [channel.label for channel in recording.channels] == labels
    np.testing.assert_array_equal(recording.read_together(range(len(labels)))[0], first)


@pytest.mark.parametrize("cut", [2, 12])
def test_a_truncated_file_gives_its_whole_rows(read, caplog, cut):
    np.testing.assert_array_equal(read(CLEAN[:-cut]).read_together([0, 1]), VALUES[:-1])
    assert "cut short" in caplog.text


def test_a_fault_is_found_across_batches(read, monkeypatch):
    monkeypatch.setattr(text_table, "BATCH", 100)
    with pytest.raises(UserError, match="line 101"):
        read(HEADER + "".join([*ROWS[:99], "0.396,oops,1\n", *ROWS[100:]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "".join([*ROWS[:9], "0.036,high,1\n", *ROWS[10:]]), "line 11: 'high' in column ECG"),
        (HEADER + "".join(["0.000,high,1.5\n", *ROWS[1:]]), "line 2: 'high'"),
        (HEADER + "".join([*ROWS[:9], "0.036,1\n", *ROWS[10:]]), "line 11: it has 2 cells"),
        (HEADER + "".join([*ROWS[:9], "0.036,1,2,3\n", *ROWS[10:]]), "line 11: it has 4 cells"),
        (CLEAN + CLEAN, "line 402"),
        (CLEAN + "".join(ROWS), "time runs backwards at row 401"),
        (CLEAN.replace(".", ","), "3 names stand above 6 columns"),
        (HEADER + "".join(f"{i / 250},({i}.5),1\n" for i in range(50)), r"'\(0.5\)' in column ECG"),
        ("1,5\n2,25\n7,5\n", "decimal comma, or two"),
        ("a\tb\n1,234\t987\n2,345\t5\n", "decimals or thousands"),
        (HEADER, "no columns of numbers"),
        ("", "is empty"),
        (bytes(range(256)) * 9, "not a text file"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_broken_or_ambiguous_is_refused(read, content, message):
    with pytest.raises(UserError, match=message) as caught:
        read(content, 250)
    assert "rest.csv" in str(caught.value)


def test_doubts_about_the_rate_blame_the_rate(read, caplog):
    uneven = timed("time [s]", lambda i: (i // 10 * 10 + i % 10 * 0.01 + np.sin(i // 10)) / 250)
    tenths = timed("time", lambda i: i / 10)
    for text, rate in [("ecg\n0.5\n0.7\n", None), (CLEAN, 500), (uneven, None), (uneven, 100), (tenths, None)]:
        with pytest.raises(SettingError) as caught:
            read(text, rate)
        assert caught.value.key == "rate"
    assert read(tenths, 10_000).channels[0].rate == 10_000
    assert read(uneven, 250).channels[0].samples == 400
    assert "unevenly spaced" in caplog.text


def test_a_monitor_export_with_five_digit_times(data):
    recording = open_recording(data / "cardiorespiratory/bidmc_01_Signals.csv")
    assert [channel.label for channel in recording.channels] == ["RESP", "PLETH", "V", "AVR", "II"]
    assert {(channel.rate, channel.samples) for channel in recording.channels} == {(125, 60001)}
