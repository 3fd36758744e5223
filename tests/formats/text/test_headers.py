"""Whatever stands above the samples, none of it is read as one."""

import gzip
import json

import numpy as np
import pytest

from pulsegate.formats.readers import open_recording
from pulsegate.pipeline.errors import UserError

VALUES = np.random.default_rng(0).normal(0, 1, (120, 2)).round(3)
ONE = "".join(f"{a}\n" for a, _ in VALUES)
TWO = "".join(f"{a}\t{b}\n" for a, b in VALUES)
TIMED = "".join(f"{i / 2}\t{a}\t{b}\t\n" for i, (a, b) in enumerate(VALUES))
BIOPAC = "rest.acq\n0.5 msec/sample\n2 channels\nECG100C\nmV\nRSP, X\nVolts\n"
OF_BIOPAC = [("ECG100C", "mV"), ("RSP, X", "Volts")]
WATCH = 'Name,\nSymptoms,\nDevice,"Watch5,1"\nSample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n'


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.txt", rate=None):
        (tmp_path / name).write_text(text, "utf-8")
        return open_recording(tmp_path / name, rate)

    return read


@pytest.mark.parametrize(
    ("text", "rate", "columns"),
    [
        ("1700000000.00\n64.000000\n" + ONE, 64, [("BVP", "")]),
        ("2023-11-14 22:13:20\n64.0\n" + ONE, 64, [("BVP", "")]),
        (BIOPAC + "milliSec\tCH1\tCH2\t\n\t120\t120\t\n" + TIMED, 2000, OF_BIOPAC),
        (BIOPAC + "milliSec,CH1,CH2,\n,120 samples,120 samples,\n" + TIMED.replace("\t", ","), 2000, OF_BIOPAC),
        (BIOPAC + "CH1\tCH2\n120\t120\n" + TWO, 2000, OF_BIOPAC),
        ("milliSec\tCH1\tCH2\t\n\t120\t120\t\n" + TIMED, 2000, [("CH1", ""), ("CH2", "")]),
        (WATCH + ONE.replace("\n", ",\n"), 512, [("Lead I", "µV")]),
        ('Wrist\n"1700000000,00";\n"64,000000";\n' + ONE.replace(".", ",").replace("\n", ";\n"), 64, [("BVP", "")]),
        (WATCH + ONE, 512, [("Lead I", "µV")]),
        ("# Simple Text\n# Sampling Rate (Hz):= 100.00\n# Resolution:= 12\n# Labels:= ECG\n" + ONE, 100, [("ECG", "")]),
        ("# Simple Text\n# Sampling Rate (Hz):= 100.00\n# Resolution:= 12\n" + ONE, 100, [("ch0", "")]),
        ("# fs: 100\n# Labels:= ECG\tLead II\n# Units:= mV\tV\n" + TWO, 100, [("ECG", "mV"), ("Lead II", "V")]),
        ("fs: 100\nECG, mV\n" + ONE, 100, [("ECG, mV", "mV")]),
        ("fs: 100\n120\n1700000000.00\n" + ONE, 100, [("ch0", "")]),
    ],
    ids=range(14),
)
def test_names_units_and_rate_come_from_above_the_samples(read, text, rate, columns):
    recording = read(text, "left_BVP.csv")
    assert [(c.label, c.unit, c.rate) for c in recording.channels] == [(*column, rate) for column in columns]
    np.testing.assert_array_equal(recording.read_together(range(len(columns))), VALUES[:, : len(columns)])


