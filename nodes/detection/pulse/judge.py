"""Tells pulses from dicrotic waves and noise.

Nothing counts until several upstrokes in a row look alike. From then on, one that looks like them is a beat at once,
and an odd one is a late beat if a good one follows it.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from pulsegate.nodes.species import Physiology
from pulsegate.pipeline.streams import Array

SHAPE_POINTS = 40
SHAPE_STEP = 0.02  # s, in a human
NEAR = slice(-18, None)  # the part of the shape that doesn't depend on when the beat before came
WHOLE = slice(None)
SHORTEST_RISE = 0.045  # s, in a human, at the steepest slope: anything quicker is a spike
SYSTOLE = 0.48  # s, in a human at rest: the dicrotic wave starts within this time of the foot


@dataclass(frozen=True)
class Evidence:
    """What a run of upstrokes must show to be taken for pulses."""

    count: int
    part: slice
    likeness: float  # least correlation with their mean
    skewness: float  # least, of the slope: a pulse rises faster than it falls, and noise does both alike
    interval_ratio: float  # greatest
    familiar: bool = False  # whether they must also be like the pulses that were followed before


EVIDENCE = (
    Evidence(3, WHOLE, 0.985, 0.9, 1.2),
    Evidence(3, WHOLE, 0.95, 0.5, 1.2, familiar=True),
    Evidence(5, WHOLE, 0.95, 0.4, 1.35),
    Evidence(8, WHOLE, 0.98, -0.1, 1.15),  # a pulse filtered or damped to nearly a sine
    Evidence(8, NEAR, 0.93, 0.5, 3.0),  # an irregular rhythm
)
PEER_SLOPE = 0.55  # upstrokes this steep against each other may be of one kind
GOOD_LIKENESS = 0.85
LIKENESS_AFTER_DOUBT = 0.92
ROUGHEST = 0.4  # against the height: more is the flicker of a converter's last bit
MOST_DOUBTS = 2
LEARNING = 0.2


@dataclass(frozen=True, slots=True, eq=False)
class Upstroke:
    known: float
    foot: float
    peak: float
    unbroken_since: float
    slope: float  # the steepest
    height: float
    roughness: float  # of the raw signal
    slopes: Array  # its shape: the slope at even steps, up to just after the steepest point


def _standard(slopes: Array) -> Array:
    centred = slopes - slopes.sum() / len(slopes)
    result: Array = centred / (math.sqrt(centred @ centred) or 1.0)
    return result


class Judge:
    def __init__(self, body: Physiology) -> None:
        self._body = body
        self._recent: deque[Upstroke] = deque(maxlen=200)
        self._doubts: list[Upstroke] = []
        self._following = False
        self._last_foot = -math.inf
        self._intervals: deque[float] = deque(maxlen=5)
        self._template = np.zeros(SHAPE_POINTS)
        self._slope = self._roughness = 0.0

    def consider(self, stroke: Upstroke) -> list[Upstroke]:
        """The pulses that this upstroke proves, oldest first. It is the last of them, if there are any."""
        if stroke.height < SHORTEST_RISE * self._body.time_scale * stroke.slope or stroke.foot >= stroke.peak:
            return []
        self._recent.append(stroke)
        if stroke.foot - self._last_foot > 1.5 * self._body.longest_interval:
            self._following = False
        pulses = self._follow(stroke) if self._following else []
        overdue = not self._following or stroke.foot - self._last_foot > 1.5 * median(self._intervals)
        if not pulses and overdue:
            pulses = self._acquire(stroke)
        if pulses:
            self._last_foot = stroke.foot
            self._doubts = []
        return pulses

    def _follow(self, stroke: Upstroke) -> list[Upstroke]:
        previous = self._doubts[-1].foot if self._doubts else self._last_foot
        since, usual = stroke.foot - previous, median(self._intervals)
        systole = SYSTOLE * math.sqrt(self._body.time_scale * usual / 0.85)
        needed = 0.65 if since < systole else 0.2 if since > 0.8 * usual else 0.3
        steepness = stroke.slope / self._slope
        if steepness < needed or stroke.foot - self._last_foot < 0.9 * self._body.shortest_interval:
            return []
        likeness = self._likeness(stroke)
        rough = stroke.roughness > max(4 * self._roughness, 0.1 * stroke.height)
        expected = since > 0.75 * usual and not self._doubts
        if rough or not 0.35 < steepness < 2.5 or likeness < (GOOD_LIKENESS if expected else LIKENESS_AFTER_DOUBT):
            self._doubts.append(stroke)
            self._following = len(self._doubts) <= MOST_DOUBTS and not rough
            return []
        pulses = [*self._plausible_doubts(stroke, usual), stroke]
        if (interval := stroke.foot - (pulses[-2].foot if pulses[1:] else self._last_foot)) < 2.5 * usual:
            self._intervals.append(interval)
        self._template += LEARNING * (_standard(stroke.slopes) - self._template)
        self._slope += LEARNING * (stroke.slope - self._slope)
        self._roughness += LEARNING * (stroke.roughness - self._roughness)
        return pulses

    def _plausible_doubts(self, stroke: Upstroke, usual: float) -> list[Upstroke]:
        """An odd upstroke was a beat if there is room for one between the good beats around it."""
        feet = [self._last_foot, *(doubt.foot for doubt in self._doubts), stroke.foot]
        roomy = feet[-1] - feet[0] > (len(self._doubts) + 0.35) * usual
        spaced = all(later - earlier > self._body.shortest_interval for earlier, later in pairwise(feet))
        return self._doubts if roomy and spaced else []

    def _acquire(self, stroke: Upstroke) -> list[Upstroke]:
        run = self._run_of_peers(stroke)
        pulses = next(
            (run[-e.count :] for e in EVIDENCE if len(run) >= e.count and self._meets(e, run[-e.count :])), []
        )
        if not pulses:
            return []
        self._following = True
        self._intervals = deque((later.foot - earlier.foot for earlier, later in pairwise(pulses)), maxlen=5)
        self._template = np.mean([_standard(pulse.slopes) for pulse in pulses], axis=0)
        self._slope = median(pulse.slope for pulse in pulses)
        self._roughness = median(pulse.roughness for pulse in pulses)
        for earlier in reversed(run[: -len(pulses)]):
            if self._likeness(earlier) < LIKENESS_AFTER_DOUBT:
                break
            pulses.insert(0, earlier)
        return [pulse for pulse in pulses if pulse.foot - self._last_foot > 0.9 * self._body.shortest_interval]

    def _run_of_peers(self, stroke: Upstroke) -> list[Upstroke]:
        """The upstrokes of its size that lead up to this one at a pace that a heart could keep."""
        run = [stroke]
        for earlier in reversed(self._recent):
            if earlier is stroke or earlier.slope < PEER_SLOPE * stroke.slope:
                continue
            interval = run[0].foot - earlier.foot
            if (
                len(run) == EVIDENCE[-1].count
                or earlier.slope * PEER_SLOPE > stroke.slope
                or not 0.9 * self._body.shortest_interval <= interval <= 1.1 * self._body.longest_interval
            ):
                break
            run.insert(0, earlier)
        return run

    def _meets(self, evidence: Evidence, pulses: list[Upstroke]) -> bool:
        intervals = [later.foot - earlier.foot for earlier, later in pairwise(pulses)]
        if max(intervals) > evidence.interval_ratio * min(intervals):
            return False
        if any(pulse.roughness > ROUGHEST * pulse.height for pulse in pulses):
            return False
        if evidence.familiar and not (
            self._intervals
            and abs(median(intervals) / median(self._intervals) - 1) < 0.25
            and all(self._likeness(pulse) >= evidence.likeness for pulse in pulses)
        ):
            return False
        shapes = np.array([_standard(pulse.slopes[evidence.part]) for pulse in pulses])
        mean = _standard(shapes.sum(axis=0))
        skewness = np.sum(mean**3) * math.sqrt(len(mean))
        return bool(np.min(shapes @ mean) >= evidence.likeness and skewness >= evidence.skewness)

    def _likeness(self, stroke: Upstroke) -> float:
        return float(_standard(stroke.slopes[NEAR]) @ _standard(self._template[NEAR]))
