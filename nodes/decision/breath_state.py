"""Where the breath is, as far as the `breaths` events tell."""

from typing import Literal

from pulsegate.pipeline.streams import Event

Phase = Literal["inspiration", "expiration"]

_OVERDUE = 3.0  # expected lengths after which a phase is no longer believed


class BreathState:
    def __init__(self) -> None:
        self.phase = "lost"
        self.onset = 0.0
        self._lengths: dict[str, float | None] = {}

    def update(self, breath: Event) -> None:
        self.phase, self.onset = breath["phase"], breath.time
        self._lengths[self.phase] = breath.data.get("expected")

    @property
    def expected_end(self) -> float | None:
        length = self._lengths.get(self.phase)
        return self.onset + length if length else None

    @property
    def cycle(self) -> float | None:
        inward, outward = self._lengths.get("inspiration"), self._lengths.get("expiration")
        return inward + outward if inward and outward else None

    def turns(self, time: float) -> float | None:
        """The phase at this time in turns from the start of inspiration, if the breath goes on as it has."""
        if (
            not self.cycle
            or self.phase not in ("inspiration", "expiration")
            or time - self.onset > _OVERDUE * self.cycle
        ):
            return None
        before = (self._lengths["inspiration"] or 0.0) if self.phase == "expiration" else 0.0
        return (before + time - self.onset) / self.cycle
