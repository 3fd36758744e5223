"""Finds artifacts with no help, and tells them from heartbeats, spikes and bursts of muscle."""

from collections import deque
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pulsegate.nodes.filtering.artifact import kernel
from pulsegate.nodes.filtering.artifact.canceller import BLANK_TAIL, WATCH_TAIL, Canceller
from pulsegate.nodes.filtering.artifact.tape import Tape
from pulsegate.nodes.filtering.artifact.template import GOOD_FIT, ONE_KICK, Fit, Head, Template
from pulsegate.pipeline.streams import Array

_QUIET = 0.003  # s without an edge end an artifact
_LONGEST_BURST = 0.05  # s: edges that go on for longer are the signal's, or the comb's to remove
_RISE = 0.0005  # s: no heart or muscle swings all the way so fast
_FASTEST_HEART = 0.06  # s between beats
_TRUST = 5.0  # s for which an artifact vouches for others like it
_STANDS_OUT = 30.0
_TEMPLATES = 4


def _bends(samples: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.abs(np.diff(samples, 2, axis=0)), posinf=0)


class Edge(NamedTuple):
    at: int
    channel: int
    bend: float  # the largest second difference
    size: float  # from lowest to highest

    def is_like(self, other: "Edge") -> bool:
        return 0.3 * other.bend < self.bend < 4 * other.bend and 0.3 * other.size < self.size < 4 * other.size


class Clock:
    """Follows the onsets of a steady train."""

    def __init__(self) -> None:
        self.expected = self._last = self._period = 0.0
        self._ticks = 0

    @property
    def due(self) -> int | None:
        """Where the next artifact's template starts, once the train has shown itself steady."""
        return round(self.expected) if self._ticks >= 3 else None

    def tick(self, onset: float) -> None:
        error = onset - self.expected
        if abs(error) < 0.5:
            self._ticks += 1
            self._period += max(1 / (self._ticks + 1), 0.05) * error
            self._last = self.expected + max(2 / (self._ticks + 1), 0.3) * error
        else:
            self._ticks, self._period, self._last = 0, onset - self._last, onset
        self.expected = self._last + self._period


