"""Turns samples that arrive in bunches into evenly spaced times, and finds where some went missing unannounced."""

import math
import statistics
from collections import deque
from collections.abc import Iterator

from pulsegate.hardware.kit.decoding import Samples
from pulsegate.hardware.links.clock import ClockFit, EvenTimes
from pulsegate.hardware.stimulus import Array

Placed = Iterator[tuple[Array, Array]]  # data and times

_SLIP, _SLIP_SECONDS = 0.02, 1.0  # a link catches up, so arrivals that all stay this late for this long mean a loss
_STALL, _STALL_SECONDS = 0.12, 0.25  # samples this late wait this long, to tell a backlog from a pause
_RESET = 2.0  # a device's own stamps that are this far off come from a clock that was set anew
_AHEAD = 0.05


class LooseFit:
    """As ClockFit, for a device that is paced by a loop and not by a crystal: its rate may be a tenth off, and vary."""

    _BUCKET_SECONDS = 0.25
    _BUCKETS = 7
    _MOST_DRIFT = 0.2

    def __init__(self) -> None:
        self._quickest: deque[tuple[float, float]] = deque(maxlen=self._BUCKETS)  # device and host time
        self._slopes: deque[float] = deque(maxlen=60)
        self._slope = 1.0

    @property
    def drift(self) -> float:
        return 1 / self._slope - 1

    def restarted(self) -> "LooseFit":
        """The rate still holds after a gap."""
        self._quickest.clear()
        return self

    def arrived(self, device_time: float, host_time: float) -> None:
        points = self._quickest
        if points and device_time // self._BUCKET_SECONDS == points[-1][0] // self._BUCKET_SECONDS:
            if host_time - points[-1][1] < self._slope * (device_time - points[-1][0]):
                points[-1] = device_time, host_time
            return
        if len(points) == self._BUCKETS:
            self._slopes.append((points[-1][1] - points[0][1]) / (points[-1][0] - points[0][0]))
            self._slope = min(max(statistics.median(self._slopes), 1 - self._MOST_DRIFT), 1 + self._MOST_DRIFT)
        points.append((device_time, host_time))

    def to_host(self, device_time: float) -> float:
        return min(host + self._slope * (device_time - device) for device, host in list(self._quickest)[-4:])


class _EvenAtTrueRate(EvenTimes):
    def follow(self, period: float) -> None:
        self._period = period


class SampleClock:
    """Times are on the clock of the arrivals, and late by the link's least delay. A gap shows as a longer step."""

    def __init__(self, rate: float, crystal: bool = True) -> None:
        self._rate = rate
        self._fit: ClockFit | LooseFit = ClockFit() if crystal else LooseFit()
        self._even = _EvenAtTrueRate(rate)
        self._last = -math.inf
        self._counted = 0.0
        self._fitted = self._after_gap = False
        self._on_time_at = 0.0
        self._held: list[tuple[Array, float, float]] = []  # data, device time and arrival

    def mark_gap(self) -> Placed:
        """An unknown number of samples is missing after those given so far."""
        held, self._held = self._held, []
        self._restart()
        if held:
            yield from self._place(held)
            self._restart()

    def place(self, samples: Samples, arrived: float) -> Placed:
        """Some may be kept for a later call. Those whose time is already taken are dropped."""
        self._counted += len(samples.data) / self._rate
        stamped = samples.device_time is not None
        device_time = self._counted if samples.device_time is None else samples.device_time
        lateness = arrived - self._fit.to_host(device_time) if self._fitted else 0.0
        self._held.append((samples.data, device_time, arrived))
        if stamped:
            lost = abs(lateness) > _RESET
        elif lateness > _STALL:
            if arrived - self._held[0][2] < _STALL_SECONDS:
                return
            lost = True
        else:
            if lateness <= _SLIP or isinstance(self._fit, LooseFit):
                self._on_time_at = arrived
            lost = arrived - self._on_time_at > _SLIP_SECONDS
        if lost:
            self._restart()
        held, self._held = self._held, []
        yield from self._place(held)

    def _restart(self) -> None:
        self._fit = self._fit.restarted() if isinstance(self._fit, LooseFit) else ClockFit()
        self._fitted, self._after_gap = False, True

    def _place(self, blocks: list[tuple[Array, float, float]]) -> Placed:
        for _, device_time, arrived in blocks:
            self._fit.arrived(device_time, arrived)
        self._fitted = True
        period = 1 / (self._rate * (1 + self._fit.drift))
        self._even.follow(period)
        for data, device_time, _ in blocks:
            first = self._fit.to_host(device_time) - (len(data) - 1) * period
            if first < self._last - _AHEAD:  # the fit began on a slow arrival, and times can't go back
                taken = math.ceil((self._last - first) / period) + 2
                data, first, self._after_gap = data[taken:], first + taken * period, True
            if len(data):
                times = self._even(first, len(data), self._after_gap)
                self._last, self._after_gap = times.item(-1), False
                yield data, times


class RateMeter:
    """The rate at which samples really come, between their pauses."""

    _WINDOW_SECONDS = 1.0
    _WINDOWS = 3

    def __init__(self, pause: float) -> None:
        self._pause = pause
        self._rates: deque[float] = deque(maxlen=self._WINDOWS)
        self._since = self._last = -math.inf
        self._count = 0

    @property
    def rate(self) -> float | None:
        return statistics.median(self._rates) if len(self._rates) == self._WINDOWS else None

    def mark_gap(self) -> None:
        self._last = -math.inf

    def add(self, count: int, arrived: float) -> None:
        self._count += count
        if arrived - self._last > self._pause:
            self._since, self._count = arrived, 0
        elif arrived - self._since >= self._WINDOW_SECONDS:
            self._rates.append(self._count / (arrived - self._since))
            self._since, self._count = arrived, 0
        self._last = arrived
