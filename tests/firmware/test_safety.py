"""What the firmware does by itself, whatever its host says or fails to say."""

import math
import random
import struct
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.board_rig import UNLIMITED, WAVEFORMS
from pulsegate.hardware.board.frames import encode_frame
from pulsegate.hardware.board.outputs import OUTPUTS, encode_protocol, encode_train
from pulsegate.hardware.board.protocol import Cause, Flag, Kind, Missed, TrainEnded, encode_command, micros
from pulsegate.hardware.device import Bounds

PLAIN = WAVEFORMS["biphasic"]
LONG = replace(PLAIN, count=5000)
WIDE = replace(PLAIN, pulse_width=0.01, frequency=10.0)
LIMITS = Bounds(amplitude=1e-3, pulse_width=500e-6, frequency=500, train_length=1, charge_per_phase=300e-9)


def in_mid_train(rig, stimulus=LONG, output="current", after=0.005):
    assert rig.arm(output) == Cause.NONE
    _, onset = rig.schedule(stimulus)
    rig.keep_alive(onset + after - rig.time)
    assert len(rig.edges()[0])
    return rig.link.board.time


def assert_stopped(rig, by, cause=None):
    rig.keep_alive(0.3)
    times, levels = rig.edges()
    assert times[-1] <= by
    assert levels[-1] == 0
    assert not rig.board.status.armed
    assert rig.pin("armed")[-1][1] == 0
    if cause:
        assert rig.board.status.last_trip == rig.heard(TrainEnded)[-1].cause == cause


def net_charge(rig):
    times, levels = rig.edges()
    return levels[:-1] @ np.diff(times)


def test_nothing_flows_at_power_up_or_before_arming(rig):
    assert rig.arm(None) == Cause.NOT_READY
    rig.board.configure(OUTPUTS["rhs2116"].settings())
    assert rig.arm(None) == Cause.NOT_READY  # it has no limits
    assert rig.schedule(PLAIN)[0] == Cause.DISARMED
    rig.keep_alive(0.1)
    assert rig.lines("edge") == rig.lines("pin") == []


@pytest.mark.parametrize("output", ["current", "rhs2116"])
def test_stimulation_ends_200_ms_after_the_last_keep_alive_although_pings_go_on(rig, output):
    quiet_from = in_mid_train(rig, output=output)
    rig.link.run(0.25)
    assert rig.edges()[0][-1] > quiet_from + 0.197
    assert_stopped(rig, quiet_from + 0.2 + 0.001, Cause.HOST_QUIET)
    assert abs(net_charge(rig)) < 1e-12


def test_a_waiting_train_never_starts_after_the_host_has_gone_quiet(rig):
    rig.arm()
    rig.schedule(PLAIN, ahead=0.21)
    rig.link.run(0.4)
    assert rig.lines("edge") == []
    assert (rig.heard(TrainEnded)[0].pulses, rig.heard(TrainEnded)[0].cause) == (0, Cause.HOST_QUIET)


@pytest.mark.parametrize(("kind", "payload"), [(Kind.STOP, b""), (Kind.CANCEL, struct.pack("<I", 1))])
def test_a_pulse_under_way_is_finished_so_that_its_charge_is_balanced(rig, kind, payload):
    in_mid_train(rig, WIDE)
    rig.command(kind, payload)
    rig.keep_alive(0.3)
    assert len(rig.edges()[0]) == 3
    assert abs(net_charge(rig)) < 1e-12
    assert rig.heard(TrainEnded)[0].pulses == 1


@pytest.mark.parametrize("button", ["stop", "start"])
def test_either_button_cuts_the_output_within_a_phase(rig, button):
    rig.link.run(0.1)
    pressed_at = in_mid_train(rig, replace(WIDE, pulse_width=0.02), after=0.001)
    rig.link.turn(**{button: 1})
    assert_stopped(rig, pressed_at + 0.0101, Cause.BUTTON)
    assert rig.arm(None) == Cause.BUTTON
    rig.link.turn(**{button: 0})
    assert rig.arm(None) == Cause.NONE


