"""Against bytes written out from the devices' own descriptions, and against garbage."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsegate.hardware.devices.heart_rate.codec import Measurement, read_measurement, write_measurement
from pulsegate.hardware.devices.madrid import codec as madrid_codec
from pulsegate.hardware.devices.polar import codec as polar_codec
from pulsegate.hardware.devices.text import codec as text_codec
from pulsegate.hardware.devices.turin import codec as turin_codec
from pulsegate.hardware.devices.ucla import codec as ucla_codec
from pulsegate.hardware.devices.ucla.codec import Command
from pulsegate.hardware.devices.vienna import codec as vienna_codec
from pulsegate.hardware.kit.decoding import Samples, Skipped
from pulsegate.hardware.kit.emulator import nerve

HEADER = 0xAAAA5555
WAVE = nerve(np.arange(640) / 15625)
STREAMS = {
    "madrid": (madrid_codec.MadridDecoder, madrid_codec.notification(np.column_stack([WAVE, -WAVE]))),
    "ucla": (ucla_codec.UclaDecoder, ucla_codec.stream(WAVE)),
    "turin": (lambda: turin_codec.TurinDecoder(1), b"".join(map(turin_codec.block, WAVE.reshape(-1, 128)))),
    "max30001": (
        lambda: vienna_codec.Max30001Decoder(HEADER),
        b"".join(vienna_codec.frame(HEADER, codes) for codes in WAVE.reshape(-1, 10)),
    ),
    "text": (lambda: text_codec.TextDecoder(1), b"\n" + text_codec.lines(WAVE[:, None])),
}


def decode(decoder, data, size=None):
    """The samples, and how many bytes were skipped."""
    size = size or len(data)
    items = [item for start in range(0, len(data), size) for item in decoder.feed(data[start : start + size])]
    blocks = [item.data for item in items if isinstance(item, Samples)]
    skipped = sum(item.size for item in items if isinstance(item, Skipped))
    return (np.concatenate(blocks) if blocks else np.empty((0, 1))), skipped


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("size", [1, 7, 244])
def test_however_the_bytes_are_cut(name, size):
    decoder, data = STREAMS[name]
    whole, cut = decode(decoder(), data), decode(decoder(), data, size)
    assert whole[1] == cut[1] == 0
    assert len(cut[0]) >= len(whole[0]) - 17 >= 600  # unframed bytes are judged a few at a time
    np.testing.assert_array_equal(cut[0], whole[0][: len(cut[0])])


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("start", [2, 3, 5])
def test_a_start_in_mid_frame_gives_no_wrong_sample(name, start):
    decoder, data = STREAMS[name]
    samples, _ = decode(decoder(), data[start:], 100)
    assert len(samples) > 450
    np.testing.assert_array_equal(samples[-450:], decode(decoder(), data)[0][-450:])
    assert np.abs(samples).max() < 110


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("junk", [200, 201])
def test_garbage_is_skipped_and_the_stream_found_again(name, junk):
    decoder, data = STREAMS[name]
    samples, skipped = decode(decoder(), data + np.random.default_rng(1).bytes(junk) + data, 300)
    assert skipped >= junk - 10
    assert np.abs(samples).max() < 110
    np.testing.assert_array_equal(samples[-400:], decode(decoder(), data)[0][-400:])


@given(st.lists(st.binary(max_size=600), max_size=6))
def test_no_bytes_make_a_decoder_raise(chunks):
    for decoder in [make() for make, _ in STREAMS.values()] + [polar_codec.PolarDecoder()]:
        for item in (item for chunk in chunks for item in decoder.feed(chunk)):
            assert isinstance(item, Skipped) or (item.data.ndim == 2 and np.isfinite(item.data).all())
    assert all(isinstance(read_measurement(chunk), Measurement | None) for chunk in chunks)


def test_polar_frames():
    decoder = polar_codec.PolarDecoder()
    [first] = decoder.feed(bytes.fromhex("00 ea1caccc99435208 00 680000 58ffff 000080"))
    [second] = decoder.feed(polar_codec.frame([-5], 0x08524399CCAC1CEA + 7_692_308))
    assert first.data.ravel().tolist() == [104, -168, -(2**23)]
    assert (second.data.item(), second.device_time - first.device_time) == (-5, 0.007692308)
    assert decoder.feed(b"\x02" + bytes(15)) == []
    assert decoder.feed(bytes(9) + b"\x80" + bytes(3)) == [Skipped(13)]
    assert [polar_codec.refusal(bytes([0xF0, 2, 0, status, 0])) for status in (0, 6, 8)] == [
        None,
        None,
        "it gave error 8",
    ]


@pytest.mark.parametrize(
    ("text", "measurement"),
    [
        ("00 48", Measurement(72)),
        ("16 3c 0004 0002", Measurement(60, (1.0, 0.5), True)),
        ("05 2c01", Measurement(300, (), False)),
        ("18 3c 1027 0003", Measurement(60, (0.75,))),
        ("10 3c 00", None),
        ("09 3c00 10", None),
    ],
)
def test_heart_rate_measurements(text, measurement):
    assert read_measurement(bytes.fromhex(text)) == measurement
    assert measurement is None or read_measurement(write_measurement(measurement)) == measurement


def test_madrid_records_and_the_replies_that_pass_for_samples():
    samples, skipped = decode(
        madrid_codec.MadridDecoder(), bytes.fromhex("318064 717f9c  31ffff 717f38  318000 710000")
    )
    np.testing.assert_allclose(samples, [[19.5, -19.5], [19.5, -39], [0, -39]])
    assert skipped == 0


def test_madrid_packet_has_its_21_fields_and_never_a_count_of_100():
    given = {"rest": 1, "train_time": 30, "on_us": 1000, "steps": 10, "step_na": 100, "alternating": True}
    packet = madrid_codec.Parameters(trains=99, **given).packet()
    assert packet == b"1.3,40,1,0,1,1,kHz,0.1,0.1,A,0,0,99,1,30,1000,50,1,10,10,100"
    for trains in (100, 255, 356, -1):
        with pytest.raises(ValueError, match="without its button"):
            madrid_codec.Parameters(trains=trains).packet()
    with pytest.raises(ValueError, match="does not fit"):
        madrid_codec.Parameters(steps=256).packet()


def test_ucla_commands_are_packed_decimal():
    commands = Command.PERIOD(501230), Command.PULSE_WIDTH(2580), Command.PULSE_WIDTH(300), Command.STIMULATE(1)
    assert [command.hex() for command in commands] == ["04501230", "05258000", "05030000", "03010000"]
    assert ucla_codec.read_command(commands[2]) == (Command.PULSE_WIDTH, 300)
    with pytest.raises(ValueError, match="0 to 99,"):
        Command.BURST_COUNT(100)


@pytest.mark.parametrize(("order", "form"), [("big", ">"), ("little", "<")])
def test_ucla_samples_keep_their_pairing_through_saturating_artifacts(order, form):
    codes = np.round(WAVE / 2).astype(int)
    codes[100:105], codes[105:110], codes[300:400] = -32768, 32767, 32767
    samples, skipped = decode(ucla_codec.UclaDecoder(order), struct.pack(f"{form}640h", *codes), 128)
    np.testing.assert_allclose(samples.ravel(), codes * 2.4 / 16 / 65536 * 1e6)
    assert skipped == 0


@pytest.mark.parametrize("channels", [1, 2, 4])
def test_turin_replies_come_two_words_late_and_the_reads_are_bridged(channels):
    slots = np.arange(3 * 128)
    ramp = 32768 + slots // channels + 1000 * (slots % channels)
    asked = np.where(slots % 128 < 124, ramp, np.array([*b"INTA"])[slots % 4])
    replies = np.append([0, 0], asked)[: len(slots)].astype(">u2").tobytes()
    samples, skipped = decode(turin_codec.TurinDecoder(channels), replies)
    assert skipped == 256  # the first block opens with replies to commands from before
    np.testing.assert_allclose(samples / 0.195, (ramp[128:-4] - 32768).reshape(-1, channels))


def test_max30001_words_hold_18_bit_twos_complement():
    words = [0, 1, 0x1FFFF, 0x20000, 0x3FFFF] * 2
    stamped = [word for value in words for word in (value, 0xFFFFFFFF)]
    for body, has_stamps in ((words, False), (stamped, True)):
        data = struct.pack(f"<{len(body) + 1}I", HEADER, *body)
        samples, skipped = decode(vienna_codec.Max30001Decoder(HEADER, has_stamps), data[:20] + data)
        assert (samples.ravel().tolist(), skipped) == ([0, 1, 131071, -131072, -1] * 2, 20)


def test_text_lines_as_arduinos_print_them():
    text = b"12,7\r\n512,498\r\n-1.5e1\t+2\necg:3 ppg:4\nlead 1: 5, A0=6\nStarting\n1,2,3\nnan,1\n\n7;8\r9,"
    samples, skipped = decode(text_codec.TextDecoder(2), text)
    assert samples.tolist() == [[512, 498], [-15, 2], [3, 4], [5, 6], [7, 8]]
    assert skipped == len("12,7" + "Starting" + "1,2,3" + "nan,1")
    assert decode(text_codec.TextDecoder(1), b"\n" + b"1" * 5000 + b"23\n4\n", 5001)[0].tolist() == [[4]]
