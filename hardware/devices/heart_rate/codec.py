"""The Heart Rate Measurement of Bluetooth's standard heart-rate service."""

import struct
from dataclasses import dataclass

SERVICE, MEASUREMENT = (f"0000{n}-0000-1000-8000-00805f9b34fb" for n in ("180d", "2a37"))

_WIDE_RATE, _CONTACT, _SENSES_CONTACT, _ENERGY, _INTERVALS = (1 << bit for bit in range(5))
_TICKS = 1024  # in a second


@dataclass(frozen=True)
class Measurement:
    bpm: int
    intervals: tuple[float, ...] = ()  # of the beats since the last measurement, oldest first
    contact: bool | None = None  # None if the sensor can't tell


def read_measurement(data: bytes) -> Measurement | None:
    """None if it is malformed."""
    if not data:
        return None
    flags = data[0]
    rate_end = 3 if flags & _WIDE_RATE else 2
    start = rate_end + (2 if flags & _ENERGY else 0)
    rest = data[start:] if flags & _INTERVALS else b""
    if len(data) < start or len(rest) % 2:
        return None
    return Measurement(
        int.from_bytes(data[1:rate_end], "little"),
        tuple(ticks / _TICKS for (ticks,) in struct.iter_unpack("<H", rest)),
        bool(flags & _CONTACT) if flags & _SENSES_CONTACT else None,
    )


def write_measurement(measurement: Measurement) -> bytes:
    wide, ticks = measurement.bpm > 255, [round(interval * _TICKS) for interval in measurement.intervals]
    flags = _WIDE_RATE * wide | _INTERVALS * bool(ticks)
    if measurement.contact is not None:
        flags |= _SENSES_CONTACT | _CONTACT * measurement.contact
    return struct.pack(f"<B{'H' if wide else 'B'}{len(ticks)}H", flags, measurement.bpm, *ticks)
