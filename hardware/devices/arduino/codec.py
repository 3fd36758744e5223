"""The messages of firmware/pulsegate_arduino/protocol.h, and its limits. Times on the wire are in ticks."""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsegate.hardware.board.frames import encode_frame

VERSION = 1
BAUD = 250_000
TICKS_A_SECOND = 2_000_000
WRAP = 2**32
SLOTS = 4
BLOCK_VALUES = 24
EDGES_HELD = 8
PINS = "A0", "A1", "A2", "A3", "A4", "A5"
VOLTS_A_STEP = 5 / 1024

HIGHEST_FREQUENCY = 1000.0
LONGEST_TRAIN = 120.0
SHORTEST_LEVEL, WIDEST_TRIGGER = 100e-6, 0.01
LOWEST_RATE, MOST_CONVERSIONS = 100.0, 5000.0  # a second: of each input, and of all together


class Kind(IntEnum):
    HELLO = 1
    PING = 2
    KEEP_ALIVE = 3
    ARM = 4
    STOP = 5
    TRAIN = 6
    CANCEL = 7
    SAMPLE = 8
    STATUS = 0x81
    SAMPLES = 0x82
    EDGES = 0x83


class Cause(IntEnum):
    NONE = 0
    CANCELLED = 1
    DISARMED = 2
    HOST_SILENT = 3
    BUTTON = 4
    LINK_ERROR = 5
    LATE = 6
    TOO_FAST = 7
    TOO_LONG = 8
    INVALID = 9

    @property
    def text(self) -> str:
        return _TEXTS[self]


_TEXTS = {
    Cause.NONE: "",
    Cause.CANCELLED: "cancelled",
    Cause.DISARMED: "the Arduino is not armed",
    Cause.HOST_SILENT: "the Arduino heard nothing from this computer for 200 ms",
    Cause.BUTTON: "the Arduino's stop button is pressed, or is not wired from D2 to GND",
    Cause.LINK_ERROR: "a command to the Arduino was lost. Check its USB cable",
    Cause.LATE: "it reached the Arduino too late",
    Cause.TOO_FAST: "it is faster than the Arduino's own limit",
    Cause.TOO_LONG: "it is longer than the Arduino's own limit",
    Cause.INVALID: "the trigger's width is beyond the Arduino's own limit",
}


class State(IntEnum):
    ENDED = 0
    WAITING = 1
    PLAYING = 2


class Triggers(NamedTuple):
    """`burst` triggers come a `period` apart, and the next burst a `pause` after the last of them."""

    onset: int
    total: int
    burst: int
    period: int
    pause: int
    width: int

    def time_of(self, index: int) -> int:
        bursts = index // self.burst
        return self.onset + (index - bursts) * self.period + bursts * self.pause


class Sampling(NamedTuple):
    inputs: int = 0  # a bit for each pin
    scans: int = 0  # in a block
    period: int = 0
    falling: bool = False


class Progress(NamedTuple):
    id: int = 0  # the number of its TRAIN command
    state: State = State.ENDED
    cause: Cause = Cause.NONE
    triggers: int = 0


class Status(NamedTuple):
    session: int  # zero after a reset
    number: int  # of the last command
    time: int
    armed: bool
    trips: int  # how often it has disarmed by itself
    cause: Cause  # of the last of those
    inputs: int
    slot: int
    progress: Progress


class Block(NamedTuple):
    inputs: int
    time: int
    codes: NDArray[np.uint16]  # [scan, input]


class Edges(NamedTuple):
    before: int  # how many came before these
    times: tuple[int, ...]


class OtherVersion(Exception):
    pass


Message = Status | Block | Edges

HEADER = struct.Struct("<BH")
_PAYLOADS = {Kind.HELLO: "H", Kind.ARM: "BII", Kind.TRAIN: "B5IH", Kind.CANCEL: "B", Kind.SAMPLE: "BBH?"}
_STATUS = struct.Struct("<BBHHI?4BHBBI")
_BLOCK = struct.Struct("<BBI")


def ticks(seconds: float) -> int:
    return round(seconds * TICKS_A_SECOND)


def nearest(wrapped: int, near: int, modulus: int = WRAP) -> int:
    """The whole value of a counter that wraps, given one that is near it."""
    return near + (wrapped - near + modulus // 2) % modulus - modulus // 2


def encode_command(kind: Kind, number: int, *fields: int) -> bytes:
    return encode_frame(HEADER.pack(kind, number % 2**16) + struct.pack("<" + _PAYLOADS.get(kind, ""), *fields))


def decode_command(body: bytes) -> tuple[Kind, int, tuple[int, ...]]:
    """Raises ValueError."""
    try:
        kind, number = HEADER.unpack_from(body)
        return Kind(kind), number, struct.unpack("<" + _PAYLOADS.get(kind, ""), body[HEADER.size :])
    except struct.error as error:
        raise ValueError(error) from None


def encode_message(message: Message) -> bytes:
    if isinstance(message, Status):
        return encode_frame(_STATUS.pack(Kind.STATUS, VERSION, *message[:-1], *message.progress))
    if isinstance(message, Block):
        head = _BLOCK.pack(Kind.SAMPLES, message.inputs, message.time)
        return encode_frame(head + message.codes.astype("<u2").tobytes())
    return encode_frame(HEADER.pack(Kind.EDGES, message.before) + np.array(message.times, "<u4").tobytes())


def decode_message(body: bytes) -> Message | None:
    """None for what makes no sense. Raises OtherVersion."""
    try:
        if body[0] == Kind.SAMPLES:
            _, inputs, time = _BLOCK.unpack_from(body)
            return Block(inputs, time, np.frombuffer(body, "<u2", offset=_BLOCK.size).reshape(-1, inputs.bit_count()))
        if body[0] == Kind.EDGES:
            return Edges(HEADER.unpack_from(body)[1], tuple(np.frombuffer(body, "<u4", offset=HEADER.size).tolist()))
        if body[0] != Kind.STATUS:
            return None
        if body[1] != VERSION:
            raise OtherVersion(body[1])
        session, number, time, armed, trips, cause, inputs, slot, id, state, ending, given = _STATUS.unpack(body)[2:]
        progress = Progress(id, State(state), Cause(ending), given)
        return Status(session, number, time, armed, trips, Cause(cause), inputs, slot, progress)
    except (struct.error, ValueError, IndexError):
        return None
