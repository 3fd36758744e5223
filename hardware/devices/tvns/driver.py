"""Switches a tVNS R on and off through its Manager. Bluetooth lies between, so no count of pulses is exact."""

import math
from dataclasses import replace
from typing import NamedTuple

from pulsegate.hardware.device import WATCHDOG_SECONDS, Bounds
from pulsegate.hardware.devices.tvns import wire
from pulsegate.hardware.devices.tvns.emulator import TvnsEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.dialogue import Ask, Talk
from pulsegate.hardware.kit.driver import require, steps
from pulsegate.hardware.kit.grid import fit
from pulsegate.hardware.kit.loaded import LoadedDevice, Program, Slot
from pulsegate.hardware.stimulus import Stimulus

JITTER_SECONDS = 0.21  # what one lab allows for Bluetooth
_SHORTEST_SECONDS = 0.5
_STEP_MICROAMPS, _MOST_MICROAMPS = 100, 5000
_WIDTHS, _FASTEST = (50, 500), 100


class Pulses(NamedTuple):
    microamps: int
    microseconds: int
    hertz: int


class TvnsDevice(LoadedDevice[Pulses]):
    """Starting a treatment stimulates, so it is done only as the start of a train."""

    title = "the tVNS R"
    remedy = "Check that it is on, and connected in the tVNS Manager"
    patience = wire.ANSWER_SECONDS + 1
    latency, lead = 0.1, 0.15
    tolerance = 3 * JITTER_SECONDS  # new settings take up to three commands
    cuts_pulses = False

    def __init__(self, port: str) -> None:
        super().__init__(Endpoint(port, wire.ManagerWire(), TvnsEmulator))
        self._held: Pulses | None = None
        self._treating = False
        self._longest = 60

    def plan(self, stimulus: Stimulus) -> Program[Pulses]:
        require(stimulus.unit == "A", "this device gives a current. Write the amplitude in mA")
        require(
            (stimulus.shape, stimulus.polarity, stimulus.ratio, stimulus.gap) == ("biphasic", "cathodic", 1, 0),
            "this device's waveform is fixed. Remove 'shape', 'polarity', 'ratio' and 'gap'",
        )
        train, hertz = fit(stimulus, 1e-6, _STEP_MICROAMPS * 1e-6), steps(stimulus.frequency, 1)
        pulses = Pulses(abs(train.level) * _STEP_MICROAMPS, train.width, hertz)
        require(_STEP_MICROAMPS <= pulses.microamps <= _MOST_MICROAMPS, "this device gives 0.1 to 5 mA")
        require(_WIDTHS[0] <= train.width <= _WIDTHS[1], "this device's pulses are 50 to 500 us wide")
        require(1 <= hertz <= _FASTEST, f"this device gives 1 to {_FASTEST} Hz")
        count = min(train.count, math.ceil(train.count * hertz / stimulus.frequency - 1e-6))
        require(
            count / hertz >= _SHORTEST_SECONDS and count > 1,
            f"Bluetooth can shift this device's start and stop by {JITTER_SECONDS} s each."
            f" Make the train {_SHORTEST_SECONDS} s or longer, with several pulses",
        )
        return Program(replace(train.played, frequency=float(hertz), count=count), pulses)

    def limit(self, bounds: Bounds) -> None:
        self._longest = math.ceil((bounds.train_length or self._longest) + JITTER_SECONDS)

    def most_pulses(self, stimulus: Stimulus, lost: float, silenced: float) -> int:
        return stimulus.repeated_by(silenced + self.lead + WATCHDOG_SECONDS) if lost > -self.lead else 0

    def slept(self, seconds: float) -> None:
        if self._running:
            self._running.sent -= seconds

    def _post(self, body: str) -> Talk:
        answer = yield Ask(body.encode(), wire.ANSWER)
        if answer[1] != b"200" or answer[2].lower().startswith(b"failed"):
            said = answer[0].decode("latin-1").strip()
            raise DeviceError(f"the tVNS Manager refused '{body}' ({said!r}). {self.remedy}")

    def _stop_all(self) -> Talk:
        """It may refuse to stop what does not run."""
        self._treating = False
        yield Ask(b"stopStimulation", wire.ANSWER)
        yield Ask(b"stopTreatment", wire.ANSWER)

    def _greet(self) -> Talk:
        self._held = None
        yield from self._stop_all()
        yield from self._post("manualSwitch")  # in the other mode the device switches itself on and off
        yield from self._stop_all()  # a Manager that has just been started takes none before

    def _rest(self) -> Talk:
        if self._treating:
            yield from self._stop_all()

    def _load(self, settings: Pulses) -> Talk:
        if settings == self._held:
            return
        self._held = None
        if self._treating:
            self._treating = False
            yield from self._post("stopTreatment")
        # The most is the train's own, so that the device's buttons can't raise it.
        yield from self._post(
            f"minIntensity={_STEP_MICROAMPS}&maxIntensity={settings.microamps}&impulseDuration={settings.microseconds}"
            f"&frequency={settings.hertz}&stimulationDuration={self._longest}&pauseDuration=32"
        )
        yield from self._post(f"intensity {settings.microamps}")
        self._held = settings

    def _start(self) -> Talk:
        if not self._treating:
            self._treating = True
            yield from self._post("startTreatment")
            yield Ask(b"startStimulation", wire.ANSWER)  # it may be refused, if the treatment has switched it on
        else:
            yield from self._post("startStimulation")

    def _stop(self) -> Talk:
        return self._post("stopStimulation")

    def _due(self) -> float | None:
        slot = self._running  # it repeats until it is stopped, so the stop does not wait for the start's answer
        return self._stop_at(slot) if slot and slot.stop_sent is None else super()._due()

    def _stop_at(self, slot: Slot[Pulses]) -> float:
        played = slot.program.played
        return slot.sent + played.last_onset() + played.period / 2

    def _count(self, slot: Slot[Pulses], stopped: float) -> tuple[int, int]:
        return 0, slot.program.played.repeated_by(min(stopped, self._time()) - slot.sent)
