import struct
from xml.etree.ElementTree import Element

import numpy as np
import pytest
import pyxdf

from pulsegate import Channel, Event, SignalSpec
from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import Marker
from pulsegate.formats.xdf.file import scan_xdf
from pulsegate.formats.xdf.times import synchronized
from pulsegate.formats.xdf.writer import XdfWriter
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.stream_header import add_text, stream_header
from pulsegate.pipeline.streams import Stream

VALUES = np.random.default_rng(0).normal(size=(1000, 2))
TIMES = 70 + np.r_[0:330, 400:600, 700:1170] / 100


def write_run(path):
    writer = XdfWriter(path)
    spec = SignalSpec(100, (Channel("a", "mV", "ECG"), Channel("b")), delay=0.08)
    ids = [writer.add_stream(stream_header(Stream(n, n, "out", spec=spec), "g", "r")) for n in ("filter", "source")]
    stim = writer.add_stream(stream_header(Stream("stim", "stim", "delivered", "delivered"), "g", "r"))
    events = [Event("train", 1, 1, {"id": "x", "duration": 5}), Event("train_cut", 3, 3, {"id": "x", "duration": 2})]
    writer.add_markers(stim, [71, 73], [event.to_json() for event in events])
    for start in range(0, 1000, 53):
        for sign, stream in zip((-1, 1), ids, strict=True):
            writer.add_samples(stream, TIMES[start : start + 53], sign * VALUES[start : start + 53])
        writer.add_boundary()
    writer.close()
    return path


def test_a_run_keeps_its_times_gaps_and_trains(tmp_path):
    write_run(tmp_path / "run.xdf")
    recording = open_recording(tmp_path)
    assert [channel.label for channel in recording.channels] == ["a", "b", "filter/a", "filter/b"]
    assert (recording.channels[0].delay, recording.channels[0].missing) == (0.08, 170)
    assert recording.stretches(0) == [(0, 330), (400, 600), (700, 1170)]
    np.testing.assert_array_equal(recording.read_together([0, 1], 700), VALUES[530:])
    np.testing.assert_array_equal(recording.times(0, 410, 600), TIMES[340:530] - 70)
    assert np.isnan(recording.read(2, 330, 400)).all()
    assert recording.markers == (Marker(1, "train", 2, "stim"),)


def test_what_is_cut_off_or_damaged_is_left_out(tmp_path, caplog):
    path = write_run(tmp_path / "run.xdf")
    content, (offset, _) = bytearray(path.read_bytes()), scan_xdf(path).streams[1].chunks[2]
    content[offset - 13 : offset] = b"\xff" * 13
    path.write_bytes(content[:-2000])
    values = open_recording(path).read(0)
    np.testing.assert_array_equal(values[~np.isnan(values)], np.r_[VALUES[:106, 0], VALUES[159:954, 0]])
    assert "damaged" in caplog.text
    assert "cut short" in caplog.text


def test_a_foreign_stream_with_few_stamps_a_fast_clock_and_an_offset(tmp_path):
    def chunk(tag, stream, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content

    def header(stream, name, rate, form):
        fields = {"name": name, "type": "ECG", "channel_count": 1, "nominal_srate": rate, "channel_format": form}
        return chunk(2, stream, f"<info>{''.join(f'<{k}>{v}</{k}>' for k, v in fields.items())}</info>".encode())

    content = b"XDF:" + header(1, "amp", 100, "int16") + header(2, "keys", 0, "int32")
    for start in range(0, 5000, 10):
        stamps = [struct.pack("<Bd", 8, 5 + (start + i) / 100.1) if i in (0, 4) else b"\0" for i in range(10)]
        content += chunk(3, 1, b"\1\x0a" + b"".join(s + struct.pack("<h", start + i) for i, s in enumerate(stamps)))
    content += chunk(3, 2, b"\1\1" + struct.pack("<Bdi", 8, 1005 + 4000 / 100.1, 7))
    content += b"".join(chunk(4, 1, struct.pack("<dd", at, 1003 if at == 25 else 1000)) for at in range(5, 56, 5))
    (tmp_path / "a.xdf").write_bytes(content)
    recording = open_recording(tmp_path / "a.xdf", 100)
    (channel,), (marker,) = recording.channels, recording.markers
    np.testing.assert_array_equal(recording.read(0), np.arange(5000))
    assert (channel.type, marker.value) == ("ECG", "7")
    assert marker.time * channel.rate == pytest.approx(4000, abs=0.1)


@pytest.mark.parametrize("name", ["own", "minimal.xdf", "empty_streams.xdf", "clock_resets.xdf"])
def test_the_same_as_pyxdf(request, tmp_path, name):
    path = write_run(tmp_path / "a.xdf") if name == "own" else request.getfixturevalue("data") / "formats" / name
    theirs = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]}
    streams = scan_xdf(path).streams
    assert {stream.name: stream.count for stream in streams} == {k: len(s["time_stamps"]) for k, s in theirs.items()}
    for stream in (stream for stream in streams if stream.count):
        stamps, values = stream.texts() if stream.is_text else stream.samples(0, stream.count)
        np.testing.assert_array_equal(values, theirs[stream.name]["time_series"])
        np.testing.assert_allclose(synchronized(stream, stamps), theirs[stream.name]["time_stamps"], rtol=0, atol=2e-4)


