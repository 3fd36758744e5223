"""Plays trains on an NI card: triggers from a counter, or a waveform from an analogue output."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pulsegate.hardware.devices.ni.card import NAME, Card
from pulsegate.hardware.devices.ni.emulator import NiEmulator
from pulsegate.hardware.devices.ni.wire import NiWire, open_card
from pulsegate.hardware.devices.voltage_output import Load
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.harness import Harness
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.dialogue import Talk
from pulsegate.hardware.kit.direct import DirectHarness
from pulsegate.hardware.kit.driver import require
from pulsegate.hardware.kit.grid import fit
from pulsegate.hardware.kit.loaded import LoadedDevice, Program
from pulsegate.hardware.stimulus import TICK, Array, Stimulus

_VOLT_STEP = 20 / 65536
_MOST_SAMPLES = 3_100_000  # half a minute at the usual rate. The stimulator hears no STOP while they are written


class NiDevice(LoadedDevice[Stimulus]):
    """Every train is a finite task. Its settings are the train in volts."""

    title = "the NI card"
    lead = 0.05

    def __init__(self, port: str, server: str | None, load: Load) -> None:
        wire = NiWire(rf"{NAME}/(ctr|ao)[0-9]+", "Dev1/ctr0 or Dev1/ao0", server)
        super().__init__(Endpoint(port, wire, lambda: NiEmulator(load)))
        self._channel, self._server, self._load_on_output = port, server, load
        self._emulated: NiEmulator | None = None

    def plan(self, stimulus: Stimulus) -> Program[Stimulus]:
        load = self._load_on_output
        driven = self._fitted(load.drive(stimulus))
        return Program(load.played(stimulus, driven), driven, load.can_cut())

    @abstractmethod
    def _fitted(self, driven: Stimulus) -> Stimulus: ...

    def harness(self) -> Harness:
        harness = super().harness()
        assert isinstance(harness, DirectHarness)
        assert isinstance(harness.emulator, NiEmulator)
        self._emulated = harness.emulator
        self._emulated.now = lambda: harness.now
        return harness

    def _prepare(self) -> None:
        self._card: Card = self._emulated or open_card(self._channel, self._server, self.connection.bench)

    def _release(self) -> None:
        with suppress(DeviceError, AttributeError):  # its library may have been missing
            self._card.close()
        super()._release()

    def _start(self) -> Talk:
        self._card.start()
        yield from ()

    def _rest(self) -> Talk:
        return self._stop()


class CounterDevice(NiDevice):
    cuts_pulses = False  # they are triggers

    def _fitted(self, driven: Stimulus) -> Stimulus:
        return fit(driven, TICK, driven.amplitude).played

    def _greet(self) -> Talk:
        self._card.set_pulses(self._channel, 1e-3, 1e-3, 2)  # never started: it shows that the counter is there
        yield from self._stop()

    def _load(self, settings: Stimulus) -> Talk:
        count, high = len(settings.pulses.onsets), settings.pulse_width
        self._card.set_pulses(self._channel, high, settings.period - high if count > 1 else high, count)
        yield from ()

    def _stop(self) -> Talk:
        self._card.clear()
        yield from ()


class WaveformDevice(NiDevice):
    def __init__(self, port: str, server: str | None, load: Load, rate: float) -> None:
        super().__init__(port, server, load)
        self._rate = rate

    def _fitted(self, driven: Stimulus) -> Stimulus:
        free = {"ramp_up": driven.ramp_up, "ramp_down": driven.ramp_down, "shape": driven.shape}
        shape = "monophasic" if driven.shape == "alternating" else driven.shape
        plain = replace(driven, ramp_up=0.0, ramp_down=0.0, shape=shape)
        played = replace(fit(plain, 1 / self._rate, _VOLT_STEP, bursts=True).played, **free)  # type: ignore[arg-type]
        longest = f"a waveform lasts {_MOST_SAMPLES / self._rate:g} s at most. Shorten it, or lower options.rate"
        require(played.length() * self._rate <= _MOST_SAMPLES, longest)
        return played

    def _samples(self, train: Stimulus) -> Array:
        """They end at zero, since the output stays at the last one."""
        starts, durations, levels, _ = train.phases()
        volts = np.zeros(round(train.length() * self._rate) + 2)
        for start, duration, level in zip(starts * self._rate, durations * self._rate, levels[:, 0], strict=True):
            volts[round(start) : round(start) + round(duration)] = level
        return volts

    def _greet(self) -> Talk:
        return self._stop()

    def _load(self, settings: Stimulus) -> Talk:
        rate = self._card.set_waveform(self._channel, self._rate, self._samples(settings))
        if abs(rate / self._rate - 1) > 1e-4:
            raise DeviceError(f"the card's clock makes {rate:g} Hz, not {self._rate:g} Hz. Choose another options.rate")
        yield from ()

    def _stop(self) -> Talk:
        try:
            self._card.clear()
        finally:
            self._card.zero(self._channel)
        yield from ()
