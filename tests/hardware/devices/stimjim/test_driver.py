import re

import numpy as np
import pytest

from pulsegate.hardware.devices.stimjim import codec
from pulsegate.hardware.devices.stimjim.emulator import StimJimEmulator
from pulsegate.hardware.errors import DeviceError
from tests.hardware.devices.stepped import made, stepped, train


@pytest.mark.parametrize(
    ("channel", "changes", "line"),
    [
        (0, {}, b"S0,1,3,40000,180000;-1000,0,200;1000,0,200\n"),
        (1, {"gap": "50 us", "ratio": 4.0}, b"S0,3,1,40000,180000;0,-1000,200;0,0,50;0,250,800\n"),
        (0, {"amplitude": "2 V", "shape": "monophasic", "polarity": "anodic"}, b"S0,0,3,40000,180000;2000,0,200\n"),
    ],
)
def test_a_train_is_written_as_the_firmware_reads_it(channel, changes, line):
    assert made("stimjim", channel=channel).plan(train(**changes)).settings.line(0) == line


def test_the_measured_currents_show_an_electrode_that_is_out_of_compliance():
    with stepped("stimjim", channel=1) as rig:
        rig.play("good", gap="50 us")
        rig.emulator.ohms = 50_000
        rig.play("dry")
        assert rig.measured() == [
            {"pulses": 5, "phases_mA": pytest.approx([-1, 1], abs=0.002)},
            {"pulses": 5, "phases_mA": [-0.274, 0.274]},
        ]
        assert (rig.endings(), rig.emulator.hazards) == ([(5, "")] * 2, [])


def test_what_another_program_left_running_is_stopped_without_a_null_pointer():
    def left(emulator):
        emulator.receive(b"S5,3,1,1000,9000000;0,500,100\nU5\nR0,5,0\n", "", 0.0)

    with stepped("stimjim", left) as rig:
        assert (rig.emulator._timers, rig.emulator.triggers) == ({"U": None, "T": None}, [-1, -1])
        rig.withdraw()
        rig.close()
        assert not rig.emulator.hazards


@pytest.mark.parametrize("unfinished", [b"AT\r", b"S0,1,3,10", b"T"])
def test_half_a_line_from_another_program_does_not_keep_it_from_being_stopped(unfinished):
    def left(emulator):
        emulator.receive(b"S0,3,1,1000,9000000;0,500,100\nT0\n" + unfinished, "", 0.0)

    with stepped("stimjim", left) as rig:
        assert rig.emulator._timers == {"U": None, "T": None}
        assert rig.play().pulses == 5


def test_a_firmware_that_cannot_stop_a_train_is_refused():
    def early(emulator):
        emulator._stop = lambda name, now: emulator._print("Invalid PulseTrain index.")

    with pytest.raises(DeviceError, match="current stimjimPulser"), stepped("stimjim", early):
        pass


def test_trains_back_to_back_have_no_pulse_too_many():
    with stepped("stimjim") as rig:
        for index in range(3):
            rig.give(str(index), after=0.1 + 0.2 * index)
        rig.run(2)
        assert np.diff(rig.times()) == pytest.approx([0.04] * 14, abs=0.012)
        assert rig.endings() == [(5, "")] * 3


def test_a_train_that_is_read_back_wrongly_is_never_started():
    with stepped("stimjim") as rig:
        receive = rig.emulator.receive
        rig.emulator.receive = lambda data, *rest: receive(data.replace(b"-1000", b"-3000"), *rest)
        assert rig.play().pulses == 0
        assert "read back another train" in rig.fault()
        assert not rig.times()


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"amplitude": "3.4 mA"}, "3.3 mA"),
        ({"amplitude": "2 mA", "ratio": 0.5}, "3.3 mA"),
        ({"amplitude": "15 V"}, "14.9 V"),
        ({"pulse_width": "19 us"}, "20 us or longer"),
        ({"gap": "5 us"}, "gap is 20 us"),
        ({"burst": {"pulses": 2, "period": "1 s"}}, "no bursts"),
    ],
)
def test_what_it_cannot_play_is_refused(changes, why):
    assert why in made("stimjim").objection(train(**changes))


def test_the_emulator_has_the_firmwares_hazards():
    emulator = StimJimEmulator()
    emulator.receive(b"T-1\nS0,1,3,1000,500;-3400,0,100;0,0,0\nT0\n", "", 0.0)
    assert emulator.given(emulator.trains[0], 0)[0] == pytest.approx(3265, abs=1)
    assert emulator.hazards == ["a stop before any start follows a null pointer", "a stage of no length"]


def test_a_mean_that_fills_its_column_is_read():
    assert re.findall(codec.STAGE, b"Stage 0-14900mV,               0uA,  ") == [(b"-14900", b"0")]
