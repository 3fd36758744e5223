"""Keeps one channel's recent samples, and the faults that the kernel finds in them."""

import math
from collections import deque
from dataclasses import dataclass

from pulsegate.nodes.detection.quality.history import KEPT, History
from pulsegate.nodes.species import Physiology
from pulsegate.pipeline.streams import Signal


@dataclass
class Fault:
    reason: str
    start: float
    end: float = math.inf


class Watch:
    """One channel's recent samples and faults."""

    def __init__(self, rate: float, channel: int, physiology: Physiology) -> None:
        from pulsegate.nodes.detection.quality import kernel as quality_kernel

        self.history = History(rate, channel)
        self.faults: deque[Fault] = deque()
        self._kernel, self._state = quality_kernel, quality_kernel.new_state(rate, physiology)
        quality_kernel.next_change(self._state, self.history.values, 0, 0)

    def add(self, signal: Signal) -> list[Fault]:
        """Returns the faults that begin in this chunk."""
        history, begun = self.history, []
        history.add(signal)
        if signal.after_gap:
            resumed = signal.times.item(0)
            self._end_fault(resumed)
            begun.append(Fault("no signal", resumed, resumed))
            self._state["seen"] = self._state["fault"] = 0
        index = history.count - len(signal.times) - 1
        self.faults.extend(begun)
        while (index := self._kernel.next_change(self._state, history.values, index + 1, history.count)) >= 0:
            time = history.times.item(index)
            self._end_fault(time)
            if reason := self._kernel.REASONS[self._state["fault"][0]]:
                begun.append(Fault(reason, time))
                self.faults.append(begun[-1])
        while begun and self.faults[0].end < signal.times[0] - KEPT:
            self.faults.popleft()
        return begun

    def _end_fault(self, time: float) -> None:
        if self.faults:
            self.faults[-1].end = min(self.faults[-1].end, time)

    def fault_between(self, start: float, end: float) -> str:
        """Interference is left out: a beat that is found in spite of it is judged on its shape."""
        reasons = (fault.reason for fault in self.faults if fault.start <= end and fault.end > start)
        return next((reason for reason in reasons if reason != "interference"), "")
