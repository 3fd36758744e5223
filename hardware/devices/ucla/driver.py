"""Drives UCLA's stimulator: its own timer spaces the pulses, and the host starts and stops it through a radio."""

from dataclasses import replace

from pulsegate.hardware.devices.ucla import codec
from pulsegate.hardware.devices.ucla.codec import Command
from pulsegate.hardware.devices.ucla.emulator import UclaEmulator
from pulsegate.hardware.kit.connection import Endpoint, SerialWire
from pulsegate.hardware.kit.driver import require, require_plain, steps
from pulsegate.hardware.kit.host_timed import HostTimedDevice, Plan, fitted_to_stop
from pulsegate.hardware.stimulus import TICK, Stimulus

_OHMS = 500.0
_MOST_CURRENT, _NARROWEST, _FASTEST = 2e-3, 100e-6, 1000.0
_SETUP_COMMANDS = 11
_SLACK = 0.14  # for a busy host, while it sends them


def ucla_endpoint(port: str, baud: int) -> Endpoint:
    return Endpoint(port, SerialWire(baud), UclaEmulator, "ucla")


class UclaDevice(HostTimedDevice):
    """`dac_step` is in volts. Every train sends all its parameters, since the device may have restarted unseen."""

    stop_command = Command.STIMULATE(0)
    jitter = 0.035  # the adapter looks for a command every 10 ms, and its radio sends every 25 ms

    def __init__(self, port: str, baud: int = codec.BAUD, dac_step: float = 1e-6, pace: float = 0.06) -> None:
        super().__init__(ucla_endpoint(port, baud))
        self._step, self.pace = dac_step / _OHMS, pace
        self.lead = round(_SETUP_COMMANDS * pace + _SLACK, 6)

    def plan(self, stimulus: Stimulus) -> Plan:
        require(stimulus.unit == "A", "this device gives a current. Write the amplitude in mA")
        require(stimulus.amplitude <= _MOST_CURRENT, "this device gives 2 mA at most")
        require(
            (stimulus.shape, stimulus.polarity, stimulus.ratio) == ("biphasic", "cathodic", 1),
            "this device is driven with equal biphasic pulses, cathodic first. Remove 'shape', 'polarity' and 'ratio'",
        )
        require_plain(stimulus)
        require(not stimulus.sync, "this device has no sync output. Remove 'sync'")
        require(stimulus.pulse_width >= _NARROWEST, "this device's pulses are 100 us or wider")
        require(stimulus.frequency <= _FASTEST, "this device gives 1 kHz at most")
        in_burst = stimulus.burst_pulses
        require(
            len(stimulus.pulses.onsets) % in_burst == 0, "this device can't stop within a burst. End on a whole one"
        )
        period = round(stimulus.period / TICK)
        spacing = round(1 / stimulus.frequency / TICK) if in_burst > 1 else min(period, Command.BURST_PERIOD.most)
        require(in_burst * spacing <= period, "a burst's pulses and their spacing must fit into its period")
        dac = min(steps(stimulus.amplitude, self._step), Command.DAC.most)
        values = {
            Command.PERIOD: (period, "period in us"),
            Command.PULSE_WIDTH: (steps(stimulus.pulse_width, TICK), "pulse width in us"),
            Command.BURST_PERIOD: (spacing, "spacing within a burst in us"),
            Command.BURST_COUNT: (in_burst, "number of pulses in a burst"),
            Command.GAP: (round(stimulus.gap / TICK), "gap in us"),
        }
        for command, (value, name) in values.items():
            require(value <= command.most, f"this device's {name} is {command.most} at most, not {value}")
        setup = (
            Command.DAC(dac),
            *(command(value) for command, (value, _) in values.items()),
            Command.RATIO(10),
            Command.RANDOM_WIDTH(0),
            Command.RANDOM_PERIOD(0),
            Command.DAC(dac),  # twice, because if it were lost the last user's current would flow
            Command.APPLY(1),
        )
        width = values[Command.PULSE_WIDTH][0] / round(1 / TICK)
        played, stop = fitted_to_stop(replace(stimulus, amplitude=dac * self._step, pulse_width=width), self.jitter)
        return Plan(played, Command.STIMULATE(1), stop, setup)
