"""Vienna's MAX30001 front end, and its stimulator."""

from collections import deque
from typing import Literal

from pulsegate.hardware.devices.vienna import codec
from pulsegate.hardware.kit.emulator import Commands, Emulator, Sampling, Sent, ecg


class Max30001Emulator(Emulator):
    def __init__(self, header: int, rate: float = codec.ECG_RATE, stamped: bool = False) -> None:
        self._header, self._stamped = header, stamped
        self._sampling = Sampling(rate, codec.FRAME_SAMPLES)

    def advance(self, now: float) -> Sent:
        for times in self._sampling.blocks(now):
            codes = ecg(times - codec.ECG_DELAY) / codec.MILLIVOLTS
            yield "", codec.frame(self._header, codes, 1000 * times % 2**32 if self._stamped else None)


class ViennaEmulator(Emulator):
    """Like the board, it goes on until it is told to stop."""

    def __init__(self, frequency: float = 25.0, step: float = 1e-3, order: Literal["big", "little"] = "big") -> None:
        """As its firmware was built."""
        self._frequency, self._step, self._order = frequency, step, order
        self.stimulating = False
        self.trains: deque[bytes] = deque(maxlen=1000)  # the amplitude of each start, as it was sent
        self._commands = Commands(codec.COMMAND_SIZE)

    def receive(self, data: bytes, channel: str, now: float) -> None:
        for command in self._commands.feed(data):
            if command.startswith(codec.START):
                self.stimulating = True
                self.trains.append(command[1:])
                self.output.repeat(now, self._frequency, int.from_bytes(command[1:], self._order) * self._step)
            elif command[0] == codec.STOP[0]:
                self.stimulating = False
                self.output.halt(now)
