"""The driver on a virtual clock, against the emulator or against the real image under simavr."""

from contextlib import contextmanager

import pytest

from benchmarks import arduino_simavr
from pulsegate.hardware.device import Bounds, Ended, Fault
from pulsegate.hardware.devices.arduino.emulator import ArduinoEmulator
from pulsegate.hardware.devices.arduino.options import ArduinoOptions
from pulsegate.hardware.kit.direct import DirectHarness
from tests.hardware.devices.rig import stimulus

PULSE = {"amplitude": "1 mA", "pulse_width": "200 us", "frequency": "100 Hz", "pulses": 1}
needs_simavr = pytest.mark.skipif(not arduino_simavr.available(), reason=arduino_simavr.NEEDS)


def train(pulses=5, **settings):
    return stimulus(**PULSE | {"pulses": pulses} | settings)


class Rig:
    def __init__(self, emulator=ArduinoEmulator, **options):
        options = ArduinoOptions(**{"plays": PULSE} | options)
        self.uno, self.device = emulator(options.panel()), options.make("virtual")
        self.harness = self.device.attach(DirectHarness(self.uno))
        self.reports = []
        self.device.open(lambda: None)
        self.board = self.device._board

    @property
    def now(self):
        return self.harness.now

    def arm(self, **bounds):
        """Forgets all that went before."""
        self.device.disarm(self.now)
        self.run(0.02)
        self.reports, self._since = [], self.now
        self.device.limit(Bounds(**bounds))
        self.device.arm(self.now)
        self.run(0.02)
        return self

    def run(self, seconds, polled=True):
        end = self.now + seconds
        while self.now < end:
            self.harness.advance(min(self.now + 0.002, end))
            if polled:
                self.reports += self.device.poll(self.now)

    def schedule(self, stimulus, ahead=0.02, id="a"):
        self.device.schedule(id, stimulus, self.now + ahead, self.now)
        return self.now + ahead

    @contextmanager
    def losing(self):
        """All that crosses the wire meanwhile, unnoticed."""
        self.harness.plugged = False
        yield
        self.harness.plugged = True

    @property
    def pulses(self):
        return [pulse.time for pulse in self.harness.pulses() if pulse.time > self._since]

    @property
    def endings(self):
        return {report.id: (report.pulses, report.reason) for report in self.reports if isinstance(report, Ended)}

    @property
    def faults(self):
        return " ".join(report.reason for report in self.reports if isinstance(report, Fault))
