"""Turin's recorder. The dialogue between 'r' and 'start' is not published, so it takes any."""

from collections import deque

import numpy as np

from pulsegate.hardware.devices.turin import codec
from pulsegate.hardware.kit.emulator import Emulator, Sampling, Sent, nerve


class TurinEmulator(Emulator):
    ble_name = "BladderControl"
    services = {codec.SERVICE: [codec.COMMANDS]}

    def __init__(self, channels: int = 4, rate: float = codec.RATE, signed: bool = False) -> None:
        self.heard: deque[str] = deque(maxlen=1000)
        self._channels, self._signed = channels, signed
        self._sampling = Sampling(rate, codec.BLOCK_WORDS // channels, None)
        self._rest = ""
        self._in_dialogue = False

    @property
    def streaming(self) -> bool:
        return self._sampling.since is not None

    def receive(self, data: bytes, channel: str, now: float) -> None:
        *lines, self._rest = (self._rest + data.decode(errors="replace") * bool(channel)).split("\n")
        for line in lines:
            self.heard.append(line)
            if line == codec.RECORD:
                self._in_dialogue = True
            elif line == codec.START and self._in_dialogue:
                self._sampling.since, self._in_dialogue = now, False
            elif line == codec.STOP:
                self._sampling.since = None

    def advance(self, now: float) -> Sent:
        for times in self._sampling.blocks(now):
            yield "", codec.block(np.column_stack([nerve(times, n) for n in range(self._channels)]), self._signed)
