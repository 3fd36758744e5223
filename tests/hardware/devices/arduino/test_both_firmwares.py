"""What the board must do. The emulator and the real image take the same tests, which keeps them alike."""

import numpy as np
import pytest

from benchmarks.arduino_simavr import SimulatedUno
from pulsegate.hardware.device import Started
from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.codec import Cause, Kind, ticks
from pulsegate.hardware.devices.arduino.emulator import ArduinoEmulator
from tests.hardware.devices.arduino.rig import Rig, needs_simavr, train


@pytest.fixture(
    scope="module", params=[ArduinoEmulator, pytest.param(SimulatedUno, marks=[needs_simavr, pytest.mark.slow])]
)
def opened(request):
    rig = Rig(request.param, sync="pulse")
    yield rig
    rig.device.close()


@pytest.fixture
def rig(opened):
    return opened.arm()


@pytest.mark.parametrize(
    "settings",
    [
        {"pulses": 1},
        {"pulses": 40, "frequency": "1 kHz"},
        {"pulses": 3, "frequency": "12 Hz"},
        {"pulses": 8, "frequency": "500 Hz", "burst": {"pulses": 3, "period": "50 ms"}},
    ],
)
def test_a_train_is_played_on_time_and_each_pulse_is_confirmed(rig, settings):
    onset = rig.schedule(stimulus := train(**settings))
    rig.run(0.08 + stimulus.length())
    assert (rig.endings, rig.faults) == ({"a": (settings["pulses"], "")}, "")
    assert np.diff(rig.pulses) == pytest.approx(np.diff(stimulus.pulses.onsets), rel=0.002, abs=2e-6)
    [started] = [report for report in rig.reports if isinstance(report, Started)]
    assert [rig.pulses[0], started.onset] == pytest.approx([onset, onset], abs=0.002)


def test_more_trains_than_slots_play_in_the_order_of_their_onsets(rig):
    for place in (3, 0, 2, 1, 5, 4):
        rig.schedule(train(2), 0.02 + 0.02 * place, str(place))
    rig.run(0.2)
    assert (rig.endings, rig.faults) == (dict.fromkeys("012345", (2, "")), "")
    assert np.diff(rig.pulses) == pytest.approx([0.01] * 11, abs=0.0005)


def test_a_cancel_ends_one_train_and_spares_the_next(rig):
    for place, id in enumerate("abc"):
        rig.schedule(train(), 0.02 + 0.06 * place, id)
    rig.run(0.044)
    rig.device.cancel("a", "moved", rig.now)
    rig.device.cancel("b", "a fast heart", rig.now)
    rig.run(0.19)
    assert rig.endings == {"a": (3, "moved"), "b": (0, "a fast heart"), "c": (5, "")}
    assert (len(rig.pulses), rig.faults) == (8, "")


def test_it_stops_within_200_ms_of_its_hosts_last_word_though_pings_go_on(rig):
    rig.schedule(train(1000, frequency="1 kHz"))
    rig.run(0.05)
    last_word = rig.device._kept_alive_at
    rig.run(0.25, polled=False)
    rig.run(0.04)
    assert 0.19 < rig.pulses[-1] - last_word <= 0.201  # the word itself takes 0.5 ms to arrive
    assert rig.endings == {"a": (len(rig.pulses), Cause.HOST_SILENT.text)}
    assert rig.faults == Cause.HOST_SILENT.text


def test_the_stop_button_ends_all_and_forbids_arming_while_it_is_open(rig):
    rig.schedule(train(50))
    rig.schedule(train(), 0.2, "b")
    rig.run(0.045)
    rig.uno.set_button(True, rig.now)
    rig.run(0.05)
    assert rig.endings == {"a": (3, Cause.BUTTON.text), "b": (0, Cause.BUTTON.text)}
    assert (len(rig.pulses), rig.faults) == (3, Cause.BUTTON.text)
    assert rig.arm().faults == Cause.BUTTON.text
    rig.uno.set_button(False, rig.now)
    rig.run(0.03)
    assert not rig.board.status.armed


