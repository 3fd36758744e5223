"""The virtual board: the firmware and its chip models, built for this computer and run as a process."""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from pulsegate.hardware.board import build
from pulsegate.hardware.board.protocol import BAUD
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.link import TICK_SECONDS, Link, Listener
from pulsegate.hardware.links.serial_link import SerialLink

_STEP_SECONDS = 0.001


class VirtualBoard:
    """With `fd`, it runs in real time behind that descriptor. Without, its time passes only when ordered to.

    It ends when its standard input closes, and so never outlives this process.
    """

    def __init__(self, fd: int | None = None, drift: float = 0.0, program: Path | None = None) -> None:
        arguments = [] if fd is None else [str(fd), str(drift * 1e6)]
        self.process = subprocess.Popen(
            [program or build.virtual_board(), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=() if fd is None else (fd,),
            text=True,
        )
        self.time = 0.0  # its own, when it last answered

    def order(self, order: str) -> list[list[str]]:
        """The words of each line that it printed meanwhile."""
        assert self.process.stdin and self.process.stdout
        lines: list[list[str]] = []
        with suppress(OSError):
            print(order, file=self.process.stdin, flush=True)
            for line in self.process.stdout:
                words = line.split()
                if words[0] == "unknown":
                    raise ValueError(f"the virtual board knows no order {order!r}")
                if words[0] == "ok":
                    self.time = int(words[1]) / 1e9
                    return lines
                lines.append(words)
        raise DeviceError(f"the virtual board has ended, with status {self.process.wait()}")

    def turn(self, **knobs: float) -> list[list[str]]:
        """Change its world. firmware/ports/host/world.h lists the knobs."""
        return [line for name, value in knobs.items() for line in self.order(f"set {name} {float(value)!r}")]

    def close(self) -> None:
        with self.process, suppress(OSError):
            self.process.communicate()


class VirtualLink(SerialLink):
    """Starts a virtual board behind a pseudo-terminal, and opens that as any other serial port."""

    board: VirtualBoard

    def __init__(self, drift: float = 20e-6) -> None:
        super().__init__("virtual", BAUD)
        self._drift = drift

    def open(self, listener: Listener) -> None:
        program = build.virtual_board()
        from pulsegate.hardware.links.pty import open_raw

        board_end, host_end = open_raw()
        try:
            self.board = VirtualBoard(board_end, self._drift, program)
            self.path = os.ttyname(host_end)
            super().open(listener)
        finally:
            os.close(board_end)
            os.close(host_end)

    def _connect(self) -> None:
        if self.board.process.poll() is not None:  # its terminal's name may by now be somebody else's
            raise OSError("the virtual board has ended")
        super()._connect()

    def close(self) -> None:
        super().close()
        self.board.close()

    def turn(self, **knobs: float) -> None:
        self.board.turn(**knobs)


class PacedLink(Link):
    """Steps a virtual board along with this computer's clock, and needs no pseudo-terminal."""

    name, capacity, latency = "virtual", BAUD / 10, 0.002
    byte_time = 1 / capacity

    def open(self, listener: Listener) -> None:
        self._board, self._began = VirtualBoard(), self.now()
        self._ordering, self._closing = threading.Lock(), threading.Event()
        self._frames: list[bytes] = []
        self._stepper = threading.Thread(target=self._step, args=(listener,), name="virtual board", daemon=True)
        self._stepper.start()

    def write(self, data: bytes, channel: str = "") -> None:
        with suppress(DeviceError):  # the stepper finds out too, and reports it
            self._order(f"send {data.hex()}")

    def turn(self, **knobs: float) -> None:
        self._order(*(f"set {name} {float(value)!r}" for name, value in knobs.items()))

    def close(self) -> None:
        self._closing.set()
        self._stepper.join()
        self._board.close()

    def _order(self, *orders: str) -> None:
        """The board first catches up, so that it sees a silent host as it would in real time."""
        with self._ordering:
            for order in (f"run {round((self.now() - self._began) * 1e9)}", *orders):
                self._frames += [bytes.fromhex(words[2]) for words in self._board.order(order) if words[0] == "frame"]

    def _step(self, listener: Listener) -> None:
        try:
            while not self._closing.wait(_STEP_SECONDS):
                self._order()
                with self._ordering:
                    frames, self._frames = self._frames, []
                if frames:
                    listener.on_data(b"".join(frames), self.now(), "")
                listener.on_tick()
        except DeviceError as error:
            listener.on_down(str(error))
            while not self._closing.wait(TICK_SECONDS):
                listener.on_tick()


def virtual_link() -> VirtualLink | PacedLink:
    """Windows has no pseudo-terminals, and those of macOS refuse the board's baud rate."""
    return VirtualLink() if sys.platform == "linux" else PacedLink()
