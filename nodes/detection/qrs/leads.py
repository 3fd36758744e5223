"""Chooses which of several leads the beats are taken from. Each lead has a detector of its own."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from pulsegate.nodes.species import Physiology
from pulsegate.pipeline.channels import Choice, guess_type, pick_channel, pick_channels
from pulsegate.pipeline.streams import Channel

SAME_BEAT = 0.1  # seconds, in a human: how far apart two leads may show one beat
TO_PROVE = 4  # beats in a row that a lead must share with the one in use, before it may take over
PROBATION = 10  # until so many beats are sent, the lead in use is merely the first that found any
CLEARER = 1.5  # how much clearer a lead must be to take over from one that is listed before it
AS_CLEAR = 0.9  # the same, from one that is listed after it
LEAST_CLARITY = 20.0  # to take over from a silent lead: full trust at 3.3 times the background, or the like


def pick_leads(channels: Sequence[Channel], wanted: Choice) -> list[int]:
    """With nothing wanted, every ECG lead. Beats name their lead, so of several with one label the first is taken."""
    if wanted is None:
        leads = [index for index, channel in enumerate(channels) if channel.type.lower() == "ecg"]
    else:
        leads = pick_channels(channels, wanted)
    by_label: dict[str, int] = {}
    for lead in leads or [pick_channel(channels, None, "ECG")]:
        by_label.setdefault(channels[lead].label, lead)
    return list(by_label.values())


def leads_for_beats(channels: Sequence[Channel], wanted: Choice, version: int) -> list[int]:
    """Unless leads are named, a graph of version 1 times from the first alone, and one of version 2 adds those
    that are labelled as leads. The type is not enough: a trigger channel gets it from a stream of type ECG."""
    first, *others = pick_leads(channels, wanted)
    if wanted is None:
        others = [lead for lead in others if version >= 2 and guess_type(channels[lead].label) == "ECG"]
    return [first, *others]


class Found(NamedTuple):
    """A row of the kernel's outbox."""

    time: float
    known: float
    late: float
    interval: float
    clarity: float
    lessons: float


@dataclass
class Lead:
    beats: deque[Found] = field(default_factory=lambda: deque(maxlen=TO_PROVE + 1))
    clarity: float = 0.0
    proven_at: float = math.nan  # its `lessons` when it last agreed. Learning a heart anew voids the proof
    lag: float = 0.0  # of its R peaks, behind those of the lead in use

    @property
    def proven(self) -> bool:
        return bool(self.beats) and self.beats[-1].lessons == self.proven_at


class Leads:
    """When the heart stops, one lead may go on finding P waves or artifacts. So a lead takes over only with the
    beats that it has been seen to share with the lead in use."""

    def __init__(self, count: int, physiology: Physiology) -> None:
        self._leads = [Lead() for _ in range(count)]
        self._same, self._apart = SAME_BEAT * physiology.time_scale, 0.8 * physiology.shortest_interval
        self.in_use: int | None = None
        self._sent_to, self._sent = -math.inf, 0

    def lags(self) -> dict[int, float]:
        """Of the other leads that agree with the one in use."""
        return {index: lead.lag for index, lead in enumerate(self._leads) if lead.proven and index != self.in_use}

    def add(self, index: int, beat: Found) -> Iterator[Found]:
        """Takes each lead's beats in the order in which they were known, and yields those to send."""
        lead = self._leads[index]
        lead.beats.append(beat)
        lead.clarity += (0.2 if beat.clarity > lead.clarity else 0.4) * (beat.clarity - lead.clarity)
        if self.in_use is None:
            self.in_use = index
        if index == self.in_use:
            lead.proven_at = beat.lessons
            for other in self._leads:
                if other is not lead:
                    self._compare(other, lead)
        else:
            self._compare(lead, self._leads[self.in_use])
            if not self._takes_over(index, self.in_use, beat):
                return
            self.in_use, lag, lead.proven_at = index, lead.lag, beat.lessons
            for other in self._leads:
                other.lag -= lag
            for missed in list(lead.beats)[:-1]:
                if missed.time > self._sent_to + self._apart:
                    self._sent_to = missed.time
                    yield missed._replace(known=beat.known, late=1.0)
        if beat.time > self._sent_to + self._apart / 2:
            self._sent_to, self._sent = beat.time, self._sent + 1
            yield beat

    def _compare(self, lead: Lead, used: Lead) -> None:
        if min(len(lead.beats), len(used.beats)) < TO_PROVE:
            return
        lags = [lead.beats[-back].time - used.beats[-back].time for back in range(1, TO_PROVE + 1)]
        if max(map(abs, lags)) < self._same:
            lead.proven_at, lead.lag = lead.beats[-1].lessons, median(lags)

    def _takes_over(self, index: int, in_use: int, beat: Found) -> bool:
        lead, used = self._leads[index], self._leads[in_use]
        proven = lead.proven or (self._sent < PROBATION and len(lead.beats) > TO_PROVE)
        if not proven or beat.late or beat.clarity < LEAST_CLARITY:
            return False
        if lead.beats[-2].time > self._sent_to + self._apart:  # the lead in use has missed a beat
            return True
        return lead.proven and lead.clarity > (CLEARER if index > in_use else AS_CLEAR) * used.clarity
