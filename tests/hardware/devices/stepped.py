"""An armed driver on its emulator, on a virtual clock."""

from contextlib import ExitStack, contextmanager

from pulsegate.hardware.conformance import _Trial
from pulsegate.hardware.device import Ended, Measured, Started
from pulsegate.hardware.train import Train
from pulsegate.nodes.stimulation.stimulator import Stimulator

TRAIN = {"amplitude": "1 mA", "pulse_width": "200 us", "frequency": "25 Hz", "pulses": 5}


def train(**changes):
    return Train(**TRAIN | changes).stimulus


def made(device, port="virtual", **options):
    return Stimulator(device=device, port=port, options=options).device


class Stepped(_Trial):
    @property
    def emulator(self):
        return self.harness.emulator

    def give(self, id="train", after=0.6, **changes):
        """Schedule a train, and return its onset."""
        self.device.schedule(id, train(**changes), self.now + after, self.now)
        return self.now + after

    def play(self, id="train", **changes):
        self.give(id, **changes)
        self.run(1.2 + train(**changes).length())
        return self.ended(id)

    def times(self):
        return [pulse.time for pulse in self.harness.pulses()]

    def started(self):
        return [report for report in self.reports if isinstance(report, Started)]

    def endings(self):
        return [(report.pulses, report.reason) for report in self.reports if isinstance(report, Ended)]

    def measured(self):
        return [report.values for report in self.reports if isinstance(report, Measured)]

    def fault(self):
        return self.faults()[0].reason


@contextmanager
def stepped(device, before=lambda emulator: None, **options):
    """`before` may put the emulator into the state in which the driver finds it."""
    driver = made(device, **options)
    harness = driver.harness()
    before(harness.emulator)
    driver.harness = lambda: harness
    with ExitStack() as parts:
        yield Stepped(driver, train(), parts)
