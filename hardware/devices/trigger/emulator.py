"""The trigger input of a commercial stimulator."""

from collections import deque

from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.hardware.stimulus import Stimulus


class TriggerEmulator(Emulator):
    def __init__(self, plays: Stimulus | None = None, latches: bool = False) -> None:
        """`plays` is what is set on its panel. A box that `latches` keeps each byte on its pins, until the next."""
        self._plays, self._latches = plays, latches
        self.pins = 0
        self.triggers: deque[int | str] = deque(maxlen=10_000)  # a byte, or the line that was released
        self.lines = {"dtr": True, "rts": True}

    def receive(self, data: bytes, channel: str, now: float) -> None:
        for byte in data:
            rises, self.pins = byte & ~self.pins, byte
            if rises or not self._latches:
                self._trigger(byte, now)

    def set_lines(self, dtr: bool | None, rts: bool | None, now: float) -> None:
        for line, asserted in (("dtr", dtr), ("rts", rts)):
            if asserted is not None:
                if self.lines[line] and not asserted:
                    self._trigger(line, now)
                self.lines[line] = asserted

    def _trigger(self, by: int | str, now: float) -> None:
        self.triggers.append(by)
        if self._plays:
            self.output.play(now, self._plays.pulses.onsets, self._plays.amplitude)