@pytest.mark.parametrize(
    ("output", "knobs", "cause", "within"),
    [
        ("current", {"load": 50_000}, Cause.COMPLIANCE, 0.0025),
        ("rhs2116", {"load": 50_000}, Cause.COMPLIANCE, 0.0025),
        ("rhs2116", {"leakage": -40e-6}, Cause.FAULT_CURRENT, 0.025),
        ("rhs2116", {"absent": 1}, Cause.CHIP, 0.001),
        ("rhs2116", {"bus_errors": 1}, Cause.CHIP, 0.0025),
        ("current", {"dead_timer": 1}, Cause.TIMING, 0.011),
    ],
)
def test_a_fault_turns_the_output_off_and_disarms(rig, output, knobs, cause, within):
    since = in_mid_train(rig, output=output)
    rig.link.turn(**knobs)
    assert_stopped(rig, since + within, cause)
    assert (Flag.COMPLIANCE in rig.board.status.flags) == (cause == Cause.COMPLIANCE)


def test_a_timer_that_dies_in_mid_phase_does_not_leave_the_current_on(rig):
    since = in_mid_train(rig, WIDE)
    rig.link.turn(dead_timer=1)
    assert_stopped(rig, since + 0.005 + 0.011, Cause.TIMING)


def test_the_hardware_watchdog_resets_a_hung_board(rig):
    since = in_mid_train(rig, replace(LONG, frequency=100.0))
    rig.link.turn(hang=1)
    assert_stopped(rig, since + 0.101)
    assert rig.board.wait(lambda: rig.board.ready and rig.board.capabilities.reset_by_watchdog, 2)


@pytest.mark.parametrize("output", ["current", "rhs2116"])
def test_a_reset_in_mid_pulse_turns_the_output_off_and_leaves_it_off(rig, output):
    since = in_mid_train(rig, WIDE, output)
    rig.link.order("reset")
    assert_stopped(rig, since + 1e-6)
    rig.board.wait(lambda: rig.board.ready, 2)
    edges = len(rig.lines("edge"))
    assert rig.arm(output) == Cause.NONE  # the chip still had its stimulator switched on
    assert len(rig.lines("edge")) == edges


@pytest.mark.parametrize(
    "changes",
    [
        {"amplitude": 1.001e-3},
        {"amplitude": 0.6e-3, "ratio": 0.5},
        {"pulse_width": 501e-6},
        {"ratio": 2.6},
        {"width_range": (1e-4, 501e-6)},
        {"frequency": 501.0},
        {"period_range": (1.9e-3, 0.01), "frequency": 100.0},
        {"burst_pulses": 3, "burst_period": 0.0059},
        {"count": 502},
        {"amplitude": 1e-3, "pulse_width": 301e-6},
        {"shape": "monophasic"},
        {"shape": "alternating"},
    ],
    ids=str,
)
def test_the_firmware_holds_the_limits_itself(rig, changes):
    rig.arm(bounds=LIMITS)
    assert rig.schedule(replace(PLAIN, **changes))[0] == Cause.LIMIT
    rig.keep_alive(0.05)
    assert rig.lines("edge") == []
    assert rig.schedule(replace(PLAIN, amplitude=1e-3, pulse_width=300e-6, count=500))[0] == Cause.NONE


def test_a_train_that_understates_its_length_is_cut_at_what_it_said(rig):
    rig.arm(bounds=LIMITS)
    lie = bytearray(encode_train(LONG))
    struct.pack_into("<I", lie, 22, 100_000)
    _, onset = rig.schedule(bytes(lie))
    assert_stopped(rig, onset + 0.101, Cause.LIMIT)


def test_limits_can_only_be_tightened_while_armed(rig):
    rig.arm(bounds=LIMITS)
    rig.schedule(PLAIN, ahead=0.05)
    encode = OUTPUTS["current"].encode_limits
    assert rig.command(Kind.LIMITS, encode(replace(LIMITS, frequency=600))).cause == Cause.LIMIT
    assert rig.command(Kind.APPLY).cause == rig.command(Kind.STORE).cause == Cause.BUSY
    assert rig.command(Kind.LIMITS, encode(replace(LIMITS, amplitude=0.1e-3))).cause == Cause.NONE
    rig.keep_alive(0.1)
    assert rig.lines("edge") == []


