"""Drives one output of a Pulse Pal 2."""

import math

from pulsegate.hardware.devices.pulse_pal import codec
from pulsegate.hardware.devices.pulse_pal.codec import Op, Parameter
from pulsegate.hardware.devices.pulse_pal.emulator import PulsePalEmulator
from pulsegate.hardware.devices.voltage_output import Load
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Endpoint, SerialWire
from pulsegate.hardware.kit.dialogue import Ask, Talk
from pulsegate.hardware.kit.driver import require
from pulsegate.hardware.kit.grid import fit
from pulsegate.hardware.kit.loaded import LoadedDevice, Program, Slot
from pulsegate.hardware.stimulus import Stimulus

Values = dict[Parameter, int]
_FIRST_OF_MODEL_2 = 20
_MOST = codec.ZERO - 1
# A start outlives one abort if it came directly before it, or during a train.
_ABORT = Ask(Op.ABORT() * 2 + Op.HELLO(), codec.GREETING)


class PulsePalDevice(LoadedDevice[Values]):
    """Every train is loaded whole, since the joystick and a failed read both change the device's values unseen."""

    title = "the Pulse Pal"
    remedy = "Check the port. If its screen says COMM. FAILURE, click the joystick"

    def __init__(self, port: str, output: int, load: Load) -> None:
        super().__init__(Endpoint(port, SerialWire(codec.BAUD), lambda: PulsePalEmulator(output, load)))
        self._output, self._load_on_output = output, load

    def plan(self, stimulus: Stimulus) -> Program[Values]:
        load = self._load_on_output
        train = fit(load.drive(stimulus), codec.TICK, codec.VOLT_STEP, pause=2, bursts=True)
        # Each length ends one tick into a pause, since the firmware cuts a pulse that is under way.
        length = train.onset(train.count - 1) + train.span + 1
        burst = train.onset(train.played.burst_pulses - 1) + train.span + 1 if train.burst_period else length
        require(max(length, train.period, train.burst_period) <= codec.LONGEST, "this device counts to an hour at most")
        values = {
            Parameter.CUSTOM_TRAIN: 0,
            Parameter.CUSTOM_TARGET: 0,
            Parameter.RESTING_LEVEL: codec.ZERO,
            Parameter.BIPHASIC: int(train.second_width > 0),
            Parameter.LEVEL: codec.ZERO + max(-_MOST, min(train.level, _MOST)),
            Parameter.SECOND_LEVEL: codec.ZERO + max(-_MOST, min(train.second_level, _MOST)),
            Parameter.WIDTH: train.width,
            Parameter.GAP: train.gap,
            Parameter.SECOND_WIDTH: train.second_width or train.width,  # a phase of no length would never end
            Parameter.PAUSE: train.period - train.span,
            # A plain train is one burst and an hour's pause. So it ends even in loop mode, which can't be turned off.
            Parameter.BURST_LENGTH: burst,
            Parameter.BURST_PAUSE: train.burst_period - burst if train.burst_period else codec.LONGEST,
            Parameter.LENGTH: length,
            Parameter.DELAY: 0,
        }
        return Program(load.played(stimulus, train.played), values, load.can_cut())

    def _greet(self) -> Talk:
        answer = yield _ABORT
        version = int.from_bytes(answer[1], "little")
        if version < _FIRST_OF_MODEL_2:
            raise DeviceError(f"this is a Pulse Pal 1 (firmware {version}), whose voltages differ. Use a Pulse Pal 2")
        # As it wakes, an edge on its first trigger input starts every output at 5 V.
        outputs = range(1, codec.OUTPUTS + 1)
        unlinked = [link(output, 0) for link in (Parameter.LINK_1, Parameter.LINK_2) for output in outputs]
        yield from self._set([*unlinked, Parameter.RESTING_LEVEL(self._output, codec.ZERO)])

    def _load(self, settings: Values) -> Talk:
        return self._set([parameter(self._output, value) for parameter, value in settings.items()])

    def _set(self, commands: list[bytes]) -> Talk:
        answer = yield Ask(b"".join(commands), rb"[\x00\x01]{%d}" % len(commands))
        if 0 in answer[0]:
            raise DeviceError("the Pulse Pal refused a value. Check that its firmware is version 20 to 22")

    def _start(self) -> Talk:
        # A start has no answer. The greeting in the same packet shows that it has arrived.
        yield Ask(Op.HELLO() + Op.START(1 << self._output - 1), codec.GREETING)

    def _grace(self, slot: Slot[Values]) -> float:
        """In loop mode, another burst would follow this pause."""
        return min(super()._grace(slot), slot.program.settings[Parameter.BURST_PAUSE] * codec.TICK / 2)

    def _stop(self) -> Talk:
        start_unanswered = self._running and self._running.taken == math.inf
        yield _ABORT
        if start_unanswered:  # firmware 22 can read the start and both aborts within one tick
            yield _ABORT
