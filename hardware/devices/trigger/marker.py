"""An LSL marker stream in the place of a trigger's cable."""

from dataclasses import dataclass

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.links.link import Link, Listener


@dataclass(frozen=True)
class MarkerWire:
    def check(self, port: str) -> None:
        if not (port.startswith("lsl:") and port[4:].strip() and port.isprintable()):
            raise DeviceError("a marker needs 'lsl:' and the name of its stream, as in lsl:triggers")

    def link(self, port: str, bench: Bench | None) -> Link:
        return MarkerLink(port)


class MarkerLink(Link):
    def __init__(self, port: str) -> None:
        self.name = port

    def open(self, listener: Listener) -> None:
        from pulsegate.pipeline.lsl.marker import MarkerOutlet

        self._outlet = MarkerOutlet(self.name[4:].strip())

    def write(self, data: bytes, channel: str = "") -> None:
        if not self._outlet.is_heard:
            raise DeviceError(f"no program listens to {self.name}. Connect the stimulator's, and arm again")
        self._outlet.push(data.decode())

    def close(self) -> None:
        del self._outlet