def test_an_arm_that_was_sent_before_a_stop_does_not_undo_it(rig):
    trips = rig.board.status.trips
    rig.uno.set_button(True, rig.now)
    rig.run(0.004, polled=False)
    rig.uno.set_button(False, rig.now)
    rig.board.send(Kind.ARM, trips, 0, 2**30)
    rig.run(0.01, polled=False)
    assert not rig.board.status.armed


@pytest.mark.parametrize(
    ("bounds", "settings", "cause"),
    [
        ({"frequency": 95.0}, {}, Cause.TOO_FAST),
        ({"frequency": 95.0}, {"frequency": "50 Hz", "burst": {"pulses": 2, "period": "25 ms"}}, Cause.TOO_FAST),
        ({"train_length": 0.038}, {}, Cause.TOO_LONG),
        ({"frequency": 1e6}, {"frequency": "1100 Hz"}, Cause.TOO_FAST),
        ({"train_length": 1e6}, {"pulses": 12_300}, Cause.TOO_LONG),
    ],
)
def test_it_holds_the_graphs_limits_and_its_own(rig, bounds, settings, cause):
    rig.arm(**bounds).schedule(train(**settings))
    rig.run(0.04)
    assert (rig.endings, rig.pulses) == ({"a": (0, cause.text)}, [])


def test_the_frequency_limit_spans_trains_and_cant_be_raised_while_armed(rig):
    rig.arm(frequency=100.0, train_length=0.0402)
    rig.board.send(Kind.ARM, rig.board.status.trips, 0, 2**30)
    rig.schedule(train())
    rig.schedule(train(), 0.065, "b")
    rig.run(0.12)
    assert rig.endings == {"a": (5, ""), "b": (0, Cause.TOO_FAST.text)}


def test_a_train_whose_time_has_passed_is_dropped(rig):
    rig.schedule(train(), -0.003)
    rig.run(0.03)
    assert (rig.endings, rig.pulses) == ({"a": (0, Cause.LATE.text)}, [])


@pytest.mark.parametrize(
    ("count", "period", "width", "cause"),
    [(0, 2000, 200, Cause.INVALID), (2, 90_000, 60_000, Cause.INVALID), (2**16 + 1, 2**16, 200, Cause.TOO_LONG)],
)
def test_numbers_that_the_driver_would_never_send_are_refused(rig, count, period, width, cause):
    onset = (rig.board.status.time + ticks(0.04)) % codec.WRAP
    rig.board.send(Kind.TRAIN, 3, onset, count, 1, period, period, width)
    rig.run(0.05)
    assert (rig.board.slots[3].progress.cause, rig.pulses) == (cause, [])


def test_a_disarmed_board_plays_nothing(rig):
    rig.device.disarm(rig.now)
    rig.board.send(Kind.TRAIN, 3, (rig.board.status.time + ticks(0.04)) % codec.WRAP, 1, 1, 0, 0, 200)
    rig.run(0.05)
    assert (rig.board.slots[3].progress.cause, rig.pulses) == (Cause.DISARMED, [])


def test_a_lost_cancel_disarms_it_before_the_train(rig):
    rig.schedule(train(), 0.06)
    with rig.losing():
        rig.device.cancel("a", "moved", rig.now)
    rig.run(0.1)
    assert (rig.pulses, rig.endings["a"][0], rig.faults) == ([], 0, Cause.LINK_ERROR.text)


def test_a_lost_train_is_reported_as_not_played(rig):
    with rig.losing():
        rig.schedule(train())
    rig.run(0.1)
    assert (rig.pulses, rig.endings) == ([], {"a": (0, Cause.LINK_ERROR.text)})


@pytest.mark.parametrize("noise", [b"\0\3ab\0", b"\0" + bytes(range(1, 60)) + b"\0", b"\0\xff\1\2\3\4\5\6\0"])
def test_noise_on_the_wire_disarms_it(rig, noise):
    rig.schedule(train(), 0.03)
    rig.uno.receive(noise, "", rig.now)
    rig.run(0.06)
    assert (rig.pulses, rig.faults) == ([], Cause.LINK_ERROR.text)
