import numpy as np
import pytest

from pulsegate import Channel, Event, Signal, SignalSpec
from pulsegate.nodes.detection.beat_shapes import BeatShapes
from pulsegate.nodes.species import PHYSIOLOGY
from tests.nodes.test_own_pulses import delivered

RATE = 250.0
NARROW = (0, 0.011, 1), (0.03, 0.01, -0.25)
WIDE = ((0, 0.035, 1.2),)
LATE_NOTCH = (*NARROW, (0.06, 0.015, 0.9))
SPIKE = ((0, 0.003, 3),)


def shapes(forms, reported=slice(None), pulses=(), calibrate_at=None):
    """Of beats a second apart, each known 30 ms after its peak."""
    times = np.arange((len(forms) + 1) * RATE) / RATE
    ecg = np.random.default_rng(0).normal(0, 0.01, len(times))
    for peak, form in enumerate(forms, start=1):
        ecg += sum(height * np.exp(-0.5 * ((times - peak - at) / width) ** 2) for at, width, height in form)
    judge, found = BeatShapes(SignalSpec(RATE, (Channel("ECG"),)), 0, PHYSIOLOGY["human"]), []
    judge.add(Signal(np.append(ecg, np.zeros(50))[:, None], np.arange(len(times) + 50) / RATE))
    for peak in range(1, len(forms) + 1)[reported]:
        if peak in pulses:
            judge.pulses.hear(delivered(peak - 0.02, pulses=1))
        if peak == calibrate_at:
            judge.calibrate()
        found.append(judge.described(Event("beat", peak, peak + 0.03))["shape"])
    return found


@pytest.mark.parametrize(("form", "spike"), [(WIDE, False), (SPIKE, True)])
def test_a_new_shape_is_never_learnt_without_a_calibration(form, spike):
    found = shapes([NARROW] * 25 + [form] * 50, calibrate_at=66)
    assert [shape["usual"] for shape in found[:25]] == [None] * 3 + [True] * 22
    assert (found[64]["steady"] >= 39, found[64]["spike"], found[-1]["unusual"]) == (True, spike, 0)


def test_a_change_late_in_the_qrs_counts_from_the_next_beat():
    assert [shape["unusual"] for shape in shapes([NARROW] * 25 + [LATE_NOTCH] * 4)[24:]] == [0, 0, 1, 2, 3]


def test_nothing_near_a_pulse_is_learnt():
    assert {shape["usual"] for shape in shapes([NARROW] * 10, pulses=range(99))} == {None}


def test_it_sees_the_beats_that_a_detector_passed_over():
    assert [shapes([NARROW] * 21, slice(None, None, step))[-1]["passed_over"] for step in (1, 2)] == [False, True]