def test_trains_may_not_be_late_or_crowd_each_other(rig):
    rig.arm(bounds=replace(LIMITS, frequency=100))
    pulse = replace(PLAIN, count=1)
    assert rig.schedule(pulse, ahead=0.001)[0] == Cause.LATE
    assert rig.schedule(pulse, ahead=61)[0] == Cause.UNSUPPORTED
    _, onset = rig.schedule(pulse, ahead=0.05)
    for offset, cause in ((0, Cause.OVERLAP), (-0.009, Cause.OVERLAP), (0.009, Cause.OVERLAP), (-0.0101, Cause.NONE)):
        assert rig.schedule(pulse, ahead=onset + offset - rig.time)[0] == cause
    rig.keep_alive(onset + 0.002 - rig.time)
    assert rig.schedule(pulse, ahead=0.005)[0] == Cause.OVERLAP  # with the one just delivered
    assert [rig.schedule(pulse, ahead=1 + n)[0] for n in range(9)] == [Cause.NONE] * 8 + [Cause.BUSY]


def test_an_arm_from_before_a_trip_or_out_of_a_buffer_does_not_arm(rig):
    rig.arm()
    rig.link.run(0.3)
    assert rig.command(Kind.KEEP_ALIVE).armed is False
    assert rig.command(Kind.ARM, struct.pack("<IQ", 0, micros(rig.time + 1))).cause == Cause.STALE
    assert rig.command(Kind.ARM, struct.pack("<IQ", 1, micros(rig.time))).cause == Cause.STALE
    assert not rig.board.status.armed


def test_replayed_frames_do_nothing(rig):
    recorded = []
    rig.link.to_board = lambda frame: recorded.append(frame) or frame
    rig.arm()
    rig.schedule(PLAIN, ahead=0.1)
    rig.link.to_board = bytes
    rig.command(Kind.STOP)
    rig.link.write(b"".join(recorded))
    rig.keep_alive(0.2)
    assert rig.lines("edge") == []
    assert not rig.board.status.armed


@pytest.mark.parametrize(
    "frame",
    [encode_command(Kind.STOP, 0, 0), encode_command(Kind.HELLO, 77, 1), encode_frame(b"\x02\x02" + bytes(8))],
    ids=["a stranger's stop", "another host", "another version"],
)
def test_a_stop_is_never_refused_and_a_stranger_disarms(rig, frame):
    since = in_mid_train(rig)
    rig.link.write(frame)
    assert_stopped(rig, since + 0.0015)


def test_an_unknown_command_disarms(rig):
    since = in_mid_train(rig)
    assert rig.command(0x7F).cause == Cause.MALFORMED
    assert_stopped(rig, since + 0.0015, Cause.MALFORMED)


@pytest.mark.parametrize("spoil", [lambda frame: b"", lambda frame: frame[:5] + frame[6:]], ids=["lost", "corrupt"])
def test_a_command_that_does_not_arrive_cancels_every_train(rig, spoil):
    rig.arm()
    rig.schedule(PLAIN, ahead=0.1)
    rig.link.to_board = spoil
    number = rig.board.send(Kind.CANCEL, struct.pack("<I", 1))
    rig.link.to_board = bytes
    rig.keep_alive(0.2)
    assert rig.lines("edge") == []
    assert rig.heard(TrainEnded)[0].cause == Cause.LINK_ERROR
    assert rig.heard(Missed) == [Missed(number, number)]


