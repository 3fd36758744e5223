"""Drives Vienna's triphasic stimulator, which the host only starts, at an amplitude, and stops."""

import math
from dataclasses import replace
from typing import Literal

from pulsegate.hardware.devices.vienna import codec
from pulsegate.hardware.devices.vienna.emulator import ViennaEmulator
from pulsegate.hardware.kit.connection import Endpoint, SerialWire
from pulsegate.hardware.kit.driver import require, require_plain, steps
from pulsegate.hardware.kit.host_timed import HostTimedDevice, Plan, fitted_to_stop
from pulsegate.hardware.stimulus import Stimulus


class ViennaDevice(HostTimedDevice):
    """`pulse_width` and `frequency` are those that its firmware was built with. `step` is in volts."""

    stop_command = codec.STOP

    def __init__(
        self, port: str, pulse_width: float, frequency: float, step: float, byte_order: Literal["big", "little"]
    ) -> None:
        super().__init__(Endpoint(port, SerialWire(codec.BAUD), lambda: ViennaEmulator(frequency, step, byte_order)))
        self._pulse_width, self._frequency, self._step, self._byte_order = pulse_width, frequency, step, byte_order

    def plan(self, stimulus: Stimulus) -> Plan:
        require(stimulus.unit == "V", "this device gives a voltage. Write the amplitude in V")
        require(stimulus.shape == "triphasic", "this device gives only 'shape: triphasic'")
        require_plain(stimulus)
        require(
            not (stimulus.burst_period or stimulus.gap or stimulus.sync) and stimulus.polarity == "cathodic",
            "this device's waveform is fixed. Remove 'burst', 'gap', 'sync' and 'polarity'",
        )
        require(
            math.isclose(stimulus.pulse_width, self._pulse_width) and math.isclose(stimulus.frequency, self._frequency),
            f"its firmware gives {self._pulse_width * 1e6:g} us at {self._frequency:g} Hz, by the stimulator's options."
            " The host can't change that: write the same here",
        )
        count = steps(stimulus.amplitude, self._step)
        require(count <= codec.MOST_STEPS, f"this device takes {codec.MOST_STEPS * self._step:g} V at most")
        played, stop = fitted_to_stop(replace(stimulus, amplitude=count * self._step), self.jitter)
        return Plan(played, codec.start(count, self._byte_order), stop)
