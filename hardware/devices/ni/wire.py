"""Finds the card that a `port` names: NI's, or the emulator."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from pulsegate.hardware.devices.ni.card import Card, DaqmxCard
from pulsegate.hardware.devices.ni.emulator import NiEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.library import LibraryLink, Session
from pulsegate.hardware.links.link import Link


def open_card(port: str, server: str | None, bench: Bench | None) -> Card:
    if not bench:
        return DaqmxCard(port, server)
    assert isinstance(bench.emulator, NiEmulator)
    bench.emulator.now, bench.emulator.turn = bench.now, bench.turn
    return bench.emulator


@dataclass(frozen=True)
class NiWire:
    pattern: str
    example: str
    server: str | None
    # A stimulator calls the card itself, since a thread in between would add to each onset's jitter.
    session: Callable[[Card], Session] | None = None

    def check(self, port: str) -> None:
        if not re.fullmatch(self.pattern, port):
            raise DeviceError(f"write it as NI MAX names it, as in {self.example}, or 'virtual'")

    def link(self, port: str, bench: Bench | None) -> Link:
        session = self.session
        return LibraryLink(port, lambda: session(open_card(port, self.server, bench)) if session else Session())
