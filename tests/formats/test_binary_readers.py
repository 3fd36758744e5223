"""EDF, Spike2, BIOPAC and Intan, each against another reader."""

import struct

import edfio
import numpy as np
import pytest

from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import Marker
from pulsegate.pipeline.errors import SettingError, UserError

NOISE = np.random.default_rng(0).normal(size=2000)


def cut(source, folder, keep):
    path = folder / f"cut{source.suffix}"
    content = source.read_bytes()
    path.write_bytes(content[: int(len(content) * keep)])
    return path


def write_edf(path):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    signals = [signal(NOISE, 200, label="ECG II", physical_dimension="mV"), signal(NOISE[:100], 10, label="Resp")]
    notes = [edfio.EdfAnnotation(1.25, 2.0, "stim"), edfio.EdfAnnotation(7.0, None, "größer")]
    file(signals, annotations=notes).write(path)
    return path


@pytest.mark.parametrize(("name", "step"), [("a.edf", 1e-4), ("a.bdf", 1e-6)])
def test_edf_keeps_rates_units_and_annotations(tmp_path, name, step):
    recording = open_recording(write_edf(tmp_path / name))
    described = [(c.label, c.unit, c.type, c.rate, c.samples) for c in recording.channels]
    assert described == [("ECG II", "mV", "ECG", 200, 2000), ("Resp", "", "Respiration", 10, 100)]
    np.testing.assert_allclose(recording.read(0, 150, 1333), NOISE[150:1333], atol=step)
    assert recording.markers == (Marker(1.25, "stim", 2.0), Marker(7.0, "größer"))
    with pytest.raises(SettingError, match="not 250 Hz"):
        open_recording(tmp_path / name, 250)


