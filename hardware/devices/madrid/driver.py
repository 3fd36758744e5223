"""Drives Madrid's board. The host only loads a train; the button on the board starts it."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from pulsegate.hardware.device import Ended, Started
from pulsegate.hardware.devices.madrid import codec
from pulsegate.hardware.devices.madrid.emulator import MadridEmulator
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.connection import BleWire, Data, Endpoint
from pulsegate.hardware.kit.driver import Driver, earliest, require, require_plain, steps
from pulsegate.hardware.links.clock import RunOrigin
from pulsegate.hardware.links.link import Link
from pulsegate.hardware.stimulus import TICK, Stimulus

Firmware = Literal["visne", "strike"]

_VISNE_BURST = 5
_LONGEST_STRIKE_TRAIN = 536  # seconds; the firmware's count of clock ticks overflows beyond it
_NARROWEST = 500e-6
_MOST_ROUNDING = 0.101  # of the period; the board's own timing is no better
_FIELD = 0xFFFF
_MOST_SLOWNESS = 0.1  # of a train's length: how long its last bursts are waited for
_STALL_SECONDS = 1.0  # the board takes this long over a packet
_RADIO_SECONDS = 0.05  # its word of the first pulse comes up to this late, so a cut train has got further
_HASTE_SECONDS = 0.5  # the radio may bunch its reports by this much
_BUTTON_HELD = "Press the button briefly and once, and check options.rate"


class _Wire(BleWire):
    def link(self, port: str, bench: Bench | None) -> Link:
        link = super().link(port, bench)
        link.quirk = ". Madrid's board advertises only once: reset it after every disconnection"  # type: ignore[attr-defined]
        return link


def madrid_endpoint(port: str, firmware: Firmware = "visne") -> Endpoint:
    wire = _Wire((codec.NOTIFICATIONS,), codec.PARAMETERS)
    return Endpoint(port, wire, lambda: MadridEmulator(firmware), f"madrid-{firmware}")


class Plan(NamedTuple):
    played: Stimulus
    packet: bytes


@dataclass
class _Slot:
    id: str
    plan: Plan
    load_at: float
    onset: float | None = None
    reports: list[float] = field(default_factory=list)  # when the board told of each pulse. It may miss some
    stopped_at: float | None = None  # a held button may still have begun one more burst, which is then listened for

    @property
    def bursts_heard(self) -> int:
        played = self.plan.played
        apart = (_VISNE_BURST / played.frequency + played.period) / 2
        bursts, began = 0, -math.inf
        for time in self.reports:
            if time > began + apart:
                bursts, began = bursts + 1, time
        return max(bursts, math.ceil(len(self.reports) / _VISNE_BURST))


class MadridDevice(Driver):
    """A train counts as started when the board reports its first pulse.

    Outside a train a current of zero is loaded, so that the button does nothing. Any packet also ends a running train.
    """

    def __init__(self, port: str, firmware: Firmware, idle: codec.Parameters, rate: float = codec.USUAL_RATE) -> None:
        self.stop_command = idle.packet()
        super().__init__(madrid_endpoint(port, firmware))
        self._firmware, self._idle, self._rate = firmware, idle, rate
        self._waiting: list[_Slot] = []
        self._loaded: _Slot | None = None
        self._run = RunOrigin()
        self._hushed_at = -math.inf

    def plan(self, stimulus: Stimulus) -> Plan:
        visne = self._firmware == "visne"
        shapes = ("monophasic",) if visne else ("monophasic", "alternating")
        require(stimulus.unit == "A", "this device gives a current. Write the amplitude in mA")
        require(
            stimulus.shape in shapes and stimulus.polarity == "anodic",
            f"the '{self._firmware}' firmware needs 'polarity: anodic' and the shape {' or '.join(shapes)}",
        )
        require_plain(stimulus)
        on_us = steps(stimulus.pulse_width, TICK)
        require(stimulus.pulse_width >= _NARROWEST and on_us <= _FIELD, "this device's pulses are 0.5 to 65 ms wide")
        width = on_us / 1e6
        off_ms = math.ceil((1 / stimulus.frequency - width) * 1e3 - 1e-6)  # up, so that it is never faster
        period = width + off_ms / 1e3
        require(
            off_ms <= _FIELD and period * stimulus.frequency <= 1 + _MOST_ROUNDING,
            f"this device pauses for whole milliseconds between pulses, up to 65 s. Use {1 / period:.4g} Hz",
        )
        step = next((step for step in codec.STEPS_NA if steps(stimulus.amplitude, step / 1e9) <= 255), 0)
        require(step and stimulus.amplitude <= 255 * codec.STEPS_NA[-1] / 1e9, "this device gives 1.275 mA at most")
        count = steps(stimulus.amplitude, step / 1e9)
        alternating = stimulus.shape == "alternating"
        given = replace(self._idle, on_us=on_us, off_ms=off_ms, steps=count, step_na=step, alternating=alternating)
        played = replace(stimulus, amplitude=count * step / 1e9, pulse_width=width, frequency=1 / period)
        given, played = (
            _as_bursts(stimulus, given, played, self._rate) if visne else _as_one_train(stimulus, given, played)
        )
        return Plan(played, given.packet())

    def schedule(self, id: str, stimulus: Stimulus, onset: float, now: float) -> None:
        if self._running:  # the limits between trains were checked against its planned onset, not its real one
            self._reports.append(Ended(id, now, 0, "the train before is still running"))
            return
        self._waiting.append(_Slot(id, self.plan(stimulus), onset))
        self._waiting.sort(key=lambda slot: slot.load_at)

    def cancel(self, id: str, reason: str, now: float) -> None:
        if self._loaded and self._loaded.id == id:
            self._halt(now)  # if it fails, the train is abandoned
            self._unload(reason, now)
        for slot in [slot for slot in self._waiting if slot.id == id]:
            self._waiting.remove(slot)
            self._reports.append(Ended(id, now, 0, reason))

    def next_poll(self) -> float | None:
        loads = (slot.load_at for slot in self._waiting)
        return earliest(super().next_poll(), *loads, self._end if self._running else None)

    @property
    def _running(self) -> bool:
        return self._loaded is not None and self._loaded.onset is not None

    @property
    def _end(self) -> float:
        slot = self._loaded
        if not slot or slot.onset is None:
            return math.inf
        played = slot.plan.played
        if slot.stopped_at is not None:
            return slot.stopped_at + (1 / played.frequency + 2 * _RADIO_SECONDS) * (self._firmware == "visne")
        awaited = self._firmware == "visne" and slot.bursts_heard * _VISNE_BURST < len(played.pulses.onsets)
        return slot.onset + played.length() * (1 + _MOST_SLOWNESS * awaited)

    def _all_heard(self, slot: _Slot) -> bool:
        """VISNE begins its count again, with no rest, for as long as the button is down."""
        return self._firmware == "visne" and len(slot.reports) >= len(slot.plan.played.pulses.onsets)

    def _wants(self, data: Data) -> bool:
        return data.data == codec.PULSE_ON

    def _on_data(self, data: Data, now: float) -> None:
        self._run.see(now, self.connection.link.now())
        slot = self._loaded
        if slot is None and now > self._hushed_at + _STALL_SECONDS:
            # Either a harmless press, or the board has missed the last packet or restarted with its own current.
            self._hushed_at = now
            self._silence()
        elif slot and slot.onset is None:
            slot.onset = max(data.arrived - self._run.origin, slot.load_at)
            self._reports.append(Started(slot.id, slot.onset, slot.plan.played))
        if slot:
            slot.reports.append(data.arrived)

    def _advance(self, now: float) -> None:
        if (slot := self._loaded) and slot.stopped_at is None and (now >= self._end or self._all_heard(slot)):
            self._silence()
            slot.stopped_at = now
        if now >= self._end:
            self._unload("", now)
        while self._waiting and self._waiting[0].load_at <= now:
            slot = self._waiting.pop(0)
            if self._running:
                self._reports.append(Ended(slot.id, now, 0, "the train before is still running"))
                continue
            self._unload("the button was not pressed", now)
            self._loaded = slot
            self.connection.link.write(slot.plan.packet)

    def _unload(self, reason: str, until: float) -> None:
        slot, self._loaded = self._loaded, None
        if slot and slot.onset is None:
            self._reports.append(Ended(slot.id, until, 0, reason))
        elif slot and slot.onset is not None:
            played = slot.plan.played
            pulses = played.begun_by(until - slot.onset + _RADIO_SECONDS)
            planned, unheard = len(played.pulses.onsets), False
            if self._firmware == "visne":  # it reads a packet only between bursts
                heard = slot.bursts_heard * _VISNE_BURST
                pulses = max(pulses + -pulses % _VISNE_BURST, min(heard, planned))
                if unheard := heard < pulses:
                    reason = reason or f"the board reported {heard} of {pulses} pulses. Check options.rate"
            reason = "" if pulses == planned and not unheard else reason
            if self._all_heard(slot):
                told, took = len(slot.reports), slot.reports[planned - 1] - slot.reports[0]
                pulses = told + -told % _VISNE_BURST
                if told > planned or took < played.last_onset() * (1 - _MOST_SLOWNESS) - _HASTE_SECONDS:
                    lasted = slot.reports[-1] - slot.reports[0]
                    reason = f"the board gave {pulses} pulses in {lasted:.1f} s, not {planned} in"
                    reason += f" {played.last_onset():.1f} s. {_BUTTON_HELD}"
            self._reports.append(Ended(slot.id, slot.onset + played.length(pulses), pulses, reason, unheard))

    def _abandon(self, reason: str, now: float) -> bool:
        loaded, self._loaded = self._loaded, None
        if loaded:  # its button may yet be pressed, unheard
            played, onset = loaded.plan.played, now if loaded.onset is None else loaded.onset
            if loaded.onset is None:
                self._reports.append(Started(loaded.id, onset, played))
            self._reports.append(Ended(loaded.id, onset + played.length(), len(played.pulses.onsets), reason, True))
        for slot in list(self._waiting):
            self.cancel(slot.id, reason, now)
        return loaded is not None


def _as_bursts(
    asked: Stimulus, given: codec.Parameters, played: Stimulus, rate: float
) -> tuple[codec.Parameters, Stimulus]:
    count = len(asked.pulses.onsets)
    bursts = count // _VISNE_BURST
    require(
        count == _VISNE_BURST or (asked.burst_pulses == _VISNE_BURST and count % _VISNE_BURST == 0),
        "the 'visne' firmware gives whole bursts of five pulses. Write 'pulses: 5', or a 'burst' of 5",
    )
    require(
        bursts <= codec.MOST_TRAINS,
        f"that is {bursts} bursts, and a count of 100 or more can start this device without its button. Use fewer",
    )
    busy = _VISNE_BURST / played.frequency
    wanted = asked.period - busy if bursts > 1 else codec.visne_rest(1, rate)
    rest, longest = codec.visne_rest_field(wanted, rate), codec.visne_rest(_FIELD, rate)
    require(
        wanted > 0 and rest <= _FIELD,
        f"this device rests after a burst's last pause, for {longest:.0f} s at most. Change burst.period",
    )
    played = replace(
        played, count=count, duration=None, burst_pulses=_VISNE_BURST, burst_period=busy + codec.visne_rest(rest, rate)
    )
    return replace(given, trains=bursts - 1, rest=rest), played  # this firmware gives one more than it is told


def _as_one_train(asked: Stimulus, given: codec.Parameters, played: Stimulus) -> tuple[codec.Parameters, Stimulus]:
    seconds = asked.duration or 0.0
    require(
        not (asked.burst_period or asked.count) and seconds.is_integer() and 1 <= seconds <= _LONGEST_STRIKE_TRAIN,
        f"the 'strike' firmware needs a 'duration' in whole seconds, up to {_LONGEST_STRIKE_TRAIN}, and no 'pulses' or"
        " 'burst'",
    )
    return replace(given, trains=1, train_time=int(seconds)), played
