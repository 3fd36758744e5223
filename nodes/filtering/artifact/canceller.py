"""Cancels artifacts one by one: what is common to all onsets, and what is done with those that are told."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pulsegate.nodes.filtering.artifact import kernel
from pulsegate.nodes.filtering.artifact.onsets import SLACK, Onset, Onsets
from pulsegate.nodes.filtering.artifact.tape import Tape
from pulsegate.nodes.filtering.artifact.template import GOOD_FIT, ONE_KICK, Fit, Head, Template
from pulsegate.pipeline.streams import Array

LONGEST = 0.1  # s: the default window
BLANK_TAIL = 0.002  # s: blanked after a pulse, by default
WATCH_TAIL = 0.02  # s: after an artifact that has no template, for its tail to die down
_MOST_KINDS = 32


class Lesson(NamedTuple):
    """An artifact to learn from once all of it has come."""

    template: Template
    start: int
    state: Array
    kicks: Array
    fit: Fit


class Canceller(ABC):
    def __init__(self, tape: Tape, window: float | None, memory: int, blank: bool) -> None:
        self.tape, self.memory, self.blank = tape, memory, blank
        self.window = None if window is None else max(1, round(window * tape.rate))
        self.length = self.window or round(LONGEST * tape.rate)
        self.margin = max(1, min(12, tape.hold // 3))  # a front end rings ahead of an edge, too
        self.counts = Counter(subtracted=0, bridged=0)
        self._lesson: Lesson | None = None
        self._written = 0
        self._last: Lesson | None = None

    @abstractmethod
    def decide(self) -> None:
        """Take every decision that the samples so far allow."""

    def begin(self, bend: Array) -> None:
        """At the start and after a gap. `bend` is the usual size of second differences."""
        self._lesson, self._last, self._written = None, None, 0

    def advance(self) -> None:
        tape = self.tape
        if not tape.primed:
            if tape.end < tape.hold:
                return
            self.begin(tape.prime())
        self.decide()
        tape.finish(tape.end - tape.hold)

    def make_room(self) -> None:
        if self._lesson and self._lesson.start + self._lesson.template.length <= self.tape.finished:
            self.learn_until(self.tape.finished)
        self.tape.slide()

    def take_over(self, start: int) -> None:
        """From `start` on, samples belong to a new artifact. The one before is complete, and is learnt."""
        tape = self.tape
        self.learn_until(start)
        if self._written > start:
            rows = tape.rows(start, self._written)
            tape.estimate[rows] = tape.marks[rows] = 0

    def learn_until(self, stop: int) -> None:
        if lesson := self._lesson:
            self._lesson = None
            rows = self.tape.rows(lesson.start, min(stop, lesson.start + lesson.template.length))
            epoch, expected = self.tape.data[rows], self.tape.estimate[rows]
            lesson.template.learn(epoch, expected, lesson.state, lesson.kicks, lesson.fit)

    def plan_lesson(self, template: Template, start: int, state: Array, kicks: Array, fit: Fit) -> None:
        last, end = self._last, start - self.tape.hold
        if last and last.template is template and 2 * template.extent < end - last.start < template.reach:
            # In a steady train nothing tells the template's mean from the signal's, so its end is drawn to zero.
            spread, tail = np.sqrt(state[:, kernel.VARIANCE]), self.tape.estimate[end - self.tape.base]
            state[:, kernel.LEVEL] += np.minimum(np.maximum(tail, -spread), spread)
        self._lesson = self._last = Lesson(template, start, state, kicks, fit)

    def subtract(self, template: Template, start: int, kicks: Array, fit: Fit, most: float = math.inf) -> None:
        tape = self.tape
        length = int(min(template.reach + max(fit.offset, 0), template.length, most))
        estimate = tape.estimate[tape.rows(start, start + length)]
        template.render(kicks, fit.offset, fit.gain, estimate)
        if fit.misfit > GOOD_FIT:  # what stands out of the signal now is more likely the template's error
            np.minimum(
                tape.state[:, kernel.CAP], 4 * np.sqrt(tape.state[:, kernel.VARIANCE]), out=tape.state[:, kernel.CAP]
            )
        near = min(length, template.extent + int(kicks.item(-2)) + 2 * self.margin)
        marks = tape.marks[tape.rows(start, start + near)]
        kernel.mark_template(estimate, template.doubt, template.fine, fit.offset, tape.state, marks)
        self._written = start + length
        self.counts["subtracted"] += 1

    def mark(self, start: int, stop: int, mark: int) -> None:
        self.tape.marks[self.tape.rows(start, stop)] = mark
        self._written = max(self._written, stop)


class ToldCanceller(Canceller):
    """Takes its onsets from a stimulator or from markers."""

    def __init__(self, tape: Tape, window: float | None, memory: int, blank: bool) -> None:
        super().__init__(tape, window, memory, blank)
        self.onsets = Onsets()
        self._templates: dict[Hashable, Template] = {}

    def decide(self) -> None:
        tape = self.tape
        while onset := self.onsets.first:
            template = self._templates.get(onset.kind)
            if template and onset.leads:  # the drift of the last train's clock is over
                template.lag, template.unsettled = 0.0, True
            lead = self.margin + min(round(onset.slack * tape.rate), tape.hold // 5)
            origin = onset.time + ((template.lag if template else 0.0) - lead) / tape.rate
            if origin > tape.times.item(tape.end - tape.base - 1):
                return
            start = tape.finished + int(tape.times[tape.rows(tape.finished, tape.end)].searchsorted(origin))
            if start + tape.hold > tape.end:
                return
            self.onsets.pop()
            offset = (origin - tape.times.item(start - tape.base)) * tape.rate
            if onset.size and offset > -lead - self._span(onset):
                tape.finish(start)
                self.take_over(start)
                self._treat(onset, template, start, offset, lead)
            if offset < -lead and start:
                self.counts["late"] += 1

    def _span(self, onset: Onset) -> int:
        return self.length if onset.span is None else math.ceil(onset.span * self.tape.rate)

    def _treat(self, onset: Onset, template: Template | None, start: int, offset: float, lead: int) -> None:
        tape, rate, span = self.tape, self.tape.rate, self._span(onset)
        if self.blank:
            length = self.window or math.ceil(((onset.span or 0.0) + BLANK_TAIL) * rate) + 1
            at = start + lead + math.floor(offset)
            self.mark(max(start, at - self.margin // 3), max(start, at + min(length, self.length) + 1), kernel.BRIDGED)
            self.counts["bridged"] += 1
            return
        room = onset.room * rate
        head = Head(tape.data[tape.rows(start, start + int(min(tape.hold, 2 * lead + span, room + 1)))], tape.state)
        kicks = ONE_KICK if onset.edges is None else onset.edges * (rate, 1.0)
        if template is None or template.misses >= 3:
            template = self._new_template(onset, lead, span)
        expected = onset.size * template.gain
        fit = template.fit(head, kicks, offset, expected, sure=True)
        if head.large and template.reach and (fit.misfit > GOOD_FIT or not fit.clear):
            search = max(2, round(min(2 * onset.slack, SLACK) * rate))
            wider = template.fit(head, kicks, offset, expected, search)
            fit = wider if wider.clear and wider.misfit < 0.5 * fit.misfit else fit
        strange = head.large and not template.suits(fit)
        template.misses = template.misses + 1 if strange and template.count else 0
        if strange:
            known = min(span, template.reach) if onset.span is None else span
            watch = known + round(WATCH_TAIL * rate) if template.count else self.length
            self.mark(start, start + lead + min(watch, self.length), kernel.WATCHED)
            self.counts["bridged"] += 1
        elif template.reach:
            self.subtract(template, start, kicks, fit, room + lead + 2)
            tail = round(WATCH_TAIL * rate)
            if head.large and template.seen < min(room, template.extent + lead, template.length, tail):
                # The last of a fast train has a tail that the next pulse always hid.
                watch = min(template.seen + tail, template.length)
                self.mark(start + min(template.reach, watch), start + watch, kernel.WATCHED)
        if fit.clear and not strange:
            follow = 1.0 if template.unsettled and fit.offset != offset else 0.3
            template.note(fit)
            template.gain += 0.3 * (fit.gain / onset.size - template.gain)
            template.lag = min(max(template.lag + follow * (fit.offset - offset), -2 * SLACK * rate), 2 * SLACK * rate)
        # An artifact that was told of too late has lost its start, and with it its baseline.
        if fit.gain and offset > -lead / 2 - 1 and not (strange and template.count):
            self.plan_lesson(template, start, tape.state.copy(), kicks, fit)

    def _new_template(self, onset: Onset, lead: int, span: int) -> Template:
        channels, length = len(self.tape.state), lead + self.length
        if onset.edges is None:
            template = Template(channels, 2 * lead + span, length, self.memory)
        else:
            length = min(length, lead + span + round(WATCH_TAIL * self.tape.rate))
            template = Template(channels, 2 * lead, length, self.memory, spread=span)
        self._templates.pop(onset.kind, None)
        if len(self._templates) >= _MOST_KINDS:
            del self._templates[min(self._templates, key=lambda kind: self._templates[kind].count)]
        self._templates[onset.kind] = template
        return template
