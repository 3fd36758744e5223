"""Gives the verdicts on one channel's beats, and holds after trouble until good beats have returned."""

import math
from dataclasses import dataclass

from pulsegate.nodes.detection.quality.rhythm import PREMATURE, Timing
from pulsegate.nodes.detection.quality.template import Template
from pulsegate.nodes.detection.quality.watch import Watch
from pulsegate.pipeline.streams import Array

PPG_POINTS = 24
TO_RECOVER = 3  # matching beats in a row that end a hold; the last of them is good


@dataclass(frozen=True)
class Kind:
    core: int
    most_noise: float
    misfits_allowed: int  # in a row, without a hold: as many as one ectopic beat causes


KINDS = {"ecg": Kind(14, 0.11, 1), "ppg": Kind(PPG_POINTS, 0.2, 2)}


class Judge:
    def __init__(self, watch: Watch, kind: str, least_correlation: float) -> None:
        self._watch, self._is_ecg = watch, kind == "ecg"
        self._allowed = KINDS[kind].misfits_allowed
        self.template = Template(KINDS[kind].core, least_correlation, KINDS[kind].most_noise)
        self._judged_to = -math.inf
        self._misfits = self._owed = 0

    def interrupt(self) -> None:
        """The beats were lost for a while."""
        self._owed = TO_RECOVER

    def verdict(
        self, centres: Array, width: float, end: float, timing: Timing, teaches: bool
    ) -> tuple[str, float | None]:
        """What is wrong with a beat ("" if nothing), and its correlation."""
        start = centres.item(0) - width / 2
        fault = self._watch.fault_between(start, end)
        if self._watch.fault_between(self._judged_to, start):
            self.interrupt()
        self._judged_to = end
        values = None if fault else self._watch.history.means(centres, width)
        if values is None:
            self.interrupt()
            return fault or "no signal", None

        # Movement can mimic a QRS but seldom keeps time. In bigeminy, early beats must not become the template.
        early, strict = timing.early, self._is_ecg and not timing.on_time
        reason, correlation = self.template.judge(values, teaches=teaches and not early, strict=strict)
        if reason == "learning":
            self._owed = 0
        elif reason:
            # Nor does movement repeat itself. An early beat that does is the heart's, and says nothing of the sensor.
            if self._is_ecg and early and not self._misfits and self.template.recurs(values):
                reason = PREMATURE
            self._misfits += 1
            if (self._owed and reason != PREMATURE) or self._misfits > self._allowed:
                self.interrupt()
        else:
            self._misfits, self._owed = 0, max(0, self._owed - 1)
            reason = "recovering" if self._owed else ""
        return reason, correlation
