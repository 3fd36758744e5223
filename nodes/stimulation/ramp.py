"""Eases in a live change that more than doubles the charge of a train."""

import math
from collections.abc import Callable
from dataclasses import replace

from pulsegate.hardware.stimulus import Stimulus
from pulsegate.hardware.train import Train
from pulsegate.nodes.stimulation.requests import Request

MOST_STEP = 2.0 * (1 + 1e-9)
GROWTH = 1.5  # from one train of a ramp to the next
_FROM_NOTHING = 1 / 16  # the first train's share, after trains with no charge at all


def size_of(stimulus: Stimulus) -> float:
    """A train's charge; of a random one, the most that any seed gives."""
    if stimulus.period_range or stimulus.width_range:
        widest = replace(stimulus, pulse_width=stimulus.widest, width_range=None, period_range=None)
        return widest.charge(int(stimulus.most_pulses))
    return stimulus.charge()


class Ramp:
    """It climbs only with trains that were delivered, so that it can't run out while the stimulator is held."""

    def __init__(self) -> None:
        self.usual: float | None = None  # the size that the subject has had, or the operator has agreed to
        self._last = 0.0
        self._planned = math.inf
        self._largest = 0.0  # that was delivered since the last change

    def expect(self, size: float | None, confirmed: bool) -> None:
        """`size` is that of the largest train that the graph now plans. None if a node does not say."""
        if confirmed:
            self.usual = size
        else:
            sizes = (self.usual, self._last if size is None else size)
            self.usual = min(known for known in sizes if known is not None)
            if size and size > MOST_STEP * self._planned and self._largest:  # a controller may be far below its ceiling
                self.usual = min(self.usual, self._largest)
        if size != self._planned:
            self._planned, self._largest = math.inf if size is None else size, 0.0

    def count(self, asked: Stimulus, share: float) -> None:
        """This share of a train was delivered."""
        self._last = min(size_of(asked) * min(share, 1), self._planned)  # it may date from before a change
        self._largest = max(self._largest, self._last)
        if self.usual is not None:
            self.usual = max(self.usual, self._last)

    def eased(self, request: Request, objection: Callable[[Stimulus], str | None]) -> Request | None:
        """The request, made weaker if need be; or shorter, if the device can't do that. None if it can do neither."""
        size = size_of(request.stimulus)
        if self.usual is None or size <= MOST_STEP * self.usual:
            return request
        share, stimulus = GROWTH * self.usual / size or _FROM_NOTHING, request.stimulus
        asked = Train.model_validate(request.written)
        weaker = asked.changed(amplitude=f"{stimulus.amplitude * share:.9g} {stimulus.unit}")
        shorter = asked.changed(pulses=math.ceil(len(stimulus.pulses.onsets) * share))
        for train in (weaker, shorter):
            within = size_of(train.stimulus) <= MOST_STEP * (self.usual or size * share)
            if within and not objection(train.stimulus):
                notes = request.notes | {"ramp": round(size_of(train.stimulus) / size, 4)}
                return replace(request, stimulus=train.stimulus, written=train.written, notes=notes)
        return None
