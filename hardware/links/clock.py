"""Places a device's clock on the host's, and the host's on the run's."""

import math
from collections import deque

import numpy as np

_BUCKET_SECONDS = 0.5
_WINDOW_SECONDS = 120.0  # a crystal's rate wanders with its temperature
_LEAST_BLUR = 200e-6
_JUMP_SECONDS = 0.002


class _Envelope:
    """The lowest value of each stretch of device time."""

    def __init__(self, window: float) -> None:
        self._window, self._latest = window, (0.0, 0.0)
        self.points: deque[tuple[float, float]] = deque(maxlen=round(window / _BUCKET_SECONDS))

    def add(self, time: float, value: float) -> bool:
        """Returns whether that changed anything."""
        self._latest = time, value
        if self.points and time // _BUCKET_SECONDS == self.points[-1][0] // _BUCKET_SECONDS:
            if value >= self.points[-1][1]:
                return False
            self.points.pop()
        self.points.append((time, value))
        while self.points[0][0] < time - self._window:
            self.points.popleft()
        return True

    def forget(self) -> None:
        """All but the latest."""
        self.points.clear()
        self.points.append(self._latest)


class ClockFit:
    """host = device + offset + drift × device, from bounds: a link delays a message, but never hastens it.

    Averaging would take the link's mean delay for an offset. Instead the line is laid midway between the quickest
    messages of each direction, with the drift that leaves it most room. With no message to the device, it runs along
    the quickest arrivals, and is late by the link's least delay.
    """

    def __init__(self, most_drift: float = 500e-6, window: float = _WINDOW_SECONDS) -> None:
        self._most_drift, self._usual_drift = most_drift, most_drift / 5
        self._arrivals, self._departures = _Envelope(window), _Envelope(window)
        self._centre = self._offset = self._drift = self._room = 0.0
        self._fitted_at = -math.inf
        self._outdated = False

    def arrived(self, device_time: float, host_time: float) -> None:
        """What the device sent at its `device_time` had arrived by `host_time`."""
        if self._arrivals.add(device_time, host_time - device_time):
            self._outdated |= self._matters(device_time, host_time - self._line(device_time))

    def departed(self, host_time: float, device_time: float) -> None:
        """What the host sent at `host_time` had reached the device by its `device_time`."""
        if self._departures.add(device_time, device_time - host_time):
            self._outdated |= self._matters(device_time, self._line(device_time) - host_time)

    def to_host(self, device_time: float) -> float:
        self._refit()
        return self._line(device_time)

    def to_device(self, host_time: float) -> float:
        self._refit()
        return self._centre + (host_time - self._offset - self._centre) / (1 + self._drift)

    @property
    def drift(self) -> float:
        """By what share the device's clock is fast."""
        self._refit()
        return 1 / (1 + self._drift) - 1

    @property
    def uncertainty(self) -> float:
        """Half the quickest round trip: how wrong the fit would be if all of that were spent in one direction."""
        self._refit()
        return abs(self._room)

    def _line(self, device_time: float) -> float:
        return device_time + self._offset + self._drift * (device_time - self._centre)

    def _matters(self, device_time: float, clearance: float) -> bool:
        return clearance < self._room or device_time > self._fitted_at + _BUCKET_SECONDS

    def _refit(self) -> None:
        if not (self._outdated and self._arrivals.points):
            return
        self._outdated, self._fitted_at = False, self._arrivals.points[-1][0]
        sides = [(sign, np.array(e.points).T) for sign, e in ((1, self._arrivals), (-1, self._departures)) if e.points]
        self._centre = centre = float(sides[0][1][0].mean())
        sides_centred = [(sign, times - centre, values) for sign, (times, values) in sides]
        # How far the quickest message is likely to be from the true limit. It weighs the room against the prior, so
        # that a few seconds of a jittery link don't pass for a large drift.
        blur = sum(float(np.median(values) - values.min()) / len(values) for _, _, values in sides_centred)
        gap = abs(sum(float(values.min()) for _, _, values in sides_centred)) if len(sides) > 1 else 0.0
        blur += max(gap, _LEAST_BLUR) / len(self._arrivals.points) ** 2  # the first few points show no scatter
        low, high = -self._most_drift, self._most_drift
        for _ in range(20):
            drift = (low + high) / 2
            gain = sum(-sign * x[np.argmin(values - sign * drift * x)] for sign, x, values in sides_centred)
            low, high = (drift, high) if gain > blur * drift / self._usual_drift**2 else (low, drift)
        limits = [sign * float((values - sign * drift * x).min()) for sign, x, values in sides_centred]
        self._drift, self._offset, self._room = drift, sum(limits) / len(limits), (limits[0] - limits[-1]) / 2
        if self._room < -_JUMP_SECONDS:  # no line fits both directions: a clock has jumped, as when the host sleeps
            self._arrivals.forget()
            self._departures.forget()
            self._outdated = True
            if max(len(values) for _, _, values in sides_centred) > 1:
                self._refit()


class RunOrigin:
    """The host's clock at run time zero, learnt from the `now` that handlers are given, which is never ahead."""

    _MOST_DRIFT = 20e-6  # on some systems LSL's clock is not the very same

    def __init__(self) -> None:
        self.origin, self._seen_at = math.inf, 0.0

    def see(self, now: float, host_time: float) -> None:
        self.origin = min(self.origin + self._MOST_DRIFT * (host_time - self._seen_at), host_time - now)
        self._seen_at = host_time
