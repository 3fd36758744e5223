"""Tells pulses from dicrotic waves and noise, and finds which way up the signal is.

A network is shown each upstroke. It says whether the signal is an upright PPG, an inverted one or noise, whether this
upstroke is a pulse, and with hindsight whether each of the last few was.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pulsegate.nodes.detection.pulse.features import Describer, Upstroke
from pulsegate.nodes.detection.recurrent import Network, logistic, softmax
from pulsegate.nodes.species import Physiology

WEIGHTS = Path(__file__).with_name("weights.json")
HINDSIGHT = 6  # upstrokes

# Probabilities.
SURE, LIKELY = 0.9, 0.45  # that an upstroke is a pulse: to aim by it, and to count it
NOISE_TO_START, NOISE_TO_AIM, NOISE_TO_STOP = 0.02, 0.05, 0.8
# A runner's steps can pass for pulses, but seldom for long without doubtful upstrokes among them.
HESITATION_TO_AIM, HESITATION_MEMORY = 0.025, 30

# A sure pulse counts 1 for each tenfold by which noise is less likely than NOISE_TO_START.
CLEAR_TO_START, CLEAR_TO_RESUME = 12.0, 2.5
MEMORY = 15.0  # s, in a human, after the last pulse, in which less evidence will do
SYSTOLE, DICROTIC = 0.42, 0.6  # this soon after a pulse (s, in a human at rest), a wave under this share is its echo
LOOK_BACK = 30.0  # s, in a human: when a signal proves to be a PPG, its pulses of this long are reported late
# The lean is a running sum of log odds that the signal is upright.
LEAN_MEMORY = 20.0  # s, in a human
LEAN_TO_INVERT, LEAN_TO_SWITCH = 8.0, 60.0
CLEAR_TO_SETTLE = 14.0  # after this, a signal that leans neither way is taken as it is


@dataclass
class Candidate:
    stroke: Upstroke
    chance: float  # of being a pulse
    noise: float  # the chance that the signal was noise then


@dataclass(frozen=True)
class Verdict:
    pulse: Upstroke
    known: float
    late: bool
    inverted: bool


class View:
    """The network's reading of the signal one way up."""

    def __init__(self, body: Physiology) -> None:
        self._describer = Describer(body.time_scale)
        self._network = Network(WEIGHTS)
        self.candidates: deque[Candidate] = deque(maxlen=200)
        self.clear = 0.0  # the evidence of pulses since the signal last looked like noise
        self.noise = 1.0
        self.upside_down = False
        self.hesitation = 0.0  # the running chance of misjudging an upstroke

    def consider(self, stroke: Upstroke) -> float | None:
        """Returns the log odds that this is the right way up, or None if the upstroke is not worth a look."""
        if self.candidates and stroke.unbroken_since > self.candidates[-1].stroke.known:
            self._describer.reset()
            self._network.reset()
            self.candidates.clear()
            self.clear = 0.0
        if (features := self._describer.describe(stroke)) is None:
            return None
        outputs = self._network.step(features)
        _, inverted, self.noise = softmax(outputs[:3])
        self.upside_down = inverted > SURE
        self.candidates.append(Candidate(stroke, 0.0, self.noise))
        for candidate, logit in zip(reversed(self.candidates), outputs[3:], strict=False):
            candidate.chance = logistic(logit)
        chance = self.candidates[-1].chance
        if self.noise < NOISE_TO_AIM and not self.upside_down:
            self.hesitation += (min(chance, 1 - chance) - self.hesitation) / HESITATION_MEMORY
        if self.noise > NOISE_TO_START:
            self.clear = 0.0
        else:
            self.clear += chance**4 * math.log10(NOISE_TO_START / max(self.noise, 1e-5))
        return (1 - self.noise) * min(max(outputs[0] - outputs[1], -5.0), 5.0)


class Judge:
    def __init__(self, body: Physiology, invert: bool | None) -> None:
        self._body = body
        self.inverted = invert  # None until it is found
        self.ways = (False, True) if invert is None else (invert,)
        self._views = {way: View(body) for way in self.ways}
        self._following = False
        self._lean = self._leant_at = 0.0
        self._last_foot, self._last_height, self._systole = -math.inf, 0.0, 0.0

    def consider(self, stroke: Upstroke, inverted: bool) -> Iterator[Verdict]:
        """The pulses that this upstroke proves, oldest first. `inverted` if it is one of the negated signal."""
        view = self._views[inverted]
        if (odds := view.consider(stroke)) is None:
            return
        if len(self._views) > 1:
            self._weigh_polarity(-odds if inverted else odds, stroke.known)
        if inverted != self.inverted:
            return
        resumes = stroke.foot - self._last_foot < MEMORY * self._body.time_scale
        if view.noise > NOISE_TO_STOP or len(view.candidates) == 1:
            self._following = False
        elif view.clear >= (CLEAR_TO_RESUME if resumes else CLEAR_TO_START):
            self._following = True
        if self._following:
            yield from self._report(view, inverted)

    def _weigh_polarity(self, odds: float, time: float) -> None:
        fading = math.exp(-abs(time - self._leant_at) / (LEAN_MEMORY * self._body.time_scale))
        self._lean, self._leant_at = fading * self._lean + odds, time
        inverted = self._lean < -LEAN_TO_INVERT
        if self.inverted is None:
            needed = CLEAR_TO_START if abs(self._lean) > 3 * LEAN_TO_INVERT else CLEAR_TO_SETTLE
            if self._views[inverted].clear >= needed:
                self.inverted = inverted
        elif inverted != self.inverted and abs(self._lean) > LEAN_TO_SWITCH:
            self.inverted, self._following = inverted, False

    def _report(self, view: View, inverted: bool) -> Iterator[Verdict]:
        newest = view.candidates[-1]
        known, sure = newest.stroke.known, newest.chance > SURE
        turning = self._lean * (1 if inverted else -1) > 3 * LEAN_TO_INVERT
        doubtful = turning or view.noise > NOISE_TO_AIM or view.hesitation > HESITATION_TO_AIM or view.upside_down
        # Beats go out in order. So a doubtful one waits for hindsight only until a sure one follows it.
        waiting = list(view.candidates)[: None if sure else -HINDSIGHT]
        start = len(waiting)
        while start and waiting[start - 1].stroke.foot > max(
            self._last_foot, known - LOOK_BACK * self._body.time_scale
        ):
            start -= 1
        likely = [each for each in waiting[start:] if each.chance > LIKELY and each.noise < NOISE_TO_STOP]
        for candidate, following in zip(likely, [*likely[1:], newest], strict=False):
            stroke = candidate.stroke
            since = stroke.foot - self._last_foot
            # The network takes a dicrotic wave that stands alone for a pulse, so this is not left to it.
            echo = since < self._systole and stroke.height < DICROTIC * self._last_height
            if since > self._body.longest_interval:  # the pulse that it would echo went unseen
                soon = following.stroke.foot - stroke.foot < self._body.resting_interval
                echo = soon and stroke.height < DICROTIC * following.stroke.height
            if since > 0.9 * self._body.shortest_interval and not echo:
                self._last_foot, self._last_height = stroke.foot, stroke.height
                cycle = since if since <= self._body.longest_interval else self._body.resting_interval
                self._systole = SYSTOLE * self._body.time_scale * math.sqrt(cycle / self._body.resting_interval)
                yield Verdict(stroke, known, candidate is not newest or doubtful, inverted)
