"""What a row of late deliveries means.

A stall catches up. After a loss the deliveries stay equally late, and at a slower rate they fall ever further behind.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from pulsegate.pipeline.timing.delivery import Habits
from pulsegate.pipeline.timing.floor import Line
from pulsegate.pipeline.timing.stamps import Piece

STEADY_SECONDS = 0.5, 1.5  # deliveries must stay equally late for as long as they are late, within these bounds
SUSPECT, LIKELY, CERTAIN = math.log(100), math.log(1e5), math.log(1e7)  # the odds against chance
_FALLING_BEHIND = 5  # so many stretches, each later than the last, are a slower rate and not a few losses


@dataclass(frozen=True)
class Verdict:
    """On the first `pieces`, which were `deliveries` deliveries and at least `lateness` late."""

    kind: Literal["step", "chance", "slower rate"]
    pieces: int
    deliveries: int = 0
    lateness: float = 0.0


def explain(
    pieces: list[Piece], lateness: list[float], habits: Habits, noise: float, spread: float, patient: bool
) -> Verdict | None:
    """None if it is too soon to tell. `noise` is what jitter explains, and `spread` how well the floor is known."""
    ends = [at for at in range(len(pieces)) if at + 1 == len(pieces) or not pieces[at + 1].same_delivery]
    late, newest = [lateness[at] for at in ends], pieces[-1]
    least = min(late)
    needed = min(max(least, STEADY_SECONDS[0]), STEADY_SECONDS[1])
    older = sum(min(newest.arrived - pieces[at].arrived, newest.end - pieces[at].end) >= needed for at in ends)
    if not older or len(late) < 3:
        return None
    levels = _least_of_each(late[min(older - 1, len(late) - 3) :], 3)
    if max(levels) - min(levels) > noise:
        if len(late) < _FALLING_BEHIND:
            return None
        rises = [b - a for a, b in pairwise(_least_of_each(late, _FALLING_BEHIND))]
        return Verdict("slower rate", len(pieces)) if min(rises) > max(rises) / 4 else None
    alike = [at for at in ends if lateness[at] < least + 1.5 * noise]
    if len(alike) * habits.rarity(least - 2 * spread) >= LIKELY:
        return Verdict("step", alike[-1] + 1, len(alike), least)
    return None if patient and min(levels) < least + 1.5 * noise else Verdict("chance", alike[-1] + 1)


def _least_of_each(values: list[float], parts: int) -> list[float]:
    return [float(part.min()) for part in np.array_split(values, parts)]


def whole_packets(lateness: float, deliveries: int, packet: float, line: Line, spread: float) -> int:
    """How many packets of this length were lost, if only one number fits the lateness. Else zero."""
    packet *= 1 + line.drift
    slack = 4 * spread + line.jitter / 4 + 0.0005
    fewest = math.ceil((lateness - slack - 5 * line.jitter / deliveries) / packet)
    return max(fewest, 0) if fewest == math.floor((lateness + slack) / packet) else 0
