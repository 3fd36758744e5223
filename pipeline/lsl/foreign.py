"""Finds and reads another program's stream, and finds it again."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.lsl.news import IDENTITY, Absent, Arrival, Description, News, text_of
from pulsegate.pipeline.lsl.outlet import BUFFER_SECONDS
from pulsegate.pipeline.lsl.puller import Puller
from pulsegate.pipeline.streams import Array

_RIVALS_SECONDS = 0.4  # how long to listen for a second match
_ANSWER_SECONDS = 5.0
_SILENT_SECONDS = 0.2  # how soon a waiting reader notices that it should stop, or look for a successor
_QUIET_SECONDS = 1.0  # a stream that sends nothing for longer is looked up again
_SEARCH_SECONDS = 0.08  # a stream that returns loses what it sends before it is found
_PROBE_SECONDS = 1.0
_CLOSING_SECONDS = 0.02
_LONGEST_CHUNK_SECONDS = 1.0
_IRREGULAR_RATE = 100  # what liblsl takes a stream with no rate to send, when it sizes a buffer
_SAME_MACHINE_SECONDS = 0.002


def xpath_text(text: str) -> str:
    """XPath 1.0 has no escapes, so a quote has to be joined in from a string of the other kind."""
    if "'" not in text:
        return f"'{text}'"
    return "concat('" + "', \"'\", '".join(text.split("'")) + "')"


def _listing(streams: list[pylsl.StreamInfo]) -> str:
    line = "name '{}', type '{}', source_id '{}' on {}"
    return "; ".join(sorted(line.format(*(text_of(stream, key) for key in IDENTITY)) for stream in streams))


def _how_to_choose(streams: list[pylsl.StreamInfo]) -> str:
    if keys := [key for key in IDENTITY if len({text_of(stream, key) for stream in streams}) > 1]:
        return f"Add {' or '.join(keys)} to say which"
    return "Nothing tells them apart. Close all but one of their programs, or give each stream a name of its own there"


class ForeignStream:
    """Describes the one stream that has these properties, without subscribing to it yet."""

    def __init__(self, properties: Mapping[str, str], own_run: str, timeout: float, rate: float | None = None) -> None:
        """`rate` is what it really sends, if that is known."""
        self._wanted = " and ".join(f"{key} '{value}'" for key, value in properties.items())
        tests = [f"{key}={xpath_text(value)}" for key, value in properties.items()]
        self._query = " and ".join([*tests, f"not(contains(source_id, '@{own_run}'))"])
        self._rate, self._closed = rate, threading.Event()
        self._refused: set[str] = set()  # by uid
        self._lookout: pylsl.ContinuousResolver | None = None
        if not self._find(timeout):
            others = [s for s in pylsl.resolve_streams(_RIVALS_SECONDS) if f"@{own_run}" not in text_of(s, "source_id")]
            seen = f"These are there: {_listing(others)}" if others else "No other stream is there"
            raise UserError(
                f"no LSL stream with {self._wanted} appeared within {timeout:g} s. {seen}."
                " Start its program; if that is on another machine, write 'network: lab' in the graph"
            )

    def _find(self, timeout: float) -> bool:
        if not (first := pylsl.resolve_bypred(self._query, timeout=timeout)):
            return False
        found = pylsl.resolve_bypred(self._query, minimum=2, timeout=_RIVALS_SECONDS) or first
        if len(found) > 1:
            raise UserError(f"several LSL streams have {self._wanted}: {_listing(found)}. {_how_to_choose(found)}")
        with suppress(LostError, LslTimeoutError):  # it went away again
            self._found, self._inlet = found[0], self._new_inlet(found[0])
            self.description = Description.of(self._inlet.info(_ANSWER_SECONDS))
            self._correction = self._inlet.time_correction(_ANSWER_SECONDS)  # the first takes over half a second
            return True
        return False

    def _new_inlet(self, found: pylsl.StreamInfo) -> pylsl.StreamInlet:
        shortfall = (self._rate or 0) / (found.nominal_srate() or _IRREGULAR_RATE)
        return pylsl.StreamInlet(found, round(BUFFER_SECONDS * max(shortfall, 1)), recover=False, as_numpy=True)

    def measure_rate(self, seconds: float) -> float | None:
        """Subscribes for a moment. None if too little came to tell."""
        arrivals: list[tuple[float, int]] = []
        with suppress(LostError, LslTimeoutError):
            self._inlet.open_stream(_ANSWER_SECONDS)
            pull, end = self._puller(), pylsl.local_clock() + seconds
            while pylsl.local_clock() < end:
                if pulled := pull():
                    arrivals.append((pylsl.local_clock(), len(pulled[1])))
        self._inlet.close_stream()
        later = [count for at, count in arrivals if at > arrivals[0][0] + 0.005]
        return sum(later) / (arrivals[-1][0] - arrivals[0][0]) if sum(later) >= 10 else None

    def read(self, tell: Callable[[News], None]) -> None:
        """Hand over samples until closed. A stream that is lost is waited for."""
        while not self._closed.is_set():
            try:
                self._read_until_lost(tell)
            except (LostError, LslTimeoutError):
                tell(Absent(f"the stream '{self.description.name}' is lost"))
                self._await_return(tell)
        self._lookout = None
        self._inlet.close_stream()

    def close(self) -> None:
        self._closed.set()

    def _puller(self) -> Callable[[], tuple[np.ndarray, Array] | None]:
        inlet = self._inlet

        def pull_text() -> tuple[np.ndarray, Array] | None:
            sample, stamp = inlet.pull_sample(_SILENT_SECONDS)
            return None if sample is None else (sample[None], np.array([stamp]))

        rate = self._rate or self.description.rate or _IRREGULAR_RATE
        return pull_text if self.description.is_text else Puller(inlet, rate, _SILENT_SECONDS, _LONGEST_CHUNK_SECONDS)

    def _read_until_lost(self, tell: Callable[[News], None]) -> None:
        pull, heard = self._puller(), pylsl.local_clock()
        while not self._closed.is_set():
            with suppress(LslTimeoutError):  # here, so that no sample waits for it
                self._correction = self._inlet.time_correction(0.0)
            if pulled := pull():
                heard = pylsl.local_clock()
                self._hand_over(Arrival(pulled[0], pulled[1].copy(), heard, self._correction), tell)
            elif pylsl.local_clock() - heard > _QUIET_SECONDS and self._take_successor(tell):
                pull, heard = self._puller(), pylsl.local_clock()

    def _hand_over(self, arrival: Arrival, tell: Callable[[News], None]) -> None:
        """As it closes an outlet, liblsl 1.16 may send a sample of zeros that no program pushed."""
        if self._rate or self.description.rate:
            tell(arrival)
            self._lookout = None
            return
        if not any(arrival.samples[-1].tolist()):
            if len(arrival.stamps) > 1:
                tell(replace(arrival, samples=arrival.samples[:-1], stamps=arrival.stamps[:-1]))
            self._closed.wait(_CLOSING_SECONDS)
            last = arrival.samples[-1:], arrival.stamps[-1:]
            arrival = Arrival(*last, arrival.arrived, arrival.correction, phantom=not self._still_answers())
        tell(arrival)

    def _others(self, found: list[pylsl.StreamInfo]) -> list[pylsl.StreamInfo]:
        """The matches other than the one that was read. If one has its source_id, that is the one."""
        self._lookout = self._lookout or pylsl.ContinuousResolver(pred=self._query, forget_after=2.0)
        by_uid = {one.uid(): one for one in (*self._lookout.results(), *found)}
        others = [one for uid, one in by_uid.items() if uid != self._found.uid() and uid not in self._refused]
        return [one for one in others if self._is_same_source(one)] or others

    def _is_same_source(self, found: pylsl.StreamInfo) -> bool:
        return all(text_of(found, key) == value for key, value in self.description.identity.items())

    def _take_successor(self, tell: Callable[[News], None]) -> bool:
        """An old liblsl may close an outlet without a word, and a program that hangs leaves its own standing."""
        others = self._others([])
        if len(others) != 1:
            return False
        # Markers may be quiet for any time, so theirs has to be gone.
        hung = bool(self._rate or self.description.rate) and self._is_same_source(others[0])
        if not hung and self._still_answers():
            return False
        old = self._found.uid()
        taken = self._take(
            others[0], tell, Absent(f"the stream '{self.description.name}' went quiet, and was replaced")
        )
        if taken:
            self._refused.add(old)
        return taken

    def _still_answers(self) -> bool:
        with suppress(LostError, LslTimeoutError):
            return bool(self._new_inlet(self._found).info(_PROBE_SECONDS).uid() == self._found.uid())
        return False

    def _await_return(self, tell: Callable[[News], None]) -> None:
        told = 0
        while not self._closed.is_set():
            found = pylsl.resolve_bypred(self._query, timeout=_SEARCH_SECONDS)
            # Only the connection may have broken.
            others = [one for one in found if one.uid() == self._found.uid()] or self._others(found)
            if len(others) == 1 and self._take(others[0], tell):
                return
            if len(others) > 1 and len(others) != told:
                told = len(others)
                tell(Absent(f"several LSL streams now have {self._wanted}: {_listing(others)}. Close all but one"))
            if found:
                self._closed.wait(_SEARCH_SECONDS)

    def _take(self, found: pylsl.StreamInfo, tell: Callable[[News], None], first: Absent | None = None) -> bool:
        """It subscribes before it asks anything, so that what the stream sends meanwhile is kept."""
        try:
            inlet = self._new_inlet(found)
            inlet.open_stream(_ANSWER_SECONDS)
            description = Description.of(inlet.info(_ANSWER_SECONDS))
            is_here = abs(self._correction) < _SAME_MACHINE_SECONDS
            if not (is_here and description.identity["hostname"] == self.description.identity["hostname"]):
                self._correction = inlet.time_correction(_ANSWER_SECONDS)
        except (LostError, LslTimeoutError):
            return False
        if not description.has_channels_of(self.description):
            self._refused.add(found.uid())
            tell(Absent(f"the stream '{description.name}' came back with other channels. Start it as it was before"))
            return False
        self._inlet.close_stream()
        self._found, self._inlet, self.description = found, inlet, description
        if first:
            tell(first)
        tell(description)
        return True
