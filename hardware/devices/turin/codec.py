"""Turin's RHD2132 recorder: blocks of the chip's replies on a serial port, and lines of text over BLE."""

import numpy as np

from pulsegate.hardware.kit.decoding import INTAN_MICROVOLTS, INTAN_ZERO, FrameDecoder
from pulsegate.hardware.stimulus import Array

SERVICE, COMMANDS = (f"0000152{n}-1212-efde-1523-785feabcd123" for n in (3, 6))
BAUD = 921_600
RATE = 10_000.0
BLOCK_WORDS = 128
CONVERSIONS = 124
RECORD, START, STOP, STIMULATE = "r", "start", "stop", "s"

# Each block ends by reading "INTA" from the chip, whose replies come two words late: half open the next block.
_HEAD, _TAIL = b"\0T\0A", b"\0I\0N"


def command(text: str) -> bytes:
    return text.encode("ascii") + b"\n"


def block(microvolts: Array, signed: bool = False) -> bytes:
    """Of the `microvolts[sample, channel]` that pass during one block. The last four values are never converted."""
    codes = np.clip(np.round(microvolts.ravel()[:CONVERSIONS] / INTAN_MICROVOLTS), -32768, 32767)
    return _HEAD + (codes.astype(">i2") if signed else (codes + INTAN_ZERO).astype(">u2")).tobytes() + _TAIL


class TurinDecoder(FrameDecoder):
    """Gives microvolts, evenly spaced: the samples that the four reads take the place of are interpolated."""

    def __init__(self, channels: int, signed: bool = False) -> None:
        super().__init__(_HEAD, 2 * BLOCK_WORDS)
        self._channels, self._signed = channels, signed
        self._last: Array | None = None
        missing = (BLOCK_WORDS - CONVERSIONS) // channels
        self._shares = (np.arange(1, missing + 1) / (missing + 1))[:, None]

    def _read(self, frame: bytes) -> Array | None:
        if not frame.endswith(_TAIL):
            return None
        codes = np.frombuffer(frame, ">i2" if self._signed else ">u2", CONVERSIONS, len(_HEAD)).astype(np.float64)
        samples = (codes.reshape(-1, self._channels) - (0 if self._signed else INTAN_ZERO)) * INTAN_MICROVOLTS
        last, self._last = self._last, samples[-1]
        return samples if last is None else np.vstack([last + self._shares * (samples[0] - last), samples])

    def _forget(self) -> None:
        self._last = None
