"""Heart rate and its variability, from the normal beats."""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import Any

from pulsegate.nodes.own_pulses import STIMULI, BeatOrigins, Origin
from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.node import EventPort, Model, Node, Outputs
from pulsegate.pipeline.quantities import PositiveTime
from pulsegate.pipeline.streams import Event

# Changes of interval, as natural logarithms of a ratio.
LEAST_PREMATURITY = 0.14
MOST_SINUS_SHORTENING = 0.24
MOST_SINUS_SHORTENING_IN_DOGS = 0.65
MISSED_BEAT = 0.55

LASTING = 3  # odd intervals in a row that are the new rhythm, if they agree
SMOOTHING = 0.3
FEWEST_INTERVALS = 10


class HeartRate(Node):
    """Gives beat-to-beat and smoothed heart rate, RMSSD and SDNN at each beat, with ectopic beats left out.

    rate: {use: heart_rate, in: beats, window: 60 s}
    """

    class Settings(Model):
        species: Species = "human"
        """Sets how much sinus arrhythmia is normal. By default, the graph's species."""
        window: PositiveTime = 60.0
        """How far back RMSSD and SDNN look. They need ten normal intervals in it."""

    inputs = {"beats": EventPort("beats"), "stimuli": STIMULI}
    outputs = {"rate": EventPort("heart_rate")}
    on_crash = "restart"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._origins = BeatOrigins(PHYSIOLOGY[self.settings.species])
        self._last_beat = -math.inf
        self._previous: float | None = None  # the last interval, normal or not
        self._normal: float | None = None  # the last normal one
        self._smoothed: float | None = None
        self._odd: list[float] = []  # the intervals since the last normal one
        self._after_ectopic = False
        self._changes: deque[float] = deque(maxlen=15)
        self._intervals, self._differences = _Window(), _Window()
        self._ectopic_beats = 0
        self._latest: dict[str, Any] = {}

    def on_event(self, port: str, event: Event, now: float) -> Outputs:
        if port == "stimuli":
            self._origins.pulses.hear(event)
            return
        if event.time <= self._last_beat or self._origins.judge(event) is not Origin.HEART:
            return
        interval, self._last_beat = event.time - self._last_beat, event.time
        too_long = interval > 2 * PHYSIOLOGY[self.settings.species].longest_interval
        bpm, ectopic = None, False
        if too_long or event.data.get("interval", interval) is None:
            self._previous = self._normal = None
            self._odd, self._after_ectopic = [], False
            if too_long:
                self._smoothed = None
        else:
            follows_normal = self._normal is not None and not self._odd
            normal, ectopic = self._classify(interval)
            if normal:
                bpm = 60 / interval
                self._intervals.add(event.time, interval)
                if follows_normal and self._previous:
                    self._differences.add(event.time, interval - self._previous)
            if self._previous:
                self._changes.append(abs(math.log(interval / self._previous)))
            self._previous = interval
        self._ectopic_beats += ectopic
        self._latest = {"bpm": bpm, "smoothed_bpm": 60 / self._smoothed if self._smoothed else None}
        self._latest |= self._variability(event.time - self.settings.window)
        yield "rate", Event("heart_rate", event.time, event.known, {**self._latest, "ectopic": ectopic})

    def _classify(self, interval: float) -> tuple[bool, bool]:
        """Whether the interval is normal, and whether the beat that ends it is premature."""
        smoothed = self._smoothed or interval
        normal = self._normal or smoothed
        most = MOST_SINUS_SHORTENING_IN_DOGS if self.settings.species == "dog" else MOST_SINUS_SHORTENING
        tolerance = min(max(4 * median(self._changes), LEAST_PREMATURITY), most) if self._changes else most
        premature = math.log(min(normal, smoothed) / interval) > tolerance
        doubled = math.log(interval / max(normal, smoothed)) > max(MISSED_BEAT, 1.5 * tolerance)
        if premature or doubled or self._after_ectopic:
            self._odd = [*self._odd[-2 * LASTING :], interval]
            run = self._odd[-(LASTING - 1 if doubled else LASTING) :]
            agree = len(run) >= LASTING - doubled and math.log(max(run) / min(run)) < 1.5 * tolerance
            if not (agree and (premature or doubled)):
                self._after_ectopic = premature
                if len(self._odd) > 2 * LASTING and sum(self._odd[-4:]) < 2.6 * smoothed:
                    # Every beat looks early, and no pause makes up for it: the rate itself is out of date.
                    self._normal = self._smoothed = sum(self._odd[-4:]) / 4
                return False, premature
            smoothed = interval
        self._normal, self._odd, self._after_ectopic = interval, [], False
        self._smoothed = smoothed + SMOOTHING * (interval - smoothed)
        return True, False

    def _variability(self, start: float) -> dict[str, float | None]:
        intervals, differences = self._intervals, self._differences
        intervals.drop_until(start)
        differences.drop_until(start)
        rmssd = sdnn = None
        if (count := len(intervals)) >= FEWEST_INTERVALS:
            sdnn = math.sqrt(max(0.0, intervals.squares - intervals.total**2 / count) / (count - 1))
        if len(differences) >= FEWEST_INTERVALS - 1:
            rmssd = math.sqrt(max(0.0, differences.squares) / len(differences))
        return {"rmssd": rmssd, "sdnn": sdnn}

    def status(self) -> Mapping[str, Any]:
        def rounded(key: str, factor: float) -> float | None:
            value = self._latest.get(key)
            return None if value is None else round(value * factor, 1)

        return {
            "heart_rate_bpm": rounded("smoothed_bpm", 1),
            "rmssd_ms": rounded("rmssd", 1000),
            "sdnn_ms": rounded("sdnn", 1000),
            "ectopic_beats": self._ectopic_beats,
        }


class _Window:
    """Timed values with running sums, so that a long window costs no more than a short one."""

    def __init__(self) -> None:
        self._entries: deque[tuple[float, float]] = deque()
        self.total = self.squares = 0.0

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, time: float, value: float) -> None:
        self._entries.append((time, value))
        self.total += value
        self.squares += value**2

    def drop_until(self, time: float) -> None:
        while self._entries and self._entries[0][0] <= time:
            value = self._entries.popleft()[1]
            self.total -= value
            self.squares -= value**2
