"""BrainVision, ABF, Open Ephys, WAV and xlsx, on files from other writers than ours wherever there is one."""

import json
import struct
import wave
from datetime import datetime, timedelta

import numpy as np
import pybv
import pytest
import xlsxwriter
from neo.rawio import OpenEphysBinaryRawIO
from pyabf import ABF, abfWriter
from scipy.io import wavfile

from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import Marker
from pulsegate.pipeline.errors import SettingError, UserError

VALUES = np.random.default_rng(0).normal(0, 90, (4000, 2)).round(1)
COUNTS = (VALUES * 10).astype(np.int16)


def described(recording):
    return [(c.label, c.unit, c.rate, c.samples) for c in recording.channels]


def write_brainvision(folder, form="binary_float32"):
    events = [
        {"onset": 500, "description": 1},
        {"onset": 900, "duration": 250, "description": "VNS", "type": "Comment"},
    ]
    names = {"ch_names": ["ECG", "Cuff"], "fname_base": "a", "folder_out": folder}
    pybv.write_brainvision(data=VALUES.T * 1e-6, sfreq=500, events=events, resolution=0.1, fmt=form, **names)


@pytest.mark.parametrize(("form", "name"), [("binary_float32", "a.vhdr"), ("binary_int16", "a.eeg")])
def test_brainvision_in_its_own_unit(tmp_path, form, name):
    write_brainvision(tmp_path, form)
    recording = open_recording(tmp_path / name)
    assert described(recording) == [("ECG", "µV", 500, 4000), ("Cuff", "µV", 500, 4000)]
    np.testing.assert_allclose(recording.read_together([0, 1], 100), VALUES[100:], atol=0.101)
    assert recording.markers == (Marker(1.0, "S  1", 0, "Stimulus"), Marker(1.8, "VNS", 0.5, "Comment"))


def test_brainvision_keeps_its_pauses_and_says_when_its_markers_are_missing(tmp_path, caplog):
    write_brainvision(tmp_path)
    marks = ["New Segment,,1,1,0,20240301235958000000", "New Segment,,1001,1,0,20240302000010500000"]
    lines = (f"Mk{i}={mark}\n" for i, mark in enumerate([*marks, "Stimulus,S  1,1501,1,0"], 1))
    (tmp_path / "a.vmrk").write_text((tmp_path / "a.vmrk").read_text("utf-8").partition("Mk1=")[0] + "".join(lines))
    recording = open_recording(tmp_path / "a.vhdr")
    assert recording.stretches(0) == [(0, 1000), (6250, 9250)]
    np.testing.assert_allclose(recording.read(0, 6250), VALUES[1000:, 0], atol=0.101)
    assert recording.markers[-1] == Marker(13.5, "S  1", 0, "Stimulus")
    (tmp_path / "a.vmrk").unlink()
    assert open_recording(tmp_path / "a.vhdr").stretches(0) == [(0, 4000)]
    assert "Put a.vmrk in the same folder" in caplog.text


def test_brainvision_that_is_cut_short_or_lacks_its_samples(tmp_path):
    write_brainvision(tmp_path)
    (tmp_path / "a.eeg").write_bytes((tmp_path / "a.eeg").read_bytes()[:8005])
    assert open_recording(tmp_path / "a.vhdr").channels[0].samples == 1000
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(UserError, match="needs a.eeg"):
        open_recording(tmp_path / "a.vhdr")


def test_abf_as_pyabf_writes_and_reads_it(tmp_path):
    abfWriter.writeABF1(VALUES.T, str(path := tmp_path / "a.abf"), 3000, "mV")
    recording = open_recording(path)
    assert described(recording) == [("ch0", "mV", 3000, 8000)]
    np.testing.assert_allclose(recording.read(0, 10), ABF(path).data[0, 10:], rtol=1e-6)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(UserError, match="truncated"):
        open_recording(path)


def test_abf_sweeps_and_tags_keep_their_times(tmp_path):
    abfWriter.writeABF1(VALUES.T, str(path := tmp_path / "a.abf"), 2000, "mV")
    content = bytearray(path.read_bytes())
    block = len(content) // 512
    struct.pack_into("<2i", content, 44, block + 1, 1)
    struct.pack_into("<2i", content, 92, block, 2)
    struct.pack_into("<f", content, 130, 500)
    content += struct.pack("<4i", 0, 4000, 10_000, 4000).ljust(512) + struct.pack("<i56s2h", 11_000, b"VNS on", 1, 0)
    path.write_bytes(content)
    recording = open_recording(path)
    assert recording.stretches(0) == [(0, 4000), (10_000, 14_000)]
    assert recording.markers == (Marker(ABF(path).tagTimesSec[0], "VNS on", channel="Tag"),) != ()
    assert recording.markers[0].time == pytest.approx(5.5)