@pytest.mark.parametrize(
    ("lines", "rate"),
    [
        ("Label: EMG 1 Sampling frequency: 1.925926e+003 Number of points: 120", 1925.926),
        ("Sampling rate: 1 000 Hz", 1000),
        ("Sampling rate: 1,000.0 Hz", 1000),
        ("Sample rate: 0.5 kS/s", 500),
        ("SampleRate_Hz,500", 500),
        ("Sampling rate,1000,1000", 1000),
        ("Sample rate,512,25 Hz", 512.25),
        ("Rate: 25 Hz\nSampling rate: 500 Hz", 500),
        ("Rate: 250", 250),
        ("Rate: 72 bpm", None),
        ("Sample rate: 2 ms", None),
        ("Sampling rate,1000,50", None),
        ("ECG sampling rate: 500 Hz\nBelt sampling rate: 25 Hz", None),
    ],
)
def test_a_stated_rate_is_read_whole_or_not_at_all(read, lines, rate):
    text = f"{lines}\nECG\n{ONE}"
    if rate is None:
        with pytest.raises(UserError, match="doesn't state its sampling rate"):
            read(text)
    else:
        assert [(c.label, c.rate, c.samples) for c in read(text).channels] == [("ECG", rate, 120)]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ('"Time (ms)"\t"1 ECG"\t"2 Stim"\n', ["1 ECG", "2 Stim"]),
        ('ATF\t1.0\t\n2\t3\t1\n"Mode=Gap Free"\n"Comment="\n"Time (ms)"\t"A (mV)"\t"B (pA)"\n', ["A", "B"]),
        ("time [ms]\tA\tB\nGain\t1000\t500\nOffset\t0.5\t0.25\n", ["A", "B"]),
        ("time [ms]\tA\tB\n0.5 ms\tmV\tmV\n", ["A", "B"]),
        ("Output rate:\t2000\tSamples/sec.\n\n2000 SPS\t32 SPS\t32 SPS\ntime [ms]\tA\tB\n\n", ["A", "B"]),
    ],
    ids=range(5),
)
def test_numbers_in_a_header_are_neither_samples_nor_damage(read, header, labels):
    recording = read(header + TIMED)
    assert [(c.label, c.rate) for c in recording.channels] == [(label, 2000) for label in labels]
    np.testing.assert_array_equal(recording.read_together([0, 1]), VALUES)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("120\n", (VALUES[:, :1] * 10).round()),
        ("0\n", (VALUES[:, :1] * 10).round() + 500),
        ("0.002\n5000\n", VALUES[:, :1]),
        ("120\t2\n", VALUES),
        ("1\t2\n", VALUES),
    ],
    ids=range(5),
)
def test_bare_counts_and_numbers_of_columns_are_no_samples(read, header, values):
    recording = read(header + "".join("\t".join(f"{value:g}" for value in row) + "\n" for row in values), rate=100)
    np.testing.assert_array_equal(recording.read_together(range(values.shape[1])), values)


@pytest.mark.parametrize("top", ["ECG\n0.5\nERROR\n", "ECG\n0.5\n0.6\nlead off\nlead off\n"])
def test_words_among_the_first_samples_are_no_header(read, top):
    with pytest.raises(UserError, match="line [34]: .* is not a number"):
        read(top + ONE, rate=100)


def test_a_table_on_its_side_gets_a_warning(read, caplog):
    read(ONE.replace("\n", "\t") + "\n", rate=100)
    assert "far more columns than rows" in caplog.text


@pytest.mark.parametrize("first", ["0", "3", "900.25"])
def test_a_first_sample_that_is_merely_round_or_large_is_kept(read, first):
    assert read(f"{first}\n{ONE}", rate=100).read(0)[0] == float(first)


@pytest.mark.parametrize("stamp", ["0.0", "1970-01-01 01:00:00.000"])
def test_openbci_may_open_with_a_row_of_zeros(read, caplog, stamp):
    head = "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\nSample Index, "
    head += "".join(f"EXG Channel {i}, " for i in range(4)) + f"Timestamp (Formatted)\n{'0.0, ' * 5}{stamp}\n"
    rows = "".join(f"{45 + i}.0, {a}, 1, 2, 3, 2024-01-01 12:00:00.{4 * i:03}\n" for i, (a, _) in enumerate(VALUES))
    np.testing.assert_array_equal(read(head + rows).read(0), VALUES[:, 0])
    assert not caplog.text


@pytest.mark.parametrize("lacking", ["sensor", "column", "label", "sampling rate", "the address"])
def test_an_opensignals_header_may_lack_keys(read, lacking):
    device = {"sensor": ["ECG"], "column": ["nSeq", "I1", "A2"], "label": ["A2"], "sampling rate": 100}
    device.pop(lacking, None)
    header = json.dumps(device if lacking == "the address" else {"20:16": device})
    rows = "".join(f"{i % 16}\t0\t{500 + i}\t\n" for i in range(100))
    recording = read(f"# OpenSignals Text File Format\n# {header}\n# EndOfHeader\n{rows}", rate=100)
    assert [(c.label, c.type) for c in recording.channels][1:] == [("A2", "" if lacking == "sensor" else "ECG")]
    np.testing.assert_array_equal(recording.read(1), 500 + np.arange(100))


def test_a_stated_rate_that_the_times_contradict_is_not_blamed_on_the_user(read):
    with pytest.raises(UserError, match="states 100 Hz above its table, which its times contradict"):
        read("fs: 100\ntime [ms]\ta\tb\n" + TIMED)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_any_text_may_be_packed(tmp_path, caplog, encoding):
    packed = gzip.compress((WATCH + ONE * 10).encode(encoding), compresslevel=0)
    (tmp_path / "a.csv.gz").write_bytes(packed)
    np.testing.assert_array_equal(open_recording(tmp_path / "a.csv.gz").read(0), np.tile(VALUES[:, 0], 10))
    (tmp_path / "a.csv.gz").write_bytes(packed[: len(packed) // 2])
    np.testing.assert_array_equal(open_recording(tmp_path / "a.csv.gz").read(0, 0, 120), VALUES[:, 0])
    assert "cut short" in caplog.text