class FindingCanceller(Canceller):
    def __init__(self, tape: Tape, window: float | None, memory: int, blank: bool) -> None:
        super().__init__(tape, window, memory, blank)
        self._templates: list[Template] = []  # the latest used first
        self._pace = min(1 / (0.01 * tape.rate), 0.02)
        self._quiet = max(2, min(round(_QUIET * tape.rate), (tape.hold - self.margin) // 2))

    def begin(self, bend: Array) -> None:
        super().begin(bend)
        self._scale = bend
        self._edges: deque[Edge] = deque(maxlen=24)
        self._trusted: Edge | None = None
        self._clock = Clock()
        self._script = self._follow()
        self._needed = 0

    def decide(self) -> None:
        while self._needed <= self.tape.end:
            self._needed = next(self._script)

    def _follow(self) -> Iterator[int]:
        """Yields how many samples it needs before it can go on."""
        tape, cursor, deaf_until = self.tape, 2, 0
        while True:
            # A steady train is met where it is due, so that a heartbeat just ahead of a pulse can't hide it.
            due = self._clock.due
            stop = max(cursor, tape.end if due is None else min(tape.end, due - tape.hold // 2))
            base = tape.base
            cursor = base + kernel.find_edge(
                tape.data, self._scale, cursor - base, stop - base, deaf_until - base, self._pace
            )
            if due is not None and cursor >= due - tape.hold // 2:
                yield due + tape.hold
                if due >= tape.finished and (template := self._subtract_due(due)):
                    cursor = max(cursor, due + template.extent - self.margin)
                    self._renew_trust(due)
                else:
                    self._clock = Clock()
                    cursor = max(cursor, tape.finished + 1)
            elif cursor >= tape.end:
                yield cursor + 1
            else:
                cursor, deaf_until = yield from self._examine(cursor)

    def _examine(self, cursor: int) -> Generator[int, None, tuple[int, int]]:
        """Returns where the search for edges goes on, and up to where it only measures the signal."""
        tape, at, due = self.tape, cursor, self._clock.due
        while True:  # a larger edge further on is the one that counts
            start = max(at - self.margin, tape.finished)
            if due is not None and at >= due - tape.hold // 2:
                return cursor, at + 1
            yield start + tape.hold
            seen = tape.data[tape.rows(at - 2, start + tape.hold)]
            channel, first, last, bend, step, size = kernel.measure_edge(seen, self._scale)
            if not first:
                break
            at += first
        tape.finish(start)
        edge, trusted = Edge(at, channel, bend, size), self._trusted
        alike = trusted is not None and edge.is_like(trusted)
        vouched = trusted is not None and alike and at - trusted.at < _TRUST * tape.rate
        # Only an edge that is an artifact in its own right sets the standard, or that could creep towards heartbeats.
        if evident := self._is_artifact(edge, start, step, ends=at + last + 2 < start + tape.hold):
            self._trusted = edge
        artifact = evident or vouched
        if artifact:
            self.take_over(start)
        if artifact or alike:
            tape.forget_artifacts(start, channel, size)
        if (artifact or alike) and (template := self._subtract_known(start, strictly=not artifact)):
            self._renew_trust(at)
            return start + max(template.extent - self.margin, at - start + 1), 0
        if not artifact:
            self._edges.append(edge)
            return cursor, start + tape.hold
        self._renew_trust(at)
        return (yield from self._bridge_unknown(edge, start)), 0

    def _renew_trust(self, at: int) -> None:
        self._trusted = self._trusted and self._trusted._replace(at=at)

    def _is_artifact(self, edge: Edge, start: int, step: float, ends: bool) -> bool:
        tape, trusted = self.tape, self._trusted
        fast = step * tape.rate * _RISE > edge.size > 0
        if trusted and edge.at - trusted.at < _LONGEST_BURST * tape.rate:
            if edge.size > 3 * trusted.size and edge.bend > 3 * trusted.bend:
                return True
            if edge.bend < (0.05 if fast else 0.3) * trusted.bend:
                return False  # the ringing of the last one
        stands_out = edge.bend / self._scale.item(edge.channel)
        sharp = stands_out > _STANDS_OUT
        if fast:
            before = tape.out[tape.rows(max(0, start - tape.hold), start), edge.channel]
            swing = before.max() - before.min() if len(before) > 8 else np.inf
            # Activity that sets in and goes on is more likely a nerve's, so it must stand out further.
            if (sharp and ends) or (swing > 0 and (stands_out > 4 * _STANDS_OUT or edge.size > 10 * swing)):
                return True
        elif sharp and ends and edge.bend > edge.size > 4 * tape.state[edge.channel, kernel.PEAK] > 1e-50:
            return True
        largest = edge.size > tape.state[edge.channel, kernel.PEAK]
        return bool(largest) and self._keeps_time(edge, 2.0 if fast else _FASTEST_HEART)

    def _keeps_time(self, edge: Edge, longest: float) -> bool:
        """Whether it is the fifth of its kind at even intervals, with no other of that size between them."""
        alike = [other.at for other in self._edges if other.channel == edge.channel and other.is_like(edge)][-4:]
        if len(alike) < 4:
            return False
        intervals = np.diff([*alike, edge.at])
        shortest, most = int(intervals.min()), int(intervals.max())
        return most - shortest <= 2 and 1.5 * self.tape.hold < most < longest * self.tape.rate

    def _subtract_due(self, start: int) -> Template | None:
        tape, template = self.tape, self._templates[0]
        tape.finish(start)
        head = Head(tape.data[tape.rows(start, start + tape.hold)], tape.state)
        fit = template.fit(head, ONE_KICK, self._clock.expected - start, template.gain, sure=True)
        if not (fit.clear and template.suits(fit) and fit.gain / template.gain > 0.3):
            return None
        self.take_over(start)
        self._apply(template, start, fit)
        return template

    def _subtract_known(self, start: int, strictly: bool) -> Template | None:
        """`strictly` is for an edge that only its shape shows to be an artifact."""
        tape = self.tape
        head = Head(tape.data[tape.rows(start, start + tape.hold)], tape.state)
        best: tuple[Fit, Template] | None = None
        for template in self._templates:
            fit = template.fit(head, ONE_KICK, 0.0, template.gain, min(3, self.margin))
            doubtful = strictly and (fit.misfit > GOOD_FIT or not head.large)
            if fit.clear and template.suits(fit) and abs(fit.offset) < self.margin + 0.5 and not doubtful:
                if best is None or fit.misfit < min(0.5 * best[0].misfit, best[0].misfit):
                    best = fit, template
                if fit.misfit < GOOD_FIT:
                    break
        if best is None:
            return None
        self.take_over(start)
        self._apply(best[1], start, best[0])
        return best[1]

    def _apply(self, template: Template, start: int, fit: Fit) -> None:
        tape = self.tape
        self.subtract(template, start, ONE_KICK, fit)
        if fit.misfit > GOOD_FIT or template.seen < 2 * template.extent:  # it may reach where the template is flat
            rows = tape.rows(start, start + min(template.extent + tape.hold // 2, template.length))
            np.maximum(tape.marks[rows], kernel.WATCHED, out=tape.marks[rows])
        template.note(fit)
        template.gain += (0.3 if fit.surprise else 1.0) * (fit.gain - template.gain)
        if template is not self._templates[0]:
            self._clock = Clock()
            self._templates.remove(template)
            self._templates.insert(0, template)
        self._clock.tick(start + fit.offset)
        self.plan_lesson(template, start, tape.state.copy(), ONE_KICK, fit)

    def _bridge_unknown(self, edge: Edge, start: int) -> Generator[int, None, int]:
        """Follows the artifact to its last edge, which it returns, and starts a template from it."""
        tape, rate, state = self.tape, self.tape.rate, self.tape.state.copy()
        limit = start + self.margin + self.length
        mark, tail = (kernel.BRIDGED, BLANK_TAIL) if self.blank else (kernel.WATCHED, WATCH_TAIL)
        if not (self.blank or self._templates):
            tail = self.length / rate
        least = max(0.03 * edge.bend, kernel.EDGE * self._scale[edge.channel])
        first = max(start, edge.at - 1 - self.margin // 3) if self.blank else start
        last, seen = edge.at, start + tape.hold
        self.counts["bridged"] += 1
        self._clock = Clock()
        while True:
            bends = _bends(tape.data[tape.rows(last - 1, seen), edge.channel])
            for later in (last + 1 + np.flatnonzero(bends > least)).tolist():
                if later - last <= self._quiet:
                    last = later
            stop = limit if self.blank and self.window else min(last + 1 + round(tail * rate), limit)
            self.mark(max(first, tape.finished), max(stop, tape.finished), mark)
            if seen - last > self._quiet:
                break
            if last - start > _LONGEST_BURST * rate:
                recent = _bends(tape.data[tape.rows(seen - tape.hold, seen)]).mean(axis=0)
                self._scale, self._trusted = np.maximum(self._scale, recent), None
                return last + 1
            seen += self._quiet
            yield seen
            tape.finish(seen - tape.hold)
        if not self.blank:
            template = Template(len(state), last + 2 + self.margin - start, self.margin + self.length, self.memory)
            if len(self._templates) >= _TEMPLATES:
                self._templates.remove(min(reversed(self._templates), key=lambda other: other.count > 8))
            self._templates.append(template)
            self.plan_lesson(template, start, state, ONE_KICK, Fit(0.0, 1.0, 0.0, True))
        return last + 2
