"""Every built-in device passes the conformance test, and the test finds the faults that it is for."""

import pytest

from pulsegate import Emulator, Instrument, check_device
from pulsegate.hardware.devices import DEVICES
from tests.hardware.conformance_cases import BUILT_IN, ONE_PULSE, TRAIN


@pytest.mark.parametrize(("device", "train", "options"), BUILT_IN)
def test_a_built_in_device_conforms(device, train, options):
    assert {"whole trains", "cancel in mid-train", "stop"} <= set(check_device(device, train, options))


def test_every_built_in_device_is_checked():
    assert {case[0] for case in BUILT_IN} == set(DEVICES)


class Box(Emulator):
    def receive(self, data, channel, now):
        match data.split():
            case [b"GO", amperes, hertz]:
                self.output.repeat(now, float(hertz), float(amperes))
            case [b"STOP"]:
                self.output.halt(now)


class Good(Instrument):
    baud, emulator = 9600, Box

    def start(self, stimulus):
        self.write(b"GO %g %g" % (stimulus.amplitude, stimulus.frequency))

    def stop(self):
        self.write(b"STOP")


class NeverStops(Good):
    def stop(self):
        self.write(b"HALT")


class WrongUnit(Good):
    def start(self, stimulus):
        self.write(b"GO %g %g" % (stimulus.amplitude * 1000, stimulus.frequency))


class TooFast(Good):
    def start(self, stimulus):
        self.write(b"GO %g %g" % (stimulus.amplitude, 2 * stimulus.frequency))


class IgnoresCancel(Good):
    def cancel(self, id, reason, now):
        pass


class StartsOnConnecting(Good):
    def connect(self):
        self.write(b"GO 0.001 20")


class ClaimsAnEnd(Good):
    ends_by_itself = True


class NeverRetries(Good):
    def next_poll(self):
        return self._next_command()


class ClaimsATimeout(Good):
    def harness(self):
        self.runs_on_alone = False
        return super().harness()


def test_an_instrument_meets_every_check_that_needs_no_timeout():
    expected = ["whole trains", "cancel before the onset", "cancel in mid-train", "stop", "lost link"]
    assert check_device(Good, TRAIN) == [*expected, "long outage", "outage to the end", "failed write", "crash"]


@pytest.mark.parametrize(
    ("device", "complaint"),
    [
        (NeverStops, "whole trains: it reported 60 pulses, and gave"),
        (WrongUnit, "the amplitude 0.001, and gave 1"),
        (TooFast, "it reported 60 pulses, and gave 119"),
        (IgnoresCancel, "played a cancelled train"),
        (StartsOnConnecting, "before any train was scheduled"),
        (ClaimsAnEnd, "long outage: it reported 60 pulses, and gave 12"),
        (NeverRetries, "failed write: "),
        (ClaimsATimeout, "it reported 60 pulses, and gave"),
    ],
)
def test_a_faulty_driver_fails(device, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_device(device, TRAIN)


def test_a_train_too_short_to_cut_is_refused():
    with pytest.raises(ValueError, match="over 2 s"):
        check_device(Good, ONE_PULSE)