def write_open_ephys(session, old=False, numbers=None, recording="recording1"):
    folder = session / "Record Node 101" / "experiment1" / recording
    signals, ttl, messages = (
        folder / name for name in ("continuous/Board-100.0", "events/Board-100.0/TTL", "events/M")
    )
    for part in (signals, ttl, messages):
        part.mkdir(parents=True)
    COUNTS.tofile(signals / "continuous.dat")
    numbers = 7000 + (np.arange(4000) if numbers is None else numbers)
    for part, own in ((signals, numbers), (ttl, np.array([8000, 8100, 8500, 9000])), (messages, np.array([7500]))):
        np.save(part / "timestamps.npy", own if old else own / 1000)
        if not old:
            np.save(part / "sample_numbers.npy", own)
    np.save(ttl / ("channel_states.npy" if old else "states.npy"), np.array([1, 2, -1, -2], np.int16))
    np.save(ttl / "channels.npy", np.array([1, 2, 1, 2], np.uint16))
    np.save(messages / "text.npy", np.array(["5 µA".encode()]))
    channels = [
        {"channel_name": "CH1", "bit_volts": 0.195, "units": "uV"},
        {"channel_name": "ADC1", "bit_volts": 0.00015, "units": ""},
    ]
    structure = {
        "continuous": [{"folder_name": "Board-100.0/", "sample_rate": 1000.0, "num_channels": 2, "channels": channels}],
        "events": [{"folder_name": f, "channel_name": f, "sample_rate": 1000.0} for f in ("Board-100.0/TTL/", "M/")],
    }
    (folder / "structure.oebin").write_text(json.dumps(structure))
    return folder


@pytest.mark.parametrize("old", [False, True])
def test_open_ephys_as_neo_reads_it(tmp_path, old):
    write_open_ephys(tmp_path, old)
    recording, neo = open_recording(tmp_path), OpenEphysBinaryRawIO(tmp_path)
    neo.parse_header()
    assert described(recording) == [("CH1", "µV", 1000, 4000), ("ADC1", "V", 1000, 4000)]
    for i in (0, 1):
        theirs = neo.rescale_signal_raw_to_float(neo.get_analogsignal_chunk(0, 0, 5, None, i), "float64", i)
        np.testing.assert_allclose(recording.read(i, 5), theirs[:, 0])
    assert [(m.time, m.value, round(m.duration, 6)) for m in recording.markers] == [
        (0.5, "5 µA", 0),
        (1.0, "TTL 1", 0.5),
        (1.1, "TTL 2", 0.9),
    ]


def test_open_ephys_that_lost_samples_crashed_and_was_renamed(tmp_path, caplog):
    folder = write_open_ephys(tmp_path, numbers=np.r_[0:1000, 1200:4200], recording="mouse 7")
    numbers, samples = (folder / "continuous/Board-100.0" / name for name in ("sample_numbers.npy", "continuous.dat"))
    numbers.write_bytes(numbers.read_bytes().replace(b"(4000,)", b"(0,)   "))
    samples.write_bytes(samples.read_bytes()[:-1])
    assert open_recording(samples).stretches(0) == [(0, 1000), (1200, 4199)]
    assert "cut short" in caplog.text
    write_open_ephys(tmp_path)
    with pytest.raises(UserError, match="holds 2 recordings"):
        open_recording(tmp_path)


@pytest.mark.parametrize(("stored", "scale"), [(COUNTS, 2**15), (VALUES.astype(np.float32), 1)])
def test_wav(tmp_path, stored, scale):
    wavfile.write(tmp_path / "a.WAV", 8000, stored)
    recording = open_recording(tmp_path / "a.WAV")
    assert described(recording) == [("ch0", "", 8000, 4000), ("ch1", "", 8000, 4000)]
    np.testing.assert_array_equal(recording.read_together([0, 1], 7, 99), stored[7:99] / scale)
    with pytest.raises(SettingError, match="8000 Hz, not 1000"):
        open_recording(tmp_path / "a.WAV", 1000)


def test_wav_of_24_bits_cut_short(tmp_path, caplog):
    with wave.open(str(path := tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 3, 1000, 0, "NONE", ""))
        file.writeframes(b"".join(int(n).to_bytes(3, "little", signed=True) for n in COUNTS[:, 0]))
    path.write_bytes(path.read_bytes()[:-3001])
    np.testing.assert_array_equal(open_recording(path).read(0) * 2**23, COUNTS[:2999, 0])
    assert "cut short" in caplog.text


@pytest.mark.parametrize("clock", [False, True])
def test_xlsx_with_notes_ahead_a_title_and_an_empty_cell(tmp_path, clock):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "yyyy-mm-dd hh:mm:ss.000"}) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Weight", 25])
        sheet = book.add_worksheet()
        sheet.write(0, 0, "Mouse 7")
        sheet.write_row(2, 0, ["Time", "ECG\n(mV)", "Note"])
        for i, value in enumerate(VALUES[:400, 0]):
            time = datetime(2026, 1, 1) + timedelta(seconds=i / 250) if clock else i / 250
            sheet.write_row(3 + i, 0, [time, None if i == 9 else value, "on" if i == 250 else None])
    recording = open_recording(tmp_path / "a.xlsx")
    assert described(recording) == [("ECG", "mV", 250, 400)]
    np.testing.assert_array_equal(recording.read(0), np.where(np.arange(400) == 9, np.nan, VALUES[:400, 0]))
    assert recording.markers == (Marker(1.0, "on", channel="Note"),)


@pytest.mark.parametrize("suffix", ["vhdr", "abf", "oebin", "wav", "xlsx", "csv.gz"])
def test_a_file_that_is_not_what_its_name_says(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_bytes(b"\x1f\x8b" + np.random.default_rng(0).bytes(9000))
    with pytest.raises(UserError, match=rf"a\.{suffix}"):
        open_recording(tmp_path / f"a.{suffix}")
