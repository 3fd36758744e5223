"""Impedance and the loop-back delay."""

import cmath

import pytest

from benchmarks.board import true_impedance
from benchmarks.board_rig import Rig
from pulsegate.hardware.board.impedance import ImpedanceMeter
from pulsegate.hardware.board.loopback import measure_delay, probe_pulse, probe_recording
from pulsegate.hardware.errors import DeviceError


@pytest.mark.parametrize("chip", ["rhs2116", "rhd2132"])
@pytest.mark.parametrize(
    ("cell", "capacitor"),
    [
        ((1.2e3, 0, 1e-8), 10),
        ((110e3, 0, 1e-8), 10),
        ((1e6, 0, 1e-8), 1),
        ((3e6, 0, 1e-8), 0.1),
        ((2e4, 1e7, 2e-10), 1),
    ],
)
def test_impedance_is_within_3_percent_with_the_capacitor_chosen(rig, chip, cell, capacitor):
    rig.link.turn(**dict(zip(("electrode_rs", "electrode_rct", "electrode_cdl"), cell, strict=True)))
    result, truth = ImpedanceMeter(rig.board, chip).measure(9, repeats=3), true_impedance(*cell)
    assert abs(result.value) == pytest.approx(abs(truth), rel=0.03)
    assert cmath.phase(result.value) == pytest.approx(cmath.phase(truth), abs=0.02)
    assert result.capacitor == pytest.approx(capacitor * 1e-12, abs=1e-15)
    assert 0 < result.spread < 0.01 * abs(truth)


def test_without_the_parasitic_capacitance_a_small_electrode_reads_low(rig):
    rig.link.turn(electrode_rs=2e4, electrode_rct=1e7, electrode_cdl=2e-10)
    result = ImpedanceMeter(rig.board, "rhd2132", parasitic=0).measure(0, repeats=1)
    assert abs(result.value) < 0.95 * abs(true_impedance(2e4, 1e7, 2e-10))


@pytest.mark.parametrize(("ohms", "problem"), [(2, "under the noise"), (8e6, "over range"), (1e12, "over range")])
def test_a_short_and_an_open_lead_get_no_number(rig, ohms, problem):
    rig.link.turn(electrode_rs=ohms)
    result = ImpedanceMeter(rig.board, "rhs2116").measure(0, repeats=3)
    assert (result.value, result.problem) == (None, problem)


def test_a_measurement_survives_a_lost_reply(rig):
    meter, lose = ImpedanceMeter(rig.board, "rhs2116"), iter(range(10**6))
    rig.link.to_host = lambda frame: frame if next(lose) % 7 else b""
    assert abs(meter.measure(0).value) == pytest.approx(5000, rel=0.01)


def test_impedance_is_not_measured_while_armed(rig):
    meter = ImpedanceMeter(rig.board, "rhs2116")
    rig.arm()
    with pytest.raises(DeviceError, match="busy"):
        meter.measure(0)


def delay_of(rig, output, chip):
    device, recording = rig.device(output), probe_recording(chip, 0, rig.link)
    return measure_delay(
        rig.board, device, recording, probe_pulse(device, recording, 0.1 if output == "triphasic" else 1e-4)
    )


@pytest.mark.parametrize(
    ("output", "chip", "delay", "within"),
    [
        ("current", "ads131m04", 0, 15e-6),
        ("current", "ads131m04", 350e-6, 15e-6),
        ("rhs2116", "rhd2132", 0.02, 15e-6),
        ("triphasic", "max30001", 0.004, 300e-6),
    ],
)
def test_the_loop_back_finds_the_delay_whatever_the_link_does(output, chip, delay, within):
    with Rig({"loopback": 1, "output_delay": delay}, drift=100e-6, jitter=0.01) as rig:
        found = delay_of(rig, output, chip)
        rig.link.run(0.05)
        assert not rig.board.status.armed
    assert (found.median, found.pulses) == (pytest.approx(delay, abs=within), 20)


@pytest.mark.parametrize(
    ("knobs", "message"), [({"loopback": 1, "load": 0.1}, "only 0 of 20"), ({}, "showed on"), ({"load": 1e7}, "loose")]
)
def test_a_loop_back_that_is_not_wired_gives_no_number(rig, knobs, message):
    rig.link.turn(**knobs)
    with pytest.raises(DeviceError, match=message):
        delay_of(rig, "current", "ads131m04")
