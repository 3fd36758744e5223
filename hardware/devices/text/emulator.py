"""An Arduino that prints an ECG, with the same value in every column."""

import numpy as np

from pulsegate.hardware.devices.text.codec import lines
from pulsegate.hardware.kit.emulator import Emulator, Sampling, Sent, ecg


class TextEmulator(Emulator):
    def __init__(self, rate: float, channels: int = 1) -> None:
        self._sampling, self._channels = Sampling(rate, max(round(rate / 200), 1)), channels

    def advance(self, now: float) -> Sent:
        for times in self._sampling.blocks(now):
            yield "", lines(np.tile(ecg(times)[:, None], self._channels))
