"""The virtual board: the firmware and its chip models, built for this computer and run as a process."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

from pulsegate.hardware.board import build
from pulsegate.hardware.board.protocol import BAUD
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.link import Listener
from pulsegate.hardware.links.serial_link import SerialLink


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
        with suppress(BrokenPipeError):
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
        with self.process, suppress(BrokenPipeError):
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
