"""The Arduino's real image under simavr, as an emulator, and a model of the USB link that leads to it."""

import ctypes
import heapq
import math
import random
import shutil
import subprocess
import tempfile
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np

from pulsegate.hardware.devices.arduino import build, codec
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.direct import DirectHarness
from pulsegate.hardware.kit.emulator import Emulator, Sent
from pulsegate.hardware.links.link import Link
from pulsegate.hardware.stimulus import Stimulus

HZ = 16_000_000
BOOTLOADERS = Path("/usr/share/arduino/hardware/arduino/avr/bootloaders")
NEEDS = "apt install gcc gcc-avr avr-libc libsimavr-dev arduino-core-avr"
_SENT, _TRIGGER, _LAMP, _TIMER = range(4)
_BYTE_SECONDS = 10 / codec.BAUD
_LONGEST_RUN = HZ  # cycles, so that their events fit the queue


def available() -> bool:
    return bool(shutil.which("avr-gcc") and Path("/usr/include/simavr").exists() and BOOTLOADERS.exists())


@cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_suffix(".c"), Path(folder, "uno.so")
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", source, "-o", built, "-lsimavr", "-lm"], check=True)
        library = ctypes.CDLL(str(built))
    library.uno_open.restype, library.uno_longest_deaf.restype = ctypes.c_void_p, ctypes.c_uint64
    return library


@cache
def shipped_image() -> str:
    return build.image(".hex").decode()


def _load(flash: bytearray, intel_hex: str) -> int:
    """Returns the lowest address."""
    records = [record for line in intel_hex.split() if (record := bytes.fromhex(line[1:]))[3] == 0]
    addresses = [int.from_bytes(record[1:3]) for record in records]
    # Debian's build of Optiboot runs over its version number and the end of flash. Its jumps are all relative.
    shift = 512 * (max(addresses) >= len(flash))
    for address, record in reversed(list(zip(addresses, records, strict=True))):
        flash[address - shift : address - shift + record[0]] = record[4:-1]
    return min(addresses) - shift


class SimulatedUno(Emulator):
    """Its resonator is fast by `drift`, and by `warming` more once it is warm, which takes about a minute."""

    def __init__(
        self, plays: Stimulus, image: str = "", bootloader: str = "", drift: float = 0.0, warming: float = 0.0
    ) -> None:
        self.plays, self._drift, self._warming = plays, drift, warming
        self.edges: list[tuple[int, int]] = []  # of the trigger pin: cycle and level
        self.lamp: list[int] = []
        self.timer_started = 0  # the cycle of the first write to Timer 1, which is tick zero if there is no bootloader
        flash = bytearray(b"\xff" * 32768)
        _load(flash, image or shipped_image())
        start = _load(flash, (BOOTLOADERS / bootloader).read_text()) if bootloader else 0
        self._uno = ctypes.c_void_p(_library().uno_open(bytes(flash), len(flash), start))
        self._cycle, self._sent = 0, list[tuple[float, int]]()
        self.call("answer_triggers", 1)

    def call(self, name: str, *arguments: object) -> int:
        return int(getattr(_library(), f"uno_{name}")(self._uno, *arguments))

    def set_button(self, is_open: bool, now: float) -> None:
        self._run(now)
        self.call("set_button", is_open)

    def cycle_at(self, time: float) -> float:
        return HZ * (time * (1 + self._drift + self._warming) + self._warming * 60 * math.expm1(-time / 60))

    def time_of(self, cycle: int) -> float:
        time = cycle / HZ
        for _ in range(4):
            time += (cycle - self.cycle_at(time)) / HZ
        return time

    def receive(self, data: bytes, channel: str, now: float) -> None:
        self._run(now)
        self.call("receive", data, len(data))

    def advance(self, now: float) -> Sent:
        if data := bytes(byte for _, byte in self.sent_by(now)):
            yield "", data

    def sent_by(self, now: float) -> list[tuple[float, int]]:
        """Each byte, with the cycle at which it began to leave."""
        self._run(now)
        sent, self._sent = self._sent, []
        return sent

    def _run(self, now: float) -> None:
        pointer = ctypes.POINTER(ctypes.c_uint64)()
        while self._cycle < (end := round(self.cycle_at(now))):
            self._cycle = min(end, self._cycle + _LONGEST_RUN)
            if (events := self.call("run", ctypes.c_uint64(self._cycle), ctypes.byref(pointer))) < 0:
                raise RuntimeError("the simulated processor has crashed")
            for cycle, kind, value in np.reshape(pointer[: 3 * events], (-1, 3)).tolist():
                if kind == _SENT:
                    self._sent.append((cycle, value))
                elif kind == _LAMP:
                    self.lamp.append(value)
                elif kind == _TIMER:
                    self.timer_started = self.timer_started or cycle
                else:
                    self.edges.append((cycle, value))
                    if value:
                        self.output.play(self.time_of(cycle), self.plays.pulses.onsets, self.plays.amplitude)


class UsbHarness(DirectHarness):
    """Bytes cross in USB's 1 ms frames, and each transfer waits a random time for the host's scheduler.

    The adapter keeps what the board sends until its timer runs out, which on an Uno is every 4.096 ms.
    """

    emulator: SimulatedUno

    def __init__(self, uno: SimulatedUno, flush: float = 0.004096, scheduler: float = 0.0003, seed: int = 0) -> None:
        super().__init__(uno)
        self._flush, self._scheduler, self._random = flush, scheduler, random.Random(seed)
        self._crossing: list[tuple[float, int, bool, bytes]] = []  # due, order, to the board, data
        self._order, self._last = count(), {True: 0.0, False: 0.0}
        self._flushes, self._held = 0, list[tuple[float, int]]()

    def link(self, port: str, bench: Bench | None) -> Link:
        link = super().link(port, bench)
        link.byte_time = _BYTE_SECONDS
        link.write = lambda data, channel="": self._cross(self.now, True, data)  # type: ignore[method-assign]
        return link

    def _cross(self, time: float, to_board: bool, data: bytes) -> None:
        waited = self._random.expovariate(1 / self._scheduler) + (self._random.random() < 0.002) * 0.008
        due = math.ceil((time + waited) * 1000) / 1000 if to_board else math.ceil(time * 1000) / 1000 + waited
        self._last[to_board] = due = max(due, self._last[to_board])
        heapq.heappush(self._crossing, (due, next(self._order), to_board, data))

    def advance(self, until: float) -> None:
        while True:
            flush_at = (self._flushes + 1) * self._flush
            self.now = min(flush_at, self._crossing[0][0] if self._crossing else math.inf, until)
            if self.now == flush_at:
                self._flushes += 1
                self._held += self.emulator.sent_by(flush_at)
                whole = self.emulator.cycle_at(flush_at - _BYTE_SECONDS)
                if data := bytes(byte for cycle, byte in self._held if cycle <= whole):
                    self._cross(flush_at, False, data)
                    del self._held[: len(data)]
            elif self._crossing and self.now == self._crossing[0][0]:
                _, _, to_board, data = heapq.heappop(self._crossing)
                if to_board:
                    self.emulator.receive(data, "", self.now)
                elif self.listener:
                    self.listener.on_data(data, self.now, "")
            else:
                return