def write_foreign(path, *streams):
    """Each stream is a name, a type, its declared rate, its stamps and its values."""
    writer = XdfWriter(path)
    for name, kind, rate, stamps, values in streams:
        fields = {"name": name, "type": kind, "channel_count": 1, "nominal_srate": rate, "channel_format": "double64"}
        stream = writer.add_stream(add_text(Element("info"), **fields))
        writer.add_samples(stream, np.array(stamps, float), np.array(values, float)[:, None])
    writer.close()
    return path


def test_markers_that_declare_a_rate_are_markers_and_a_given_rate_is_used(tmp_path):
    signal = ("amp", "ECG", 100, 50 + np.arange(1000) / 101, VALUES[:, 0])
    path = write_foreign(tmp_path / "a.xdf", signal, ("keys", "Markers", 100, [52, 55], [1, 2]))
    for given, rate in [(None, 101), (100, 100)]:
        recording = open_recording(path, given)
        assert [channel.rate for channel in recording.channels] == [pytest.approx(rate)]
        assert [(round(m.time * rate), m.value) for m in recording.markers] == [(202, "1"), (505, "2")]
    with pytest.raises(SettingError, match="not 250 Hz"):
        open_recording(path, 250)


def test_a_signal_that_declares_no_rate_can_be_given_one(tmp_path):
    path = write_foreign(tmp_path / "a.xdf", ("strap", "ECG", 0, 50 + np.arange(1000) / 130, VALUES[:, 0]))
    with pytest.raises(SettingError, match="strap arrives at about 130 Hz"):
        open_recording(path)
    np.testing.assert_array_equal(open_recording(path, 130).read(0), VALUES[:, 0])


@pytest.mark.parametrize("codes", [[1], [1, 0, 1]])
def test_occasional_whole_numbers_are_markers_whatever_their_type_and_format(tmp_path, codes):
    signal = ("amp", "ECG", 100, 50 + np.arange(1000) / 100, VALUES[:, 0])
    path = write_foreign(tmp_path / "a.xdf", signal, ("box", "misc", 100, [52, 55, 56][: len(codes)], codes))
    recording = open_recording(path)
    assert (len(recording.channels), [marker.value for marker in recording.markers]) == (1, list(map(str, codes)))


def test_a_signal_with_no_rate_can_be_given_one_beside_a_signal_that_has_its_own(tmp_path, caplog):
    strap = ("strap", "ECG", 0, 50 + np.arange(2000) / 130, VALUES.ravel())
    path = write_foreign(tmp_path / "a.xdf", strap, ("acc", "Acc", 50, 50 + np.arange(1000) / 50, VALUES[:, 0]))
    assert len(open_recording(path).channels) == 1
    assert "give its rate: about 130 Hz" in caplog.text
    assert [(c.stream, c.rate) for c in open_recording(path, 130).channels] == [("acc", 50), ("strap", 130)]


def test_a_run_keeps_its_gaps_in_pyxdf_and_spares_load_xdf_its_search(tmp_path):
    streams, _ = pyxdf.load_xdf(write_run(tmp_path / "a.xdf"), synchronize_clocks=False)
    np.testing.assert_array_equal(streams[1]["time_stamps"], TIMES)
    # load_xdf.m compares letter for letter.
    assert streams[1]["info"]["desc"][0]["synchronization"][0]["can_drop_samples"] != ["true"]
