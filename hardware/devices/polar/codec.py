"""The ECG of a Polar H10, on its measurement data (PMD) service."""

import numpy as np
from numpy.typing import ArrayLike

from pulsegate.hardware.kit.decoding import Decoded, Samples, Skipped

SERVICE, CONTROL, DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3))
RATE = 130.0
FRAME_SAMPLES = 73  # the usual number; a frame's own length counts
START = bytes.fromhex("02 00  00 01 8200  01 01 0e00")  # ECG at 130 Hz with 14 bits
STOP = bytes.fromhex("03 00")

OK, ALREADY_SO = 0, 6
_RESPONSE = 0xF0
_HEAD = 10
_REFUSALS = {
    3: "it has no ECG. Only an H10 does",
    10: "this computer's Bluetooth packets are too short for it. Use an adapter with Bluetooth 4.2 or later",
    12: "it is in the wrong state. Take the sensor off its strap for half a minute",
}


def response(request: bytes, status: int) -> bytes:
    return bytes([_RESPONSE, *request[:2].ljust(2, b"\0"), status, 0])


def refusal(message: bytes) -> str | None:
    """Why the sensor won't start its ECG, if this message from its control point says so."""
    if len(message) < 4 or message[:3] != bytes([_RESPONSE, *START[:2]]) or message[3] in (OK, ALREADY_SO):
        return None
    return _REFUSALS.get(message[3], f"it gave error {message[3]}")


def frame(microvolts: ArrayLike, nanoseconds: int) -> bytes:
    """`nanoseconds` is the sensor's time of the last sample."""
    samples = np.round(np.asarray(microvolts)).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    return b"\0" + nanoseconds.to_bytes(8, "little") + b"\0" + samples.tobytes()


class PolarDecoder:
    """Takes one notification at a time, and gives microvolts."""

    def __init__(self) -> None:
        self._first: int | None = None  # a float can't hold nanoseconds since the year 2000

    def feed(self, data: bytes) -> list[Decoded]:
        if data and data[0] & 0x3F:
            return []  # another measurement, such as the accelerometer's
        if len(data) <= _HEAD or data[9] or (len(data) - _HEAD) % 3:
            return [Skipped(len(data))]
        nanoseconds = int.from_bytes(data[1:9], "little")
        self._first = nanoseconds if self._first is None else self._first
        codes = [int.from_bytes(data[i : i + 3], "little", signed=True) for i in range(_HEAD, len(data), 3)]
        return [Samples(np.array(codes, dtype=np.float64)[:, None], (nanoseconds - self._first) / 1e9)]
