"""UCLA's adapter and implant: a nerve signal, with an artifact from each pulse."""

from collections import deque
from collections.abc import Iterator
from itertools import count

import numpy as np

from pulsegate.hardware.devices.ucla import codec
from pulsegate.hardware.devices.ucla.codec import Command
from pulsegate.hardware.kit.emulator import Commands, Emulator, Sampling, Sent, nerve
from pulsegate.hardware.stimulus import Array

_ARTIFACT = 0.02  # uV at the amplifier for each uV at the DAC
_AMPERES = 1e-6 / 500  # for each count of the DAC


def _onsets(given: dict[Command, int]) -> Iterator[float]:
    for burst in count() if given.get(Command.PERIOD) and given.get(Command.BURST_COUNT) else ():
        for pulse in range(given[Command.BURST_COUNT]):
            yield (burst * given[Command.PERIOD] + pulse * given.get(Command.BURST_PERIOD, 0)) / 1e6


class UclaEmulator(Emulator):
    def __init__(self) -> None:
        self.staged: dict[Command, int] = {}
        self.applied: dict[Command, int] = {}
        self.trains: deque[dict[Command, int]] = deque(maxlen=1000)  # the parameters of each start
        self._commands = Commands(codec.COMMAND_SIZE)
        self._sampling = Sampling(codec.RATE, codec.BLOCK_SAMPLES, None)
        self._started: float | None = None

    @property
    def stimulating(self) -> bool:
        return self._started is not None

    @property
    def streaming(self) -> bool:
        return self._sampling.since is not None

    def receive(self, data: bytes, channel: str, now: float) -> None:
        for command, value in map(codec.read_command, self._commands.feed(data)):
            self.staged[command] = value
            if command == Command.APPLY:
                self.applied = dict(self.staged)
            elif command == Command.STIMULATE:
                self._started = now if value else None
                self.trains.extend([self.applied] * value)
                self.output.play(
                    now, _onsets(self.applied) if value else (), self.applied.get(Command.DAC, 0) * _AMPERES
                )
            elif command in (Command.ADC, Command.NOTIFY):
                records = self.staged.get(Command.ADC) and self.staged.get(Command.NOTIFY)
                self._sampling.since = (self._sampling.since or now) if records else None

    def advance(self, now: float) -> Sent:
        for times in self._sampling.blocks(now):
            yield "", codec.stream(nerve(times) + self._artifact(times))

    def _artifact(self, times: Array) -> Array | float:
        if self._started is None or not self.applied:
            return 0.0
        given, elapsed = self.applied, (times - self._started) * 1e6
        pulse, within = np.divmod(elapsed % given[Command.PERIOD], given[Command.BURST_PERIOD])
        width = given[Command.PULSE_WIDTH]
        second = within - width - given[Command.GAP]
        shape = ((second >= 0) & (second < width)).astype(float) - (within < width)
        return np.asarray(
            _ARTIFACT * given[Command.DAC] * shape * (pulse < given[Command.BURST_COUNT]) * (elapsed >= 0)
        )
