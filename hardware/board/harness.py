"""The virtual board for `check_device`. Its pulses are read from the edges that the firmware really made."""

from pulsegate.hardware.board.connection import Connection
from pulsegate.hardware.board.stepped import SteppedLink
from pulsegate.hardware.harness import Harness, Pulse
from pulsegate.hardware.links.shared import Shared

_WITHIN_A_PULSE = 0.0005  # the output rests for longer between two pulses of a checked train


class BoardHarness(Harness):
    def __init__(self) -> None:
        self._link = SteppedLink()
        self._board = Connection(self._link)
        self._board.open()
        self.connections = Shared(lambda port: self._board)
        self.connections.acquire("virtual")  # so that the board runs on after its device is closed
        self.now = self._link.now()

    def advance(self, until: float) -> None:
        self._link.run(until - self._link.now())
        self.now = self._link.now()

    def pulses(self) -> list[Pulse]:
        pulses: list[Pulse] = []
        rests_since: float | None = float("-inf")
        for _, nanoseconds, _, electrode, level in (words for words in self._link.trace if words[0] == "edge"):
            if electrode == "0":
                time = self._link.host_time(int(nanoseconds) / 1e9)
                if rests_since is not None and time - rests_since > _WITHIN_A_PULSE:
                    pulses.append(Pulse(time, abs(float(level))))
                rests_since = None if float(level) else time
        return pulses

    def set_cable(self, plugged: bool) -> None:
        self._link.to_board = self._link.to_host = bytes if plugged else lambda data: b""

    def close(self) -> None:
        self._board.close()
