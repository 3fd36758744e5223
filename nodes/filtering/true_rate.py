"""The rate that a signal's sample times show, which may be off its declared one for good."""

from pulsegate.pipeline.streams import Signal

_SPAN = 2.0  # s that each measurement takes
_WORTH_FOLLOWING = 0.001
_FURTHEST = 0.15  # from the declared rate: more is a clock being corrected


class TrueRate:
    def __init__(self, declared: float) -> None:
        self._declared = self.rate = declared
        self._start = 0.0
        self._count = 0

    def changed_by(self, signal: Signal) -> bool:
        """Whether `rate` has changed with this chunk."""
        if signal.after_gap or not self._count:
            self._start, self._count = signal.times.item(0), 0
        self._count += len(signal.times)
        span = signal.times.item(-1) - self._start
        if span < _SPAN:
            return False
        measured, self._count = (self._count - 1) / span, 0
        if abs(measured / self.rate - 1) < _WORTH_FOLLOWING or abs(measured / self._declared - 1) > _FURTHEST:
            return False
        self.rate = measured
        return True
