"""Frames: COBS around a body and its CRC-32, with a zero byte at each end."""

import zlib

from cobs import cobs

BODY_BYTES = 520
_CRC_BYTES = 4
_LONGEST = BODY_BYTES + _CRC_BYTES + 5


def encode_frame(body: bytes) -> bytes:
    stuffed: bytes = cobs.encode(body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little"))
    return b"\0" + stuffed + b"\0"


class Deframer:
    def __init__(self) -> None:
        self.corrupt = 0
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The bodies of the sound frames that this completes."""
        *frames, rest = (self._rest + data).split(b"\0")
        self._rest = rest[: _LONGEST + 1]  # enough to know that it is too long
        bodies = [_body_of(frame) for frame in frames if frame]
        self.corrupt += bodies.count(b"")
        return [body for body in bodies if body]


def _body_of(frame: bytes) -> bytes:
    try:
        whole: bytes = cobs.decode(frame)
    except cobs.DecodeError:
        return b""
    body, crc = whole[:-_CRC_BYTES], int.from_bytes(whole[-_CRC_BYTES:], "little")
    return body if len(frame) <= _LONGEST and len(body) <= BODY_BYTES and zlib.crc32(body) == crc else b""
