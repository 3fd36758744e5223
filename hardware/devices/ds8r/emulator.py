"""A DS8R behind Digitimer's library, which reaches it only every 100 ms and answers from a copy in between."""

import math
from collections.abc import Callable

from pulsegate.hardware.devices.ds8r import codec
from pulsegate.hardware.devices.ds8r.codec import Counters, Panel, State
from pulsegate.hardware.devices.ds8r.wire import PACE_SECONDS
from pulsegate.hardware.kit.emulator import Emulator, Sent, Slow

_VISIT_SECONDS = 0.1
_COMPLIANCE_VOLTS = 400.0
_SHORTEST_INTERVAL = 0.001


class Ds8rEmulator(Emulator):
    def __init__(self, off: int = codec.OFF) -> None:
        """`off` is the value that disables it. One published client writes 2, and another 0."""
        self.panel = Panel(codec.ON, codec.MONOPHASIC, codec.POSITIVE, 500, 1000)  # as its last user left it
        self.counters, self.flags, self.ohms = Counters(17, 0, 0), 0, 1000.0
        self.edges: Callable[[float, float], list[float]] = lambda after, until: []  # on its trigger input
        self._off, self._requests = off, Slow(PACE_SECONDS)
        self._copy, self._unsent = self._state(), b""
        self._visited = self._seen = self._last_pulse = -math.inf

    def receive(self, data: bytes, channel: str, now: float) -> None:
        self._requests.put(data, now)

    def advance(self, now: float) -> Sent:
        for time, request in self._requests.due(now):
            yield "", self.update(request, time)
        self._run_to(now)

    def update(self, request: bytes, now: float) -> bytes:
        self._run_to(now)
        if request != codec.READ:
            self._unsent = request
        return self._copy.packed()

    def fire(self, now: float) -> None:
        pulses, out_of_compliance, too_fast = self.counters
        if self.panel.enable != codec.ON:
            return
        if now - self._last_pulse < _SHORTEST_INTERVAL - 1e-5:
            self.counters = Counters(pulses, out_of_compliance, too_fast + 1)
            return
        asked, most = self.panel.demand * codec.DEMAND_STEP, _COMPLIANCE_VOLTS / self.ohms
        self.output.play(now, [0.0], min(asked, most))
        self.counters, self._last_pulse = Counters(pulses + 1, out_of_compliance + (asked > most), too_fast), now

    def _state(self) -> State:
        return State(348, 0, self.panel, self.counters, self.flags)

    def _run_to(self, now: float) -> None:
        for edge in self.edges(self._seen, now):
            self.fire(edge)
            self._seen = edge
        if now >= self._visited + _VISIT_SECONDS:
            if self._unsent:
                control = codec.SETTINGS.unpack(self._unsent)[0]
                enable = {codec.ON: codec.ON, self._off: codec.OFF}.get(control & 3, self.panel.enable)
                self.panel, self._unsent = Panel.unpacked(self._unsent)._replace(enable=enable), b""
                if control & codec.TRIGGER_BIT:
                    self.fire(now)
            self._visited, self._copy = now, self._state()