def test_edf_with_a_pause(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+9\x14\x14\0\0", b"+15\x14\x14\0")
    path.write_bytes(content)
    recording = open_recording(path)
    assert recording.stretches(0) == [(0, 1800), (3000, 3200)]
    expected = np.concatenate([NOISE[1700:1800], np.full(1200, np.nan), NOISE[1800:]])
    np.testing.assert_allclose(recording.read(0, 1700), expected, atol=1e-4)


def test_biosemi_triggers(tmp_path):
    status = np.full(400, 1 << 20)
    status[100:110] += 7
    ranges = {"physical_range": (-(2**23), 2**23 - 1)}
    edfio.Bdf([edfio.BdfSignal(status.astype(float), 100, label="Status", **ranges)]).write(tmp_path / "a.bdf")
    assert open_recording(tmp_path / "a.bdf").markers == (Marker(1.0, "7", 0.1, "Status"),)


@pytest.mark.parametrize("name", ["short_psg.edf", "test_utf8.edf", "test_generator.bdf"])
def test_public_edf(data, name):
    path = data / "formats" / name
    recording, theirs = open_recording(path), (edfio.read_bdf if "bdf" in name else edfio.read_edf)(path)
    for index, signal in enumerate(theirs.signals):
        np.testing.assert_allclose(recording.read(index), signal.data, atol=1e-8)
    assert [m.value for m in recording.markers] == [note.text for note in theirs.annotations]
    assert [m.time for m in recording.markers] == pytest.approx([note.onset for note in theirs.annotations])


def write_smr(path):
    """A waveform at 1 kHz that pauses, a level channel and the keyboard."""
    waves = np.arange(300, dtype="<i2")
    channels = [
        (1, b"ECG", [(0, waves[:100]), (10_000, waves[100:200]), (50_000, waves[200:])]),
        (4, b"Stim", [(5_000, np.array([5_000, 8_000], "<i4"))]),
        (5, b"Keyboard", [(2_000, np.array([(2_000, 65)], "<i4,<i4"))]),
    ]
    header = struct.pack("<h10s8s3hi5hid", 6, b"(C) CED 87", b"", 10, 1, 0, 1024, 3, 0, 0, 0, 0, 60_000, 1e-6)
    headers, body = header.ljust(512, b"\0"), b""
    for kind, title, blocks in channels:
        first = 1024 + len(body)
        for number, (tick, items) in enumerate(blocks, 1):
            following = -1 if number == len(blocks) else 1024 + len(body) + 512
            fields = struct.pack("<4i2h", -1, following, tick, tick + 100 * (len(items) - 1), 0, len(items))
            body += (fields + items.tobytes()).ljust(512, b"\0")
        named = bytes([len(title)]) + title
        one = struct.pack(
            "<h3i6h72s2ih10sfBb", 0, -1, first, 0, len(blocks), *[0] * 5, b"", 0, 100, 0, named, 0, kind, 0
        )
        headers += (one + (struct.pack("<ff6s", 6553.6, 1, b"\x02mV") if kind == 1 else b"\x01")).ljust(140, b"\0")
    path.write_bytes(headers.ljust(1024, b"\0") + body)
    return path


def test_spike2_pauses_levels_and_keys(tmp_path):
    recording = open_recording(write_smr(tmp_path / "a.smr"))
    (channel,) = recording.channels
    assert (channel.label, channel.unit, channel.rate, channel.missing) == ("ECG", "mV", 1000, 300)
    assert recording.stretches(0) == [(0, 200), (500, 600)]
    np.testing.assert_allclose(recording.read(0, 199, 502), [200, *[np.nan] * 300, 201, 202], rtol=1e-6)
    found = [(round(m.time, 6), m.value, round(m.duration, 6)) for m in recording.markers]
    assert found == [(0.02, "A", 0), (0.05, "Stim", 0.03)]


@pytest.mark.parametrize(
    "name", ["neural/h_reflex.smr", "formats/tremor_mvc_flex.smr", "formats/sampledata_7a2429c9.rhd"]
)
def test_the_same_as_neo(data, name):
    from neo.rawio import IntanRawIO, Spike2RawIO

    recording = open_recording(data / name)
    neo = Spike2RawIO(str(data / name), try_signal_grouping=False) if "smr" in name else IntanRawIO(data / name)
    neo.parse_header()
    theirs = []
    for stream in range(neo.signal_streams_count()):
        raw = neo.get_analogsignal_chunk(stream_index=stream)
        theirs += list(neo.rescale_signal_raw_to_float(raw, "float64", stream).T)
    assert len(theirs) == len(recording.channels)
    for index, values in enumerate(theirs):
        np.testing.assert_allclose(recording.read(index, 77), values[77:], rtol=1e-6, atol=1e-5 * np.abs(values).max())


def test_spike2_events_line_up_with_the_signal(data):
    recording = open_recording(data / "neural/h_reflex.smr")
    starts = [round(marker.time * 2000) for marker in recording.markers if marker.value == "Hreflex"]
    average = np.mean([recording.read(1, start + 40, start + 100) for start in starts], axis=0)
    assert (len(starts), 20 + average.argmin() / 2, 20 + average.argmax() / 2) == pytest.approx((20, 34, 37.5), abs=0.5)


def write_rhs(path, ticks):
    def text(value):
        return struct.pack("<I", 2 * len(value)) + value.encode("utf-16-le")

    def channel(name, order, kind):
        return text(name) * 2 + struct.pack("<11h2f", order, 0, kind, 1, *[0] * 9)

    header = struct.pack("<I2hfh8fh2f2h3f", 0xD69127AC, 3, 0, 20000, *[0] * 14, 1e-6, 0, 0) + text("") * 3
    header += (
        struct.pack("<2h", 1, 0) + text("n/a") + struct.pack("<h", 1) + text("A") * 2 + struct.pack("<3h", 1, 2, 1)
    )
    blocks = np.zeros(len(ticks), [("time", "<i4", 128), *((name, "<u2", 128) for name in ("ac", "dc", "stim", "in"))])
    blocks["time"] = np.add.outer(ticks, np.arange(128))
    blocks["ac"], blocks["dc"], blocks["stim"][:, 5], blocks["in"][:, 9] = 32778, 510, 0x4100 + 30, 0b100
    path.write_bytes(header + channel("A-000", 0, 0) + channel("DIGITAL-IN-02", 2, 5) + blocks.tobytes())
    return path


def test_rhs_with_stimulation_and_lost_blocks(tmp_path, caplog):
    recording = open_recording(write_rhs(tmp_path / "a.rhs", [1000, 1128, 1512]))
    assert [c.label for c in recording.channels] == ["A-000", "A-000_DC", "A-000_STIM", "DIGITAL-IN-02"]
    values = recording.read_together([0, 1, 2, 3])
    np.testing.assert_allclose(values[[5, 521]], [[1.95, 38.46, -30e-6, 0], [1.95, 38.46, 0, 1]], rtol=1e-5)
    assert recording.stretches(0) == [(0, 256), (512, 640)]
    assert "jump" in caplog.text


@pytest.mark.parametrize("name", ["r42_test.acq", "physio-5.0.1-c.acq"])
def test_biopac(data, name):
    import bioread

    recording = open_recording(data / "formats" / name)
    for index, channel in enumerate(bioread.read(str(data / "formats" / name)).channels):
        assert recording.channels[index].rate == channel.samples_per_second
        np.testing.assert_allclose(recording.read(index, 9), channel.data[9:])
    assert {marker.value for marker in recording.markers} & {"Segment 2", "Deep Breath 3"}


PUBLIC = ["short_psg.edf", "test_generator.bdf", "tremor_mvc_flex.smr", "sampledata_7a2429c9.rhd", "r42_test.acq"]


@pytest.mark.parametrize("name", [*PUBLIC, "physio-5.0.1-c.acq"])
def test_a_truncated_file_gives_what_is_whole(data, tmp_path, caplog, name):
    whole = open_recording(data / "formats" / name)
    part = open_recording(cut(data / "formats" / name, tmp_path, 0.77))
    assert "cut short" in caplog.text
    assert 0 < sum(c.samples for c in part.channels) < sum(c.samples for c in whole.channels)
    for index, channel in enumerate(part.channels):
        np.testing.assert_array_equal(part.read(index), whole.read(index, 0, channel.samples))


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".smr", ".acq", ".rhd", ".rhs", ".xdf", ".mat"])
@pytest.mark.parametrize(
    "content", [b"time,ecg\n0,1\n" * 99, np.random.default_rng(1).bytes(3000)], ids=["text", "noise"]
)
def test_a_file_that_is_not_what_its_name_says(tmp_path, suffix, content):
    (tmp_path / f"wrong{suffix}").write_bytes(content)
    with pytest.raises(UserError, match=f"wrong{suffix}"):
        open_recording(tmp_path / f"wrong{suffix}")