def test_no_command_however_mangled_gets_past_the_limits(rig):
    dice, odd = random.Random(0), [math.nan, math.inf, -1.0, 0.0, 5e-324, 1e300, 1e-6, 10.0, 1e6]
    for _ in range(400):
        if not rig.command(Kind.KEEP_ALIVE).armed:
            rig.arm(bounds=LIMITS)
        train = bytearray(encode_train(dice.choice(list(WAVEFORMS.values()))))
        if dice.random() < 0.4:
            struct.pack_into("<d", train, 26 + 8 * dice.randrange(11), dice.choice(odd))
        else:
            train[dice.randrange(len(train))] = dice.randrange(256)
        rig.schedule(bytes(train), ahead=0.003)
        rig.link.run(0.012)
        if (kind := dice.choice(list(Kind))) != Kind.LIMITS:
            rig.command(kind, dice.randbytes(dice.choice([0, 1, 4, 5, 6, 8, 12, 126, 400])))
        rig.command(Kind.STOP)
    times, levels = rig.edges()
    assert len(times) > 500
    assert np.abs(levels).max() <= 1e-3
    assert np.diff(times)[levels[:-1] != 0].max() < 501e-6


class TestStandAlone:
    @pytest.fixture
    def alone(self, rig):
        protocol = encode_protocol(OUTPUTS["rhs2116"], UNLIMITED, replace(PLAIN, frequency=20.0), 3, 1.0, 2.0)
        rig.board.ask(Kind.STORE, protocol)
        rig.link.order("reset")
        rig.link.to_board = lambda frame: b""
        rig.link.run(0.1)
        return rig

    def press(self, rig, seconds):
        rig.link.turn(start=1)
        rig.link.run(seconds)
        rig.link.turn(start=0)
        return rig.link.board.time

    def test_a_held_button_runs_the_stored_protocol_once_with_the_core_asleep(self, alone):
        released_at = self.press(alone, 1.05)
        alone.link.order("statistics")
        alone.link.run(10)
        alone.link.order("statistics")
        times, levels = alone.edges()
        onsets = times[levels < 0].reshape(3, 12)
        assert onsets[0, 0] - released_at == pytest.approx(1.45, abs=0.03)
        assert onsets - onsets[0, 0] == pytest.approx(2.0 * np.arange(3)[:, None] + 0.05 * np.arange(12), abs=1e-6)
        assert alone.pin("armed")[-1][1] == 0
        before, after = (int(words[0]) / 1e9 for words in alone.lines("statistics"))
        assert after - before > 0.995 * 10

    def test_a_knock_or_a_button_stuck_since_reset_starts_nothing(self, alone):
        self.press(alone, 0.9)
        alone.link.run(0.1)
        alone.link.turn(start=1)
        alone.link.order("reset")
        alone.link.run(4)
        assert alone.lines("pin") == []

    def test_a_second_press_ends_it_and_does_not_start_it_again(self, alone):
        self.press(alone, 1.05)
        alone.link.run(1.6)
        pressed_at = self.press(alone, 3) - 3
        alone.link.run(3)
        assert pressed_at - 0.1 < alone.edges()[0][-1] < pressed_at + 0.011

    def test_it_does_not_start_while_a_host_is_there_or_once_it_is_erased(self, alone):
        alone.link.to_board = bytes
        assert alone.board.wait(lambda: alone.board.ready and alone.board.capabilities.has_protocol, 2)
        self.press(alone, 1.5)
        alone.board.ask(Kind.STORE)
        alone.link.to_board = lambda frame: b""
        alone.link.run(3)
        self.press(alone, 3)
        assert alone.lines("pin") == []

    def test_the_last_pulses_charge_is_recovered_before_it_disarms(self, rig):
        pulse = replace(WAVEFORMS["monophasic"], count=1)
        rig.board.ask(Kind.STORE, encode_protocol(OUTPUTS["current"], UNLIMITED, pulse, 1, 0, 0, recovery=0.3))
        rig.link.to_board = lambda frame: b""
        rig.link.run(2.1)
        self.press(rig, 2)
        (closed, _), (opened, _) = rig.pin("discharge")
        assert opened - closed == pytest.approx(0.3, abs=1e-5)

    def test_a_protocol_is_checked_before_it_is_stored(self, rig):
        def store(stimulus, period):
            return rig.command(Kind.STORE, encode_protocol(OUTPUTS["current"], LIMITS, stimulus, 2, 0, period)).cause

        assert store(replace(PLAIN, amplitude=2e-3), 1) == Cause.LIMIT
        assert store(PLAIN, 0.0235) == Cause.OVERLAP
        assert store(PLAIN, 0.024) == Cause.NONE
