import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsegate.hardware.devices.bitalino import codec
from pulsegate.hardware.devices.bitalino.emulator import BitalinoEmulator
from pulsegate.hardware.devices.bitalino.source import Bitalino
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.decoding import Samples
from pulsegate.pipeline.errors import SettingError
from tests.hardware.devices.rig import Source, until

GREETING = b"BITalino_v5.2\n"


def decoded(channels, data, cut=7):
    """The runs of samples between gaps."""
    decoder, runs = codec.BitalinoDecoder(channels), [[]]
    for at in range(0, len(data), cut):
        for item in decoder.feed(data[at : at + cut]):
            runs[-1].extend(item.data.tolist()) if isinstance(item, Samples) else runs.append([])
    return [run for run in runs if run]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(1, 40), st.integers(0, 2**16))
def test_frames_are_read_however_they_are_cut_and_none_from_before_the_greeting(channels, cut, seed):
    codes = np.random.default_rng(seed).integers(0, 1024, (20, channels))
    frames = b"".join(codec.frame(index, row) for index, row in enumerate(codes.tolist()))
    codes[:, 4:] &= 0x3F0
    assert decoded(channels, frames + GREETING + frames, cut) == [codes.tolist()]


@pytest.mark.parametrize(
    "spoil", [lambda frame: b"", lambda frame: frame[1:], lambda frame: bytes([frame[0] ^ 4]) + frame[1:]]
)
def test_a_lost_frame_a_lost_byte_and_a_flipped_bit_each_leave_one_gap(spoil):
    frames = [codec.frame(index, [index, 500]) for index in range(40)]
    frames[20] = spoil(frames[20])
    runs = decoded(2, GREETING + b"".join(frames))
    assert [[row[0] for row in run] for run in runs] == [list(range(20)), list(range(21, 40))]


def test_noise_gives_no_samples():
    assert not decoded(1, GREETING + np.random.default_rng(0).bytes(20_000), 500)


def test_a_board_that_was_left_running_is_started_anew_and_its_channels_keep_their_labels():
    emulator = BitalinoEmulator()
    emulator.receive(codec.RATES[100] + codec.start([2, 3, 4]) + b"\xa3", "", 0.0)
    channels = {"Flat": {"pin": "A4"}, "ECG": {"pin": "A2", "sensor": "ecg"}}
    with Bench(emulator) as bench:
        with Source(Bitalino(port=bench.serial_port, channels=channels)) as source:
            signal = source.more(1000)
        until(lambda: not emulator.streaming)
    assert (emulator.rate, emulator.inputs, source.fault("garbage")) == (1000, [1, 3], [])
    assert signal.data[:, 0] == pytest.approx(3.3 * 576 / 1024)
    assert signal.data[:, 1].max() == pytest.approx(1, abs=0.05)


def test_the_makers_client_reads_the_emulator_as_we_do():
    bitalino = pytest.importorskip("bitalino")
    with Bench(BitalinoEmulator()) as bench:
        client = bitalino.BITalino(os.path.realpath(bench.serial_port), timeout=30)
        heard, receive = [], client.receive
        client.receive = lambda size: heard.append(receive(size)) or heard[-1]
        client.start(1000, [0, 1, 2, 3, 4, 5])
        theirs = client.read(200)
        client.stop()
        client.close()
    assert theirs[:, 0].tolist() == [index % 16 for index in range(200)]
    assert theirs[0, 7:].tolist() == [512, 576, 640 >> 4, 704 >> 4]
    assert decoded(6, GREETING + b"".join(heard)) == [(theirs[:, 5:] << [0, 0, 0, 0, 4, 4]).tolist()]


@pytest.mark.parametrize(
    ("changes", "why"),
    [({"rate": "500 Hz"}, "100 or 1000 Hz"), ({"channels": {"a": {"pin": "A1"}, "b": {"pin": "A1"}}}, "same pin")],
)
def test_settings_that_cannot_be_right_are_refused(changes, why):
    with pytest.raises(SettingError, match=why):
        Bitalino(port="virtual", **changes)
