"""An OpenBCI Cyton as BrainFlow presents it, with an ECG on its first channel. It needs no library."""

from collections.abc import Callable

import numpy as np

from pulsegate.hardware.kit.emulator import Emulator, Sampling, ecg, nerve
from pulsegate.hardware.stimulus import Array

RATE = 250
DESCRIPTION = {
    "sampling_rate": RATE,
    "package_num_channel": 0,
    **{f"{kind}_channels": list(range(1, 9)) for kind in ("ecg", "eeg", "emg", "eog")},
}
_ROWS, _STAMPS = 24, 22
_BLOCK = 4  # what its dongle's serial adapter holds back for 16 ms
_ELECTRODE_MICROVOLTS = 20_000  # it is coupled for DC


class CytonEmulator(Emulator):
    """It has the methods of a `BoardShim`."""

    serial = False

    def __init__(self) -> None:
        self.now: Callable[[], float] = lambda: 0.0
        self.commands: list[str] = []
        self.blocks_to_lose = 0  # on the radio, with no word of it but in the samples' numbers
        self._sampling, self._number = Sampling(RATE, _BLOCK, None), 0

    def prepare_session(self) -> None:
        pass

    def config_board(self, command: str) -> None:
        self.commands.append(command)

    def start_stream(self) -> None:
        self._sampling.since = self.now()

    def release_session(self) -> None:
        self._sampling.since = None

    def get_board_data(self, preset: int = 0) -> Array:
        blocks, now = [np.zeros((_ROWS, 0))], self.now()
        for times in self._sampling.blocks(now):
            rows = np.zeros((_ROWS, _BLOCK))
            rows[0], self._number = (self._number + np.arange(_BLOCK)) % 256, self._number + _BLOCK
            rows[1:9] = _ELECTRODE_MICROVOLTS + np.array([1000 * ecg(times), *(nerve(times, n) / 10 for n in range(7))])
            rows[_STAMPS] = now  # when they arrived, not when they were taken
            if self.blocks_to_lose:
                self.blocks_to_lose -= 1
            else:
                blocks.append(rows)
        return np.hstack(blocks)
