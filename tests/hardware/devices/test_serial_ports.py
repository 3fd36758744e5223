"""The devices that answer, through pyserial and a real port's name."""

import sys
import time

import pytest

from pulsegate.hardware.device import Ended, Fault
from pulsegate.hardware.devices.am4100.emulator import Am4100Emulator
from pulsegate.hardware.devices.pulse_pal.emulator import PulsePalEmulator
from pulsegate.hardware.devices.stimjim.emulator import StimJimEmulator
from pulsegate.hardware.devices.voltage_output import Gain, Isolator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.emulator import Emulator
from tests.hardware.devices.rig import driver, until
from tests.hardware.devices.stepped import made, train

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="a port's name needs a pty")


@pytest.mark.parametrize(
    ("name", "emulator", "options"),
    [
        ("pulse-pal", lambda: PulsePalEmulator(1, Isolator(Gain.parse("1 mA/V"))), {"gain": "1 mA/V"}),
        ("stimjim", StimJimEmulator, {}),
        ("am4100", Am4100Emulator, {}),
    ],
)
def test_a_train_whose_cable_is_pulled_is_stopped_when_it_is_back(name, emulator, options):
    reports = []

    def reported(kind):
        reports.extend(device.poll(time.monotonic()))
        return [report for report in reports if isinstance(report, kind)]

    def pulses():
        with bench.turn:
            return len(bench.emulator.output.until(bench.now()))

    with Bench(emulator()) as bench, driver(name, bench.serial_port, allow_no_timeout=True, **options) as device:
        device.tolerance = device.patience = 60
        device.schedule("train", train(pulses=10_000), time.monotonic(), time.monotonic())
        until(lambda: reported(Fault) or pulses() >= 2)
        bench.unplug()
        assert "switch it off by hand" in until(lambda: reported(Fault))[0].reason
        bench.plug()
        (ended,) = until(lambda: reported(Ended))
        assert ended.at_most
        assert len(bench.emulator.output.until(bench.now() + 1000)) <= ended.pulses < 10_000


def test_a_port_with_something_else_on_it_is_one_error():
    with Bench(Emulator()) as bench:
        device = made("stimjim", bench.serial_port, allow_no_timeout=True)
        device.patience = 0.05
        with pytest.raises(DeviceError, match="the StimJim does not answer on .*stimjimPulser"):
            device.open(lambda: None)
