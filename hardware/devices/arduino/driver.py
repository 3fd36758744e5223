"""The Arduino as a stimulator's trigger. It times each train itself, and reports the triggers that it gave."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from pulsegate.hardware.device import WATCHDOG_SECONDS, Bounds, Device, Ended, Fault, Measured, Report, Started
from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.codec import Cause, Kind, State, Triggers, ticks
from pulsegate.hardware.devices.arduino.emulator import ArduinoEmulator
from pulsegate.hardware.devices.arduino.session import SILENCE_SECONDS, join, leave
from pulsegate.hardware.devices.trigger.panel import is_one_pulse, require_as_on_panel
from pulsegate.hardware.harness import Harness
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.direct import DirectHarness
from pulsegate.hardware.kit.driver import Unplayable, require
from pulsegate.hardware.links.clock import RunOrigin
from pulsegate.hardware.stimulus import Stimulus

Sync = Literal["none", "pulse", "trigger"]

_KEEP_ALIVE_SECONDS = WATCHDOG_SECONDS / 8
_HAND_OVER_SECONDS = 0.25  # the board gets a train no sooner, so that its clock can't drift far meanwhile
_REPORT_PATIENCE_SECONDS = 2.0  # how long a lost board has to come back and tell what became of its trains
_FINISH_SECONDS = 0.5
_LIMIT_SLACK = 0.01  # for the resonator, since the board counts its limits on its own clock
_LEAST_DRIFT, _MOST_DRIFT = 200e-6, 0.008  # that a train is corrected for; less may be only the fit's noise
_SYNC_SECONDS = 0.02  # a sync edge may come this long after its pulse was due
_EDGE_REPORT_SECONDS = 0.01
_MOST_TICKS = 2**30


@dataclass
class _Train:
    id: str
    stimulus: Stimulus
    onset: float  # host time
    slot: int | None = None  # this and the next two are set when the board is given it
    command: int = 0
    onset_ticks: int = 0
    started: bool = False
    cancelled: str = ""  # the reason
    edges: int = 0


class ArduinoDevice(Device):
    """Only `poll` tells the board that its host is alive, so a stuck node ends stimulation."""

    lead = 0.004  # 1.3 ms on the wire, USB's frames, and the board's checks

    def __init__(self, endpoint: Endpoint, plays: Stimulus, width: float, sync: Sync) -> None:
        self.real, self.link = endpoint.real, endpoint.name
        self._endpoint, self._plays, self._width, self._sync = endpoint, plays, width, sync
        self._each_pulse = is_one_pulse(plays)
        self._bounds, self._run = Bounds(), RunOrigin()
        self._trains: list[_Train] = []
        self._reports: list[Report] = []
        self._armed = self._is_open = False
        self._last_order = self._trips = 0  # the number of the last ARM or STOP, and the board's count at the ARM
        self._kept_alive_at = self._polled_at = -math.inf

    def objection(self, stimulus: Stimulus) -> str | None:
        try:
            require_as_on_panel(stimulus, self._plays)
            if self._each_pulse and not is_one_pulse(stimulus):
                interval = stimulus.shortest_interval + 1e-9
                require(interval >= 1 / codec.HIGHEST_FREQUENCY, "the Arduino triggers at 1 kHz at most")
                apart = interval * (1 - _LIMIT_SLACK) >= self._width + codec.SHORTEST_LEVEL
                require(apart, "each trigger would run into the next. Shorten options.width")
                require(stimulus.length() <= codec.LONGEST_TRAIN, "the Arduino's trains last 120 s at most")
        except Unplayable as why:
            return str(why)
        return None

    def can_cut(self, stimulus: Stimulus) -> bool:
        return self._each_pulse

    def harness(self) -> Harness:
        return self.attach(DirectHarness(ArduinoEmulator(self._plays)))

    def attach(self, harness: DirectHarness) -> DirectHarness:
        self._endpoint = Endpoint(f"harness {id(harness)}", harness, self._endpoint.emulator)
        return harness

    def open(self, wake: Callable[[], None]) -> None:
        self._wake, self._board = wake, join(self._endpoint)
        self._is_open = True
        if bench := self._board.connection.bench:
            assert isinstance(bench.emulator, ArduinoEmulator)
            bench.emulator.plays, bench.emulator.syncs_each_pulse = self._plays, self._sync != "trigger"
        with self._board.lock:
            self._restarts = self._board.restarts
            self._board.wakers.append(wake)

    def limit(self, bounds: Bounds) -> None:
        with self._board.lock:
            self._bounds = bounds
            if self._armed:
                self._send_arm()

    def arm(self, now: float) -> None:
        board = self._board
        with board.lock:
            if self._armed:
                return
            if trouble := self._trouble() or ("" if board.ready else "the Arduino is still starting"):
                self._reports.append(Fault(f"can't arm: {trouble}"))
                return
            self._count_edges()  # those from before are no fault: the stimulator may have been tried by hand
            self._armed, self._trips, self._kept_alive_at = True, board.status.trips, board.now()
            self._send_arm()

    def disarm(self, now: float) -> None:
        with self._board.lock:
            self._stop()

    def schedule(self, id: str, stimulus: Stimulus, onset: float, now: float) -> None:
        with self._board.lock:
            self._run.see(now, self._board.now())
            self._trains.append(_Train(id, stimulus, onset + self._run.origin))
            self._trains.sort(key=lambda train: train.onset)
            self._hand_over()

    def cancel(self, id: str, reason: str, now: float) -> None:
        with self._board.lock:
            for train in [train for train in self._trains if train.id == id and not train.cancelled]:
                train.cancelled = reason or Cause.CANCELLED.text
                if train.slot is None:
                    self._end(train, 0, train.cancelled)
                else:
                    self._board.send(Kind.CANCEL, train.slot)
                    self._board.send(Kind.PING)  # if the CANCEL is lost, the gap in the numbers disarms the board

    def poll(self, now: float) -> list[Report]:
        board = self._board
        with board.lock:
            self._polled_at = board.now()
            self._run.see(now, self._polled_at)
            self._check_state()
            if self._armed and self._polled_at >= self._kept_alive_at + _KEEP_ALIVE_SECONDS / 2:
                self._kept_alive_at = self._polled_at
                board.send(Kind.KEEP_ALIVE)
            self._count_edges()
            for train in self._trains[:]:
                self._follow(train)
            self._hand_over()
            reports, self._reports = self._reports, []
            return sorted(reports, key=lambda report: isinstance(report, Fault))

    def next_poll(self) -> float | None:
        if not (self._armed or self._trains):
            return None
        return (self._kept_alive_at if self._armed else self._polled_at) + _KEEP_ALIVE_SECONDS - self._run.origin

    def finish(self) -> None:
        def all_told() -> bool:
            self._count_edges()
            for train in self._trains[:]:
                self._follow(train)
            return not self._trains

        with self._board.lock:
            self._board.wait(all_told, _FINISH_SECONDS)
            self._give_up()

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            with self._board.lock:
                self._stop()
                self._board.wakers.remove(self._wake)
            leave(self._endpoint)

    def _send_arm(self) -> None:
        frequency, length = self._bounds.frequency, self._bounds.train_length
        shortest = ticks((1 - _LIMIT_SLACK) / frequency) if frequency else 0
        longest = ticks((1 + _LIMIT_SLACK) * length) if length else _MOST_TICKS
        self._last_order = self._board.send(
            Kind.ARM, self._trips, min(shortest, _MOST_TICKS), min(longest, _MOST_TICKS)
        )

    def _stop(self) -> None:
        self._armed = False
        self._last_order = self._board.send(Kind.STOP)

    def _trip(self, reason: str) -> None:
        if self._armed:
            self._reports.append(Fault(reason))
            self._stop()

    def _trouble(self) -> str:
        board = self._board
        silent = board.now() > board.heard_at + SILENCE_SECONDS
        return board.down or (f"the Arduino on {board.connection.link.name} does not answer" if silent else "")

    def _check_state(self) -> None:
        board, status = self._board, self._board.status
        if board.restarts != self._restarts:
            self._trip("the Arduino has restarted. Check its power and its cable")
            self._restarts, self._last_order = board.restarts, 0
            self._give_up()
        elif trouble := self._trouble():
            stalled = board.now() > self._kept_alive_at + WATCHDOG_SECONDS
            self._trip(Cause.HOST_SILENT.text if stalled else trouble)
            if board.now() > board.heard_at + _REPORT_PATIENCE_SECONDS:
                self._give_up()
        elif status.number >= self._last_order and status.armed != self._armed:
            if status.armed:
                self._stop()  # the last one was lost
            else:
                self._trip((status.cause if status.trips != self._trips else Cause.LINK_ERROR).text)

    def _hand_over(self) -> None:
        board = self._board
        for train in [train for train in self._trains if train.slot is None]:
            free = set(range(codec.SLOTS)) - {other.slot for other in self._trains}
            if not self._armed:
                self._end(train, 0, Cause.DISARMED.text)
            elif free and train.onset < board.now() + _HAND_OVER_SECONDS:
                train.slot, train.onset_ticks = min(free), board.to_ticks(train.onset)
                train.command = board.send(Kind.TRAIN, train.slot, *self._triggers(train))

    def _triggers(self, train: _Train) -> Triggers:
        stimulus, drift = train.stimulus, min(max(self._board.clock.drift, -_MOST_DRIFT), _MOST_DRIFT)
        scale = 1 + drift if abs(drift) > _LEAST_DRIFT else 1.0
        count = len(stimulus.pulses.onsets) if self._each_pulse else 1
        burst, period = min(stimulus.burst_pulses, count), 1 / stimulus.frequency
        steps = (min(ticks(scale * step), _MOST_TICKS) for step in (period, stimulus.period - (burst - 1) * period))
        return Triggers(train.onset_ticks % codec.WRAP, count, burst, next(steps), next(steps), ticks(self._width))

    def _follow(self, train: _Train) -> None:
        status = None if train.slot is None else self._board.slots.get(train.slot)
        if status is None or status.number < train.command:
            return
        progress = status.progress
        if progress.id != train.command % 2**16:
            self._end(train, 0, Cause.LINK_ERROR.text)
            return
        if progress.triggers and not train.started:
            self._start(train, self._board.to_host(train.onset_ticks))
        if progress.state != State.ENDED:
            return
        pulses = progress.triggers * len(self._plays.pulses.onsets)
        asked = train.cancelled if progress.cause in (Cause.CANCELLED, Cause.DISARMED) else ""
        reason = asked or progress.cause.text
        unproven = False
        if pulses and self._sync != "none":
            if self._board.status.time < self._last_edge_by(train, pulses) + ticks(_EDGE_REPORT_SECONDS):
                return
            due = pulses if self._sync == "pulse" else progress.triggers
            self._reports.append(Measured(train.id, {"sync_edges": train.edges}))
            pulses, unproven = max(pulses, train.edges), train.edges < due
            if train.edges != due:
                reason = f"the stimulator's sync output confirmed {train.edges} of {due} {self._sync}s"
                self._trip(f"{reason}. Check that its output is on, its trigger cable, and its sync cable to D8")
        self._end(train, pulses, reason, unproven)

    def _last_edge_by(self, train: _Train, pulses: int | None = None) -> int:
        length = train.stimulus.length(pulses) * (1 + max(self._board.clock.drift, 0.0) + _LEAST_DRIFT)
        return train.onset_ticks + ticks(length + _SYNC_SECONDS)

    def _count_edges(self) -> None:
        """An edge that no trigger explains means that the stimulator fires by itself, or is not set as `plays` says."""
        edges = self._board.edges
        while edges and self._sync != "none":
            time = edges.popleft()
            begun = [train for train in self._trains if train.slot is not None and train.onset_ticks <= time]
            if begun and time <= self._last_edge_by(train := begun[-1]):
                train.edges += 1
                elapsed = (time - train.onset_ticks) / codec.TICKS_A_SECOND * (1 + _LIMIT_SLACK)
                if train.edges <= train.stimulus.begun_by(elapsed + codec.SHORTEST_LEVEL):
                    continue
            self._trip("the stimulator's sync output shows a pulse that was not asked for. Check its panel")

    def _start(self, train: _Train, onset: float) -> None:
        train.started, train.onset = True, onset
        self._reports.append(Started(train.id, onset - self._run.origin, train.stimulus))

    def _end(self, train: _Train, pulses: int, reason: str, at_most: bool = False) -> None:
        self._trains.remove(train)
        time = (
            train.onset + train.stimulus.length(min(pulses, len(train.stimulus.pulses.onsets)))
            if pulses
            else self._board.now()
        )
        self._reports.append(Ended(train.id, time - self._run.origin, pulses, reason, at_most))

    def _give_up(self) -> None:
        """With no word from the board, count every pulse that it may have given, so that no dose is missed."""
        latest = min(self._kept_alive_at + self.lead + WATCHDOG_SECONDS, self._board.now() + self.lead)
        for train in self._trains[:]:
            stimulus = train.stimulus
            pulses = 0 if train.slot is None else max(stimulus.begun_by(latest - train.onset), int(train.started))
            if pulses and not self._each_pulse:
                pulses = len(stimulus.pulses.onsets)
            if pulses and not train.started:
                self._start(train, train.onset)
            self._end(train, pulses, "unconfirmed: the Arduino's report never came", at_most=pulses > 0)
