"""The trigger input of a commercial stimulator."""

from collections import deque

from pulsegate.hardware.devices.emulator import Emulator


class TriggerEmulator(Emulator):
    def __init__(self) -> None:
        self.triggers: deque[int | str] = deque(maxlen=10_000)  # a byte, or the line that was released
        self.lines = {"dtr": True, "rts": True}

    def receive(self, data: bytes, channel: str, now: float) -> None:
        self.triggers.extend(data)

    def set_lines(self, dtr: bool | None, rts: bool | None, now: float) -> None:
        for line, asserted in (("dtr", dtr), ("rts", rts)):
            if asserted is not None:
                self.triggers.extend([line] * (self.lines[line] and not asserted))
                self.lines[line] = asserted
