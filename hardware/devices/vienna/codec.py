"""Vienna's two boards: frames from the MAX30001 front end, and three-byte commands to the stimulator."""

from typing import Literal

import numpy as np

from pulsegate.hardware.kit.decoding import FrameDecoder
from pulsegate.hardware.stimulus import Array

BAUD = 115_200
ECG_RATE = 500.0
FRAME_SAMPLES = 10
MILLIVOLTS = 1000 / (2**17 * 20)  # one step, at the chip's default gain of 20
ECG_DELAY = 1034 / 32000  # of the chip's filters at 500 Hz, with its low-pass on
SAMPLE_VALUES = 2**18

COMMAND_SIZE = 3
MOST_STEPS = 0xFFFF
START, STOP = b"s", b"f\0\0"


def start(steps: int, byte_order: Literal["big", "little"]) -> bytes:
    return START + steps.to_bytes(2, byte_order)


def frame(header: int, codes: Array, stamps: Array | None = None) -> bytes:
    words = np.round(codes).astype(np.int64) % SAMPLE_VALUES
    if stamps is not None:
        words = np.column_stack([words, stamps.astype(np.int64)]).ravel()
    return np.append(header, words).astype("<u4").tobytes()


class Max30001Decoder(FrameDecoder):
    """Gives the chip's signed codes. The board's stamps say when it read its FIFO, not when it sampled: they go."""

    def __init__(self, header: int, stamped: bool = False) -> None:
        self._stride = 2 if stamped else 1
        super().__init__(header.to_bytes(4, "little"), 4 * (1 + FRAME_SAMPLES * self._stride))

    def _read(self, frame: bytes) -> Array | None:
        words = np.frombuffer(frame, "<u4")[1 :: self._stride].astype(np.float64)
        if words.max() >= SAMPLE_VALUES:
            return None
        return np.where(words < SAMPLE_VALUES / 2, words, words - SAMPLE_VALUES)[:, None]
