"""An NI card, with what its driver would refuse and what a stopped output does."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np

from pulsegate.hardware.devices.ni.card import BUFFER_SECONDS
from pulsegate.hardware.devices.voltage_output import TTL_VOLTS, Load
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.emulator import Emulator, belt, ecg
from pulsegate.hardware.stimulus import Array

_TIMEBASE = 20e6  # every rate is a whole fraction of it


class NiEmulator(Emulator):
    """It is a `Card`. Its first input has an ECG at 1 V/mV, and its second a belt."""

    serial = False

    def __init__(self, load: Load | None = None) -> None:
        self._load = load
        self.now: Callable[[], float] = lambda: 0.0
        self.turn: AbstractContextManager[object] = threading.RLock()
        self.plugged, self.has_clocked_output = True, True
        self._held = 0.0
        self._onsets: Array = np.zeros(0)
        self._level = 0.0
        self._waveform: Array | None = None
        self._inputs: Sequence[str] = ()
        self._rate, self._taken = 1.0, 0
        self._started: float | None = None

    def volts(self) -> float:
        """On its analogue output."""
        if self._waveform is None or self._started is None:
            return self._held
        return self._waveform.item(min(int((self.now() - self._started) * self._rate), len(self._waveform) - 1))

    def set_pulses(self, counter: str, high: float, low: float, count: int) -> None:
        self.clear()
        self._onsets, self._level = np.arange(count, dtype=np.float64) * (high + low), TTL_VOLTS

    def set_waveform(self, output: str, rate: float, volts: Array) -> float:
        self.clear()
        if not self.has_clocked_output:
            raise DeviceError("this card's output has no sample clock (-200077)")
        self._waveform, self._rate = volts, _TIMEBASE / round(_TIMEBASE / rate)
        # A pulse is a rise from rest, but for a second phase, whose sign is the opposite of the first pulse's.
        first = volts[np.flatnonzero(volts)[:1]]
        leads = np.diff((volts * first.sum() > 0).astype(int), prepend=0) == 1
        self._onsets, self._level = np.flatnonzero(leads) / self._rate, float(np.abs(volts[leads]).max(initial=0))
        return self._rate

    def set_inputs(self, inputs: Sequence[str], rate: float, most_volts: float, terminals: str) -> float:
        self.clear()
        self._inputs, self._rate, self._taken = inputs, _TIMEBASE / round(_TIMEBASE / rate), 0
        return self._rate

    def start(self) -> None:
        self._require_cable()
        with self.turn:
            self._started = self.now()
            if self._load:
                self._load.emulate(self.output, self._started, list(self._onsets), self._level)

    def read(self) -> Array:
        self._require_cable()
        assert self._started is not None
        taken, self._taken = self._taken, int((self.now() - self._started) * self._rate)
        if self._taken - taken > BUFFER_SECONDS * self._rate:
            raise DeviceError("samples were overwritten before they were read (-200279)")
        times = self._started + np.arange(taken, self._taken) / self._rate
        signals = {"ai0": ecg, "ai1": belt}
        return np.column_stack([signals.get(name.rpartition("/")[2], np.zeros_like)(times) for name in self._inputs])

    def clear(self) -> None:
        self._require_cable()
        with self.turn:
            self._held = self.volts()
            if self._load and self._load.can_cut():
                self.output.halt(self.now())
            self._started, self._waveform, self._onsets = None, None, np.zeros(0)

    def zero(self, output: str) -> None:
        self.clear()
        self._held = 0.0

    def close(self) -> None:
        self.clear()

    def _require_cable(self) -> None:
        if not self.plugged:
            raise DeviceError("the card has been removed (-88705)")
