import pytest

from pulsegate.hardware.device import Ended, Started
from pulsegate.hardware.simulated import SimulatedDevice
from pulsegate.hardware.stimulus import Stimulus

TRAIN = Stimulus(amplitude=1e-3, pulse_width=1e-3, frequency=100, duration=1.0)


def test_a_train_starts_on_time_however_late_the_host_asks():
    device = SimulatedDevice()
    device.schedule("a", TRAIN, 0.05, 0.0)
    assert device.poll(0.04) == []
    assert device.poll(0.19) == [Started("a", 0.05, TRAIN)]


def test_a_cut_lets_the_pulse_under_way_finish():
    device = SimulatedDevice()
    device.schedule("a", TRAIN, 0.05, 0.0)
    device.cancel("a", "why", 0.0705)
    assert device.poll(0.0705)[1] == Ended("a", pytest.approx(0.072), 3, "why")


def test_a_silent_host_ends_the_running_train_and_those_to_come():
    device = SimulatedDevice()
    device.schedule("a", TRAIN, 0.055, 0.0)
    device.schedule("b", TRAIN, 2.0, 0.0)
    assert [(report.id, report.time, report.pulses) for report in device.poll(10)[1:]] == [
        ("a", 0.2, 15),
        ("b", 0.2, 0),
    ]
