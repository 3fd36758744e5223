"""Recordings of senders that stall, lose samples and stamp them on sending."""

from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np
import pytest

from benchmarks.streams.senders import Sender
from pulsegate.formats.readers import open_recording
from pulsegate.formats.xdf.writer import XdfWriter
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.stream_header import add_text, stream_header
from pulsegate.pipeline.streams import Channel, SignalSpec, Stream

PATCH = Sender(rate=128, chunk=8, stamping="each", jitter=0.003, seconds=60)
STALLS = (5, 4.4), (12, 10.3), (24, 8), (34, 10), (46, 9)  # most of the recording is backlog


def write(path, stamps, values, rate):
    writer = XdfWriter(path)
    fields = {"name": "Patch", "type": "ECG", "channel_count": 1, "nominal_srate": rate, "channel_format": "double64"}
    writer.add_samples(writer.add_stream(add_text(Element("info"), **fields)), stamps, values[:, None])
    writer.close()
    return path


def record(folder, sender):
    """Each sample holds its own true time."""
    deliveries, taken = list(sender.deliveries()), sender.taken
    stamps = np.concatenate([delivery.stamps for delivery in deliveries])
    return write(folder / "a.xdf", stamps, np.concatenate([taken[d.rows] for d in deliveries]), sender.rate)


@pytest.mark.parametrize("stamping", ["each", "chunk"])
def test_stalls_that_catch_up_leave_the_rate_and_no_gaps(tmp_path, stamping):
    path = record(tmp_path, replace(PATCH, stamping=stamping, stalls=STALLS))
    for given in (None, 128):
        (channel,) = open_recording(path, given).channels
        assert (channel.rate, channel.samples, channel.missing) == (128, 60 * 128, 0)
    with pytest.raises(UserError, match="128 Hz"):
        open_recording(path, 284)


@pytest.mark.parametrize("stamping", ["exact", "each", "chunk"])
@pytest.mark.parametrize("fast", [0, 0.02, -0.5])
def test_losses_are_gaps_of_the_right_size_whatever_the_true_rate(tmp_path, stamping, fast):
    sender = replace(PATCH, stamping=stamping, fast=fast, stalls=((10, 2),), losses=((20, 1), (40, 30)))
    recording = open_recording(record(tmp_path, sender))
    rate, truth = recording.channels[0].rate, recording.read(0)
    assert rate == pytest.approx(128 * (1 + fast), rel=1e-4)
    assert (len(recording.stretches(0)), recording.channels[0].missing) == (3, 31 * 8)
    assert np.nanmax(np.abs(truth - np.arange(len(truth)) / rate)) < 0.004


def test_a_clock_that_is_set_back_does_not_bend_the_rate(tmp_path):
    (channel,) = open_recording(record(tmp_path, replace(PATCH, steps=((20, -3),)))).channels
    assert (channel.rate, channel.missing) == (128, 0)


def test_a_rate_that_wanders_makes_no_gaps(tmp_path):
    count = np.arange(20_000)
    stamps = count / 100 + 0.3 * np.sin(count / 1500) + np.random.default_rng(0).uniform(0, 0.004, len(count))
    (channel,) = open_recording(write(tmp_path / "a.xdf", stamps, count * 1.0, 100)).channels
    assert (channel.rate, channel.missing) == (pytest.approx(100, rel=0.002), 0)


@pytest.mark.parametrize("rate", [125, 248.75, 250, 255])
def test_a_run_is_read_at_the_rate_that_its_source_really_sent(tmp_path, rate):
    writer, times = XdfWriter(tmp_path / "run.xdf"), np.delete(np.arange(5000), 700) / rate
    spec = SignalSpec(250, (Channel("ECG"),))
    stream = writer.add_stream(stream_header(Stream("source", "source", "signal", spec=spec), "g", "r"))
    for part in np.array_split(times, 40):
        writer.add_samples(stream, part, part[:, None])
    writer.close()
    (channel,) = open_recording(tmp_path).channels
    assert (channel.rate, channel.missing) == (rate, 1)


@pytest.mark.parametrize("chunk", [400, 100, 1])
@pytest.mark.parametrize("rate", [100, 50])
def test_a_runs_gaps_are_found_though_every_chunk_has_one(tmp_path, chunk, rate):
    times, writer = (np.arange(400) + 30 * ((np.arange(400) + 50) // 100)) / rate, XdfWriter(tmp_path / "run.xdf")
    stream = writer.add_stream(
        stream_header(Stream("source", "source", "out", spec=SignalSpec(100, (Channel("a"),))), "g", "r")
    )
    for part in times.reshape(-1, chunk):
        writer.add_samples(stream, 1000 + part, part[:, None])
    writer.close()
    (channel,) = open_recording(tmp_path / "run.xdf").channels
    assert (channel.rate, channel.missing) == (pytest.approx(rate), 120)
