"""Each driver against its chip's model. Input n > 0 carries a 1 mV sine of 10 n Hz, and input 0 an ECG."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.board_rig import WAVEFORMS
from pulsegate.hardware.board.protocol import Beat, Cause, Chip, Flag, Flags, Kind, Setting, Stage, encode_settings
from pulsegate.hardware.board.recording import _INTAN_HIGH, _INTAN_LOW, BIOIMPEDANCE_OHMS, Recording
from pulsegate.hardware.errors import DeviceError

SELECTS = ["rhs2116", "rhd2132", "max30001", "ads131m04"]


def record(rig, recording, seconds):
    rig.board.configure(recording.settings)
    rig.board.sample(True)
    rig.link.run(seconds)
    indices, times, codes = rig.samples(recording.rate)
    return indices, times - recording.delay, codes * recording.volts_per_code


def true_beats(count):
    regular = 0.4 + 0.86 * np.arange(count)
    return regular + 0.015 * np.sin(2 * np.pi * regular / 4.3)


def sine_error(times, volts, channel):
    return np.abs(volts - 1e-3 * np.sin(2 * np.pi * 10 * channel * times)).max()


@pytest.mark.parametrize(
    "recording",
    [
        Recording("rhs2116", [3, 7, 15], 10_000, high_pass=0.1),
        Recording("rhs2116", [12, 13], 20_000, high_pass=0.1),
        Recording("rhd2132", [8, 9, 23, 31], 10_000, high_pass=0.1),
        Recording("rhd2132", range(1, 32), 1300, high_pass=0.1, low_pass=20_000),
        Recording("ads131m04", [1, 2, 3], 8000, gain=128),
        Recording("ads131m04", [2], 16_000),
        Recording("ads131m04", [1], 250, gain=4),
    ],
    ids=lambda recording: f"{recording.chip.name}-{recording.rate}",
)
def test_the_chosen_channels_arrive_scaled_and_on_time(rig, recording):
    indices, times, volts = record(rig, recording, 0.4)
    assert set(np.diff(indices)) == {1}
    assert len(indices) > 0.35 * recording.rate
    for column, channel in enumerate(recording.channels):
        scan_lag = 2.3e-6 * (column + 1) if recording.is_intan else 0  # its channels are converted one by one
        assert sine_error(times + scan_lag, volts[:, column], channel) < 25e-6, channel


@pytest.mark.parametrize("chip", SELECTS[:2])
@pytest.mark.parametrize("setting", ["high_pass", "dsp_high_pass"])
def test_an_intan_high_pass_reaches_the_chip(rig, chip, setting):
    _, _, volts = record(rig, Recording(chip, [1], 10_000, **{"high_pass": 0.1, setting: 50}), 0.5)
    assert np.sqrt(2) * volts[-2000:].std() == pytest.approx(1e-3 * 10 / np.hypot(10, 50), rel=0.04)


def test_every_intan_bandwidth_that_the_host_offers_is_one_that_the_chips_know(rig):
    bands = [(high, 20_000) for high in _INTAN_HIGH] + [(0.1, low) for low in _INTAN_LOW]
    for chip in SELECTS[:2]:
        for high, low in bands:
            rig.news.clear()
            assert len(record(rig, Recording(chip, high_pass=high, low_pass=low, block=1e-3), 0.006)[0])


def test_fast_settle_blanks_the_amplifiers_around_each_pulse(new_rig):
    rig, recording = new_rig(noise=0), Recording("rhs2116", [5], 10_000, high_pass=0.1)
    rig.board.configure(recording.settings)
    rig.arm("rhs2116", fast_settle=0.001)
    rig.board.sample(True)
    _, onset = rig.schedule(replace(WAVEFORMS["biphasic"], count=1))
    rig.keep_alive(0.05)
    _, times, codes = rig.samples(recording.rate)
    blank = times[(codes[:, 0] == 0) & (np.abs(times - onset) < 0.004)] - onset
    assert (blank.min(), blank.max()) == pytest.approx((-50e-6, 1.35e-3), abs=70e-6)


@pytest.mark.parametrize(
    ("rate", "low_pass", "ppm"), [(500, 0, 200), (512, 150, -200), (250, 40, 0), (200, 40, 0), (128, 0, 0)]
)
def test_max30001_r_peaks_are_stamped_when_they_happened(new_rig, rate, low_pass, ppm):
    rig = new_rig(crystal_ppm=ppm)
    indices, times, volts = record(rig, Recording("max30001", rate=rate, low_pass=low_pass, gain=80), 8)
    assert set(np.diff(indices)) == {1}
    assert volts.max() == pytest.approx(1.1e-3, rel=0.03)
    for beat in true_beats(9):
        weights = np.where(np.abs(times - beat) < 0.05, np.maximum(volts[:, 0] - 0.2e-3, 0), 0) ** 2
        assert np.average(times, weights=weights) == pytest.approx(beat, abs=0.5e-3)


@pytest.mark.parametrize("chip", ["max30001", "max30001g"])
def test_max30001_gives_ecg_bioimpedance_and_beats_at_once(new_rig, chip):
    rig, recording = new_rig(max30001g=chip.endswith("g")), Recording(chip, bioimpedance=True)
    indices, _, _ = record(rig, recording, 5)
    chest_indices, times, codes = rig.samples(recording.bioimpedance_timing[0], stream=1)
    assert set(np.diff(indices)) == set(np.diff(chest_indices)) == {1}
    assert codes[:, 0] * BIOIMPEDANCE_OHMS == pytest.approx(500 + np.sin(2 * np.pi * times / 4.3), abs=0.01)
    beats = rig.heard(Beat)
    assert [beat.time for beat in beats] == pytest.approx(true_beats(6), abs=1.2e-3)
    assert [beat.interval for beat in beats[1:]] == pytest.approx(np.diff(true_beats(6)), abs=4.1e-3)


@pytest.mark.parametrize(("knob", "value", "flag"), [("lead_off", 1, Flag.LEAD_OFF), ("chest", 1e5, Flag.IMPEDANCE)])
def test_max30001_flags_come_and_go(rig, knob, value, flag):
    record(rig, Recording("max30001", bioimpedance=True), 0.3)
    rig.link.turn(**{knob: value})
    rig.link.run(0.3)
    rig.link.turn(lead_off=0, chest=500)
    rig.link.run(0.3)
    assert [change.flags for change in rig.heard(Flags)] == [flag, 0]
    assert np.diff(rig.samples(500, stream=knob == "chest")[0]).max() > 10  # samples tagged as bad are left out


def test_a_max30001_overflow_is_a_gap_and_the_times_after_it_are_right(rig):
    recording = Recording("max30001")
    record(rig, recording, 0.5)
    rig.link.turn(stall_fifo=1)
    rig.link.run(0.1)
    rig.link.turn(stall_fifo=0)
    rig.link.run(1)
    indices, times, codes = rig.samples(500)
    (gap,) = np.flatnonzero(np.diff(indices) > 1)
    assert times[gap + 1] - times[gap] == pytest.approx(0.1, abs=0.04)
    assert times[gap:][codes[gap:, 0].argmax()] == pytest.approx(true_beats(2)[1], abs=0.0015)


def test_ads131m04_frames_that_fail_their_crc_become_gaps(rig):
    recording = Recording("ads131m04", [3], 4000)
    record(rig, recording, 0.1)
    rig.link.turn(bus_errors=3)
    rig.link.run(0.1)
    indices, times, codes = rig.samples(4000)
    assert sorted(set(np.diff(indices))) == [1, 4]
    assert sine_error(times, codes[:, 0] * recording.volts_per_code, 3) < 25e-6


@pytest.mark.parametrize("ppm", [-300, 300])
def test_ads131m04_stamps_follow_its_own_crystal(new_rig, ppm):
    indices, times, volts = record(new_rig(crystal_ppm=ppm), Recording("ads131m04", [3], 4000), 3)
    assert set(np.diff(indices)) == {1}
    assert sine_error(times, volts[:, 0], 3) < 20e-6


@pytest.mark.parametrize("chip", SELECTS)
def test_a_missing_chip_is_named_and_one_that_falls_off_gives_no_samples(new_rig, chip):
    mask, recording = 1 << SELECTS.index(chip), Recording(chip)
    rig = new_rig(absent=mask)
    assert Chip[chip.upper()] not in rig.board.capabilities.chips
    assert (Stage.RHS2116 in rig.board.capabilities.stages) == (chip != "rhs2116")
    with pytest.raises(DeviceError, match=f"no {chip.upper()} answers"):
        rig.board.configure(recording.settings)
    rig.command(Kind.STAGE, encode_settings(recording.settings))
    assert rig.command(Kind.APPLY).cause == Cause.CHIP

    rig = new_rig()
    record(rig, recording, 0.2)
    rig.link.turn(absent=mask)
    gone_at = rig.link.board.time
    rig.link.run(0.2)
    assert rig.samples(recording.rate)[1].max() < gone_at
    assert rig.board.status.flags == Flag.FRONT_END


@pytest.mark.parametrize(
    ("chip", "address"), [("rhs2116", 4), ("rhs2116", 103), ("rhd2132", 12), ("max30001", 0x15), ("ads131m04", 3)]
)
def test_a_register_that_does_not_keep_its_value_is_noticed(new_rig, chip, address):
    rig = new_rig(stuck_register=address)
    with pytest.raises(DeviceError, match="did not keep a register"):
        rig.board.configure(Recording(chip).settings)
    assert rig.command(Kind.SAMPLE, b"\1").cause == Cause.NOT_READY


def test_staged_settings_change_nothing_until_all_of_them_are_applied(rig):
    record(rig, Recording("rhd2132", range(4), 10_000), 0.02)
    rig.command(Kind.STAGE, encode_settings({Setting.CHANNELS: 0x1F, Setting.BLOCK_SAMPLES: 48}))
    assert rig.command(Kind.APPLY).cause == Cause.BANDWIDTH
    rig.command(Kind.STAGE, encode_settings({Setting.RATE_HZ: 5000, Setting.LOW_PASS_HZ: 1234}))
    assert rig.command(Kind.APPLY).cause == Cause.UNSUPPORTED
    rig.command(Kind.STAGE, encode_settings({Setting.LOW_PASS_HZ: 1500}))
    rig.link.run(0.02)
    indices, _, codes = rig.samples(10_000)
    assert set(np.diff(indices)) == {1}
    assert codes.shape[1] == 4
    reply = rig.command(Kind.APPLY)
    assert (reply.cause, reply.sampling) == (Cause.NONE, False)


def test_an_abandoned_board_stops_sampling(rig):
    record(rig, Recording("max30001", bioimpedance=True), 0.1)
    rig.link.to_board = lambda frame: b""
    rig.link.run(32)
    assert rig.samples(500)[1].max() == pytest.approx(30.2, abs=0.2)
