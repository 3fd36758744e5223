"""The last seconds of every stream, shared between the node's handlers and the window."""

import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pulsegate.pipeline.streams import Array, Event, Signal, SignalSpec, Stream


class Ring:
    """The newest samples of one signal. A gap is kept as one sample of NaN, so that the line breaks there."""

    def __init__(self, spec: SignalSpec, seconds: float) -> None:
        self._size = int(spec.rate * seconds) + 2
        self._times = np.empty(2 * self._size)
        self._data = np.empty((2 * self._size, len(spec.channels)), dtype=np.float32)
        self._end = 0

    def add(self, signal: Signal) -> None:
        if signal.after_gap:
            self._append(signal.times[:1], np.full(signal.data[:1].shape, np.nan))
        self._append(signal.times[-self._size :], signal.data[-self._size :])

    def _append(self, times: Array, data: Array) -> None:
        if self._end + len(times) > len(self._times):
            kept = slice(self._end - self._size, self._end)
            self._times[: self._size], self._data[: self._size] = self._times[kept], self._data[kept]
            self._end = self._size
        new = slice(self._end, self._end + len(times))
        self._times[new], self._data[new], self._end = times, data, new.stop

    def envelope(self, columns: int) -> tuple[Array, np.ndarray]:
        """A copy with at most about 4 × `columns` samples: each column's lowest and highest, so no peak is lost."""
        newest = slice(max(self._end - self._size, 0), self._end)
        times, data = self._times[newest], self._data[newest]
        step = self._size // columns
        if step < 4:
            return times.copy(), data.copy()
        start = len(times) % step
        groups = data[start:].reshape(-1, step, data.shape[1])
        extremes = np.stack([groups.min(axis=1), groups.max(axis=1)], axis=1)
        return np.repeat(times[start::step], 2), extremes.reshape(-1, data.shape[1])


@dataclass
class Snapshot:
    now: float
    traces: dict[str, tuple[Array, np.ndarray]]
    beats: list[float]
    trains: list[tuple[float, float]]  # start and end
    stimuli: int
    heart_rate: float | None
    state: str | None  # of the stimulators; None if there are none
    note: str


class History:
    def __init__(self, streams: Mapping[str, Stream], seconds: float) -> None:
        self._lock = threading.Lock()
        self._streams, self._seconds = streams, seconds
        self._rings = {port: Ring(stream.spec, seconds) for port, stream in streams.items() if stream.spec}
        self._detector = next((port for port, stream in streams.items() if stream.topic == "beats"), None)
        self._beats: deque[float] = deque(maxlen=2000)
        self._trains: deque[tuple[float, float]] = deque(maxlen=2000)
        self._states = {stream.node: "disarmed" for stream in streams.values() if stream.topic == "stimulator_log"}
        self._notes: dict[str, str] = {}
        self._calibrated_at: dict[str, float] = {}
        self._stimuli = 0
        self._now = 0.0

    def add_signal(self, port: str, signal: Signal, now: float) -> None:
        with self._lock:
            self._rings[port].add(signal)
            self._now = now

    def add_event(self, port: str, event: Event, now: float) -> None:
        node = self._streams[port].node
        with self._lock:
            self._now = now
            match self._streams[port].topic, event.kind:
                case "beats", "beat" if port == self._detector:
                    self._beats.append(event.time)
                case "delivered", "train":
                    self._trains.append((event.time, event.time + event["duration"]))
                    self._stimuli += 1
                case "delivered", "train_cut" if self._trains:
                    self._trains[-1] = (self._trains[-1][0], event.time)
                case "stimulator_log", "state":
                    self._states[node] = event["state"]
                case "stimulator_log", "hold":
                    self._notes[node] = f"Held: {event['reason']}" if event["reason"] else ""
                case "decisions", "calibration":
                    self._notes[node] = f"Calibration failed: {event['reason']}" if event["state"] == "failed" else ""
                    self._calibrated_at[node] = event.time + event.data.get("duration", 0)

    def snapshot(self, columns: int) -> Snapshot:
        with self._lock:
            now, since = self._now, self._now - self._seconds
            beats = [time for time in self._beats if time > since]
            left = max(self._calibrated_at.values(), default=0) - now
            notes = [*self._notes.values(), f"Calibrating: {left:.0f} s left" if left > 0 else ""]
            return Snapshot(
                now=now,
                traces={port: ring.envelope(columns) for port, ring in self._rings.items()},
                beats=beats,
                trains=[train for train in self._trains if train[1] > since],
                stimuli=self._stimuli,
                heart_rate=60 / float(np.median(np.diff(beats[-9:]))) if len(beats) > 2 else None,
                state=min(self._states.values(), default=None),  # "armed" sorts first, and so wins
                note=". ".join(filter(None, notes)),
            )
