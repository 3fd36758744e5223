"""BITalino (r)evolution's firmware, with an ECG sensor on A2, as on the ready-made board, and a belt on A1."""

import numpy as np

from pulsegate.hardware.devices.bitalino import codec
from pulsegate.hardware.kit.emulator import Emulator, Sampling, Sent, belt, ecg

_CODES_A_MILLIVOLT = codec.FULL_SCALE * 1.1 / 3.3
_BLOCK_SECONDS = 0.01  # Bluetooth sends frames in bunches


class BitalinoEmulator(Emulator):
    def __init__(self) -> None:
        self.rate, self.inputs = 1000, [0]
        self.outputs = self.battery_threshold = 0
        self.frames_to_lose = 0  # as when its buffer is full
        self._sampling = Sampling(self.rate, 1, None)
        self._counter, self._awaits_level = 0, False
        self._answer = b""

    @property
    def streaming(self) -> bool:
        return self._sampling.since is not None

    def receive(self, data: bytes, channel: str, now: float) -> None:
        for command in data:
            if self._awaits_level:  # of its analogue output: any byte will do, even a stop
                self._awaits_level = False
            elif command == 0xA3:
                self._awaits_level = True
            elif self.streaming and command in (0, 0xFF):
                self._sampling.since = None
            elif command & 0xF3 == 0xB3 or (self.streaming and command & 3 == 3):
                self.outputs = command >> 2 & 3
            elif not self.streaming:
                self._obey(command, now)

    def _obey(self, command: int, now: float) -> None:
        rates = {byte[0]: rate for rate, byte in codec.RATES.items()}
        if command & 3 == 0:
            self.battery_threshold = command >> 2
        elif command & 3 != 3:
            self.inputs, self._counter = [one for one in range(6) if command & 4 << one] or [0], 0
            self._sampling = Sampling(self.rate, max(round(_BLOCK_SECONDS * self.rate), 1), now + 1 / self.rate)
        elif command in (0x07, 0x0F):
            self._answer += b"BITalino_v5.2\n"
        elif command in rates:
            self.rate = rates[command]

    def advance(self, now: float) -> Sent:
        data, self._answer = self._answer, b""
        for times in self._sampling.blocks(now):
            signals = [300 * belt(times), _CODES_A_MILLIVOLT * ecg(times), *(0 * times + 64 * n for n in range(4))]
            for codes in (512 + np.array(signals)[self.inputs].T).round().astype(int).tolist():
                if self.frames_to_lose:
                    self.frames_to_lose -= 1
                else:
                    data += codec.frame(self._counter, codes, (self.outputs & 1) << 1 | self.outputs >> 1)
                self._counter += 1
        if data:
            yield "", data
