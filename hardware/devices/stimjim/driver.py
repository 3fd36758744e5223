"""Drives one channel of a StimJim, and records the currents that it measures."""

import re

from pulsegate.hardware.device import Measured
from pulsegate.hardware.devices.stimjim import codec
from pulsegate.hardware.devices.stimjim.codec import PulseTrain, Stage
from pulsegate.hardware.devices.stimjim.emulator import StimJimEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Data, Endpoint, SerialWire
from pulsegate.hardware.kit.dialogue import Ask, Talk
from pulsegate.hardware.kit.driver import require
from pulsegate.hardware.kit.grid import fit
from pulsegate.hardware.kit.loaded import LoadedDevice, Program, Slot
from pulsegate.hardware.stimulus import TICK, Stimulus

_OURS, _EMPTY = 0, 99  # of the firmware's hundred trains
_PAUSE = 100  # us. It plays a pulse within an interrupt, and must be left time to read a stop
_SLOWEST, _LONGEST = 60_000_000, 4_000_000_000  # us, of its timer and of its 32-bit clock
_AFTER_ONE_PULSE = 20_000  # us


class StimJimDevice(LoadedDevice[PulseTrain]):
    title = "the StimJim"
    remedy = "Check the port, and that it runs the current stimjimPulser firmware"
    patience = 3.0  # it calibrates itself for some seconds after it is plugged in
    cuts_pulses = False

    def __init__(self, port: str, channel: int) -> None:
        super().__init__(Endpoint(port, SerialWire(codec.BAUD), lambda: StimJimEmulator(channel)))
        self._channel = channel
        self._printed = b""  # since the running train began

    def plan(self, stimulus: Stimulus) -> Program[PulseTrain]:
        is_current = stimulus.unit == "A"
        train = fit(stimulus, TICK, 1e-6 if is_current else 1e-3, narrowest=codec.NARROWEST, pause=_PAUSE)
        most = codec.MOST_MICROAMPS if is_current else codec.MOST_MILLIVOLTS
        require(max(abs(train.level), abs(train.second_level)) <= most, "this device gives 3.3 mA or 14.9 V at most")
        require(not 0 < train.gap < codec.NARROWEST, "this device's gap is 20 us or longer. Lengthen it, or remove it")
        period = train.period if train.count > 1 else train.span + _AFTER_ONE_PULSE
        length = (train.count - 1) * period + period // 2  # half way between the last pulse and one too many
        require(period <= _SLOWEST, "this device's pulses are a minute apart at most")
        require(length <= _LONGEST, "this device's trains last 4000 s at most")
        phases = (train.level, train.width), (0, train.gap), (train.second_level, train.second_width)
        # A stage of no length would make the firmware wait for a negative time.
        stages = tuple(Stage(*self._on_our_channel(level, 0), time) for level, time in phases if time)
        modes = self._on_our_channel(codec.CURRENT if is_current else codec.VOLTAGE, codec.GROUNDED)
        return Program(train.played, PulseTrain(modes, period, length, stages))

    def _on_our_channel(self, ours: int, other: int) -> tuple[int, int]:
        return (other, ours) if self._channel else (ours, other)

    def _greet(self) -> Talk:
        self._write(b"\n")  # or it would take our first line for the rest of one that another program left unfinished
        # A stop before any start follows a null pointer. An empty train on each timer ends whatever runs there.
        yield from self._define(_EMPTY, PulseTrain((codec.GROUNDED, codec.GROUNDED), 10_000, 0))
        yield Ask(b"T%d\nU%d\n" % (_EMPTY, _EMPTY), rb"Started U train.*?" + codec.SUMMARY)
        yield from self._stop()  # early firmware has none, and must not be found out in mid-train
        # Another program may have left a trigger input set to start a train.
        yield Ask(b"R0,-1,0\nR1,-1,0\n", rb"Detaching.*?Detaching")

    def _load(self, settings: PulseTrain) -> Talk:
        return self._define(_OURS, settings)

    def _define(self, index: int, train: PulseTrain) -> Talk:
        echo = yield Ask(train.line(index), codec.ECHO % index)
        if codec.read_echo(echo[1]) != train:
            raise DeviceError(f"the StimJim read back another train than it was sent. {self.remedy}")

    def _start(self) -> Talk:
        self._printed = b""
        yield Ask(b"T%d\n" % _OURS, codec.STARTED)

    def _stop(self) -> Talk:
        yield Ask(b"T-1\n", codec.STOPPED)

    def _grace(self, slot: Slot[PulseTrain]) -> float:
        """It prints its summary when one pulse too many would be due."""
        return slot.program.settings.period * TICK + super()._grace(slot)

    def _on_data(self, data: Data, now: float) -> None:
        if slot := self._running:
            self._printed = (self._printed + data.data)[-2000:]
            self._read_summary(slot)
        super()._on_data(data, now)

    def _read_summary(self, slot: Slot[PulseTrain]) -> None:
        train, played = slot.program.settings, slot.program.played
        summary, means = re.search(codec.SUMMARY, self._printed), re.findall(codec.STAGE, self._printed)
        if not summary or len(means) < len(train.stages):
            return
        pulses, phases = int(summary[1]), [int(mean[self._channel]) / 1000 for mean in means]
        if len(phases) == 3:
            del phases[1]  # the gap
        slot.reason = slot.reason or f"the StimJim counted {pulses} pulses"
        self._conclude(slot, self._time(), counted=pulses)
        self._reports.append(
            Measured(slot.id, {"pulses": pulses, "phases_mA" if played.unit == "A" else "phases_V": phases})
        )
