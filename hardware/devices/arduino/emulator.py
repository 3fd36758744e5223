"""An Uno with our firmware, a stimulator on its trigger and sync pins, and signals on its inputs.

A0 has an ECG and A1 a breathing belt, and A2 sees the stimulator's output across 1 kohm; all rest at 2.5 V.
"""

from collections import deque

import numpy as np

from pulsegate.hardware.board.frames import Deframer
from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.codec import Block, Cause, Edges, Kind, Sampling, Status, Triggers, ticks
from pulsegate.hardware.devices.arduino.emulated_trains import Trains
from pulsegate.hardware.kit.emulator import Emulator, Sent, ecg
from pulsegate.hardware.stimulus import Array, Stimulus

BOOT_SECONDS = 1.4  # Optiboot flashes its lamp, and then waits a second for a program
LOAD_OHMS = 1000.0
STIMULATOR_DELAY = 50e-6

_HOST_PATIENCE = ticks(0.199)
_STATUS_INTERVAL = ticks(0.0233)
_BREATHS_A_SECOND = 0.25


class ArduinoEmulator(Emulator):
    """It has just been reset, as by the opening of its port."""

    def __init__(self, plays: Stimulus | None = None, drift: float = 0.002, first_tick: int = 0) -> None:
        self.plays = plays  # what is set on the stimulator; with None its output is off
        self.syncs_each_pulse = True
        self._button_open = False
        self.eaten = b""  # by the bootloader
        self._rate, self._first_tick = codec.TICKS_A_SECOND * (1 + drift), first_tick
        self._fired: deque[float] = deque(maxlen=256)
        self._outbox: list[codec.Message] = []
        self._boot(0.0)

    def reset(self, now: float) -> None:
        self._run(now)
        self._boot(now)

    def set_button(self, is_open: bool, now: float) -> None:
        self._run(now)
        self._button_open = is_open

    def fire(self, now: float) -> None:
        """The stimulator plays, as it does at a trigger."""
        if self.plays:
            start, onsets = now + STIMULATOR_DELAY, self.plays.pulses.onsets
            self._fired.append(start)
            self.output.play(start, onsets, self.plays.amplitude)
            self._edges += [self._tick(start + onset) for onset in onsets[: None if self.syncs_each_pulse else 1]]

    def receive(self, data: bytes, channel: str, now: float) -> None:
        if now < self._booted:
            self.eaten += data
            return
        self._run(now)
        corrupt = self._deframer.corrupt
        bodies = self._deframer.feed(data)
        if self._deframer.corrupt > corrupt:
            self._distrust_link()
        for body in bodies:
            try:
                self._obey(*codec.decode_command(body))
            except ValueError:
                self._distrust_link()

    def advance(self, now: float) -> Sent:
        self._run(now)
        if messages := b"".join(map(codec.encode_message, self._outbox)):
            self._outbox = []
            yield "", messages

    def _boot(self, now: float) -> None:
        self._booted, self._deframer = now + BOOT_SECONDS, Deframer()
        self._now = self._status_due = self._kept_alive_at = self._next_scan = self._first_tick
        self._session = self._number = self._trips = self._turn = self._edges_sent = 0
        self.armed, self._cause, self._sampling = False, Cause.NONE, Sampling()
        self._edges: list[int] = []
        self._trains = Trains(lambda tick: self.fire(self._time(tick)))

    def _tick(self, time: float) -> int:
        return self._first_tick + round((time - self._booted) * self._rate)

    def _time(self, tick: float) -> float:
        return self._booted + (tick - self._first_tick) / self._rate

    def _run(self, now: float) -> None:
        if now < self._booted:
            return
        if self.armed and self._button_open:
            self._trip(Cause.BUTTON)
        self._now = self._tick(now)
        if self.armed and self._now > (deadline := self._kept_alive_at + _HOST_PATIENCE):
            self._trains.advance(deadline)
            self._trip(Cause.HOST_SILENT)
        self._trains.advance(self._now)
        self._send_inputs()
        if self._now >= self._status_due:
            self._status_due += ((self._now - self._status_due) // _STATUS_INTERVAL + 1) * _STATUS_INTERVAL
            self._send_status()
        while self._trains.changed:
            self._send_status()

    def _obey(self, kind: Kind, number: int, fields: tuple[int, ...]) -> None:
        if not self._session and kind != Kind.HELLO:
            return
        if number != (self._number + 1) % 2**16:
            self._distrust_link()
        self._number = number
        if kind == Kind.HELLO:
            self._session, self._sampling = fields[0], Sampling()
        if kind in (Kind.HELLO, Kind.STOP):
            self._disarm(Cause.DISARMED)
        elif kind == Kind.KEEP_ALIVE:
            self._kept_alive_at = self._now
        elif kind == Kind.ARM:
            self._arm(*fields)
        elif kind == Kind.TRAIN:
            triggers = Triggers(codec.nearest(fields[1], self._now), *fields[2:])
            self._trains.add(fields[0], number, triggers, self._now, self.armed)
        elif kind == Kind.CANCEL:
            self._trains.cancel(fields[0], Cause.CANCELLED)
        elif kind == Kind.SAMPLE:
            self._sampling, self._next_scan = Sampling._make(fields), self._now + ticks(0.002)
        self._send_status()

    def _arm(self, trips: int, shortest_interval: int, longest_train: int) -> None:
        if self._button_open:
            self._trip(Cause.BUTTON)
        elif trips == self._trips:
            self._trains.limit(shortest_interval, longest_train, afresh=not self.armed)
            if not self.armed:
                self.armed, self._kept_alive_at = True, self._now

    def _disarm(self, cause: Cause) -> None:
        self.armed = False
        for slot in range(codec.SLOTS):
            self._trains.cancel(slot, cause)

    def _trip(self, cause: Cause) -> None:
        self._disarm(cause)
        self._cause, self._trips = cause, (self._trips + 1) % 256

    def _distrust_link(self) -> None:
        if self.armed:
            self._trip(Cause.LINK_ERROR)

    def _send_status(self) -> None:
        if self._trains.changed:
            slot = self._trains.changed.pop()
        else:
            slot = self._turn = (self._turn + 1) % codec.SLOTS
        time, inputs, progress = self._now % codec.WRAP, self._sampling.inputs, self._trains.progress[slot]
        self._outbox.append(
            Status(self._session, self._number, time, self.armed, self._trips, self._cause, inputs, slot, progress)
        )

    def _send_inputs(self) -> None:
        inputs, scans, period, _ = self._sampling
        while inputs and self._next_scan + (scans - 1) * period <= self._now:
            times = self._time(self._next_scan) + np.arange(scans) * period / self._rate
            volts = np.column_stack([self._volts(pin, times) for pin in range(len(codec.PINS)) if inputs >> pin & 1])
            codes = np.clip(np.round(volts / codec.VOLTS_A_STEP), 0, 1023).astype(np.uint16)
            self._outbox.append(Block(inputs, self._next_scan % codec.WRAP, codes))
            self._next_scan += scans * period
        while due := [tick for tick in self._edges[: codec.EDGES_HELD] if tick <= self._now]:
            del self._edges[: len(due)]
            self._outbox.append(Edges(self._edges_sent % 2**16, tuple(tick % codec.WRAP for tick in due)))
            self._edges_sent += len(due)

    def _volts(self, pin: int, times: Array) -> Array:
        if pin == 0:
            return 2.5 + ecg(times)
        if pin == 1:
            return 2.5 + np.sin(2 * np.pi * _BREATHS_A_SECOND * times)
        volts = np.full(len(times), 2.5)
        if pin == 2 and self.plays:
            (starts, durations, levels, _), length = self.plays.phases(), self.plays.length()
            for fired in [fired for fired in self._fired if times[0] - length <= fired <= times[-1]]:
                since = times[:, None] - fired - starts
                volts += (
                    ((since >= 0) & (since < durations)) @ levels[:, 0] * (LOAD_OHMS if self.plays.unit == "A" else 1)
                )
        return volts
