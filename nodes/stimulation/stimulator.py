"""The only node that drives current."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from pulsegate.hardware.catalogue import device_kind, make_device
from pulsegate.hardware.device import Bounds, Ended, Fault, Measured, Started
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.options import Demand
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.nodes.own_pulses import STIMULI
from pulsegate.nodes.species import Species
from pulsegate.nodes.stimulation import guard
from pulsegate.nodes.stimulation.interlocks import NEED_BEATS, Interlocks, InterlockSettings
from pulsegate.nodes.stimulation.limits import NEEDED_FOR_A_REAL_DEVICE, Limits
from pulsegate.nodes.stimulation.requests import Cancellation, Malformed, Request, read_command
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.node import ClassName, EventPort, Node, Outputs
from pulsegate.pipeline.quantities import TIME, NonNegativeTime
from pulsegate.pipeline.streams import Event, SignalSpec

EXPIRY_SECONDS = 0.25  # a command that took longer to arrive rests on stale data
HORIZON_SECONDS = 30.0  # how far ahead a train may be scheduled

Events = Iterator[tuple[str, Event]]


def _commands(node: Node) -> bool:
    return any(isinstance(port, EventPort) and port.topic == "commands" for port in node.outputs.values())


def _demand(node: Node) -> Demand:
    """A lab's own decision node may state none."""
    return getattr(node, "demand", Demand)()


class Stimulator(Node):
    """Checks each train against the limits and interlocks, and schedules it on a device.

    stim: {use: stimulator, in: gate, device: simulated, limits: {amplitude: 2 mA}}
    """

    class Settings(Node.Settings):
        device: ClassName
        """What delivers the current: a built-in device's name, or 'file.py:Class'. 'simulated' delivers none."""
        port: str | None = None
        """Where the device is: a serial port, 'ble:NAME', or 'virtual' for its emulator."""
        options: dict[str, Any] = {}
        """The device's own settings."""
        limits: Limits = Limits()
        """During a run they can be tightened, but not raised."""
        interlocks: InterlockSettings = InterlockSettings()
        delay: NonNegativeTime = 0.0
        """The known delay from the device's timer to the tissue. Trains are scheduled this much earlier."""
        species: Species = "human"

    settings: Settings
    inputs = {
        "commands": EventPort("commands", many=True),
        "beats": EventPort("beats", optional=True),
        "quality": EventPort("quality", optional=True),
        "faults": EventPort("faults", optional=True, many=True),
        "stimuli": STIMULI,  # of the other stimulators
    }
    outputs = {"delivered": EventPort("delivered"), "log": EventPort("stimulator_log")}
    live_settings = ("limits", "interlocks")
    actions = ("arm", "disarm", "stop", "confirm", "calibrate")
    guarded = True
    on_crash = "restart"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        kind = device_kind(self.settings.device)
        self.device, self._options = make_device(kind, self.settings.port, self.settings.options)
        if self.device.link or self.device.real:  # its clock is not the offline runner's
            self.offline = "refuse"
        self.rescue = self.device.rescue

    @property
    def link(self) -> str | None:
        return self.device.link

    @property
    def bounds(self) -> Bounds:
        """The limits that the device is to hold too."""
        return Bounds(**{field.name: getattr(self.settings.limits, field.name) for field in fields(Bounds)})

    def check(self, feeders: Mapping[str, Node]) -> None:
        settings = self.settings
        missing = [name for name in NEEDED_FOR_A_REAL_DEVICE if getattr(settings.limits, name) is None]
        if self.device.real and missing:
            raise SettingError("limits", f"a real device needs limits written in the graph. Add: {', '.join(missing)}")
        for name in NEED_BEATS:
            if getattr(settings.interlocks, name) and "beats" not in self.context.inputs:
                raise SettingError(f"interlocks.{name}", "this needs beats. Wire them: in: {commands: …, beats: NODE}")
        self._options.check({name: _demand(node) for name, node in feeders.items() if _commands(node)})
        lead = self.device.lead + settings.delay
        for name, feeder in feeders.items():
            if getattr(feeder.settings, "lead", lead) < lead:
                message = f"{self.context.name} needs each train {TIME.show(lead)} ahead. Make this longer than that"
                raise SettingError("lead", message, node=name)
            for key, train in getattr(feeder, "planned_trains", dict)().items():
                self._check_planned(train.stimulus, name, key)

    def _check_planned(self, stimulus: Stimulus, node: str, key: str) -> None:
        for breach in guard.breaches(stimulus, self.settings.limits):
            message = f"{breach.text}. Change the train, or {self.context.name}.limits.{breach.limit}"
            raise SettingError(f"{key}.{breach.setting}", message, node)
        if objection := self.device.objection(stimulus):
            raise SettingError(key, objection, node)

    def check_change(self, old: Settings) -> None:
        if name := guard.loosened(old.limits, self.settings.limits):
            raise SettingError(f"limits.{name}", "a limit can't be raised or lifted during a run. Start a new run")
        if name := self.settings.interlocks.loosened_from(old.interlocks, self.settings.species):
            raise SettingError(f"interlocks.{name}", "an interlock can't be loosened during a run. Start a new run")

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        settings = self.settings
        self._interlocks = Interlocks(settings.interlocks, settings.species, self.context.inputs, self.device.real)
        self._ledger = guard.Ledger()
        self._state, self._state_reason = "disarmed", ""
        self._held: str | None = None
        self._doubt: str | None = None  # why no new train may begin
        self._begun = self._stopped = False
        self._scheduled: dict[str, Request] = {}  # until the device says that they have ended
        self._onsets: dict[str, float] = {}  # of those that have started
        self._withdrawn: set[str] = set()  # of those, the ones that the device has been told to drop
        self._waiting: dict[str, tuple[Request, float]] = {}  # for its word on them; with when each was sent
        self._dropped: list[tuple[str, str]] = []  # ids of waiting trains, and why: still to be logged
        self._counts = Counter(stimuli=0, late=0, refused=0, cancelled=0, alarms=0)
        self._last_complaint = ""
        try:
            self.device.open(self.context.wake)
        except DeviceError as error:
            raise UserError(str(error)) from None
        self.device.limit(self.bounds)
        self._to_confirm = self.device.to_confirm and f"{self.device.to_confirm}. Then run `pulsegate confirm`"
        if self._to_confirm:
            self.log.warning("%s", self._to_confirm)
        self.wake_at = 0.0

    def on_timer(self, now: float) -> Outputs:
        return self._catch_up(now)

    def on_event(self, port: str, event: Event, now: float) -> Outputs:
        if port == "commands":
            yield from self._catch_up(now)
            yield from self._obey(event, now)
        elif port == "beats" and event.kind == "beat":
            self._interlocks.on_beat(event, now)
        elif port == "stimuli":
            self._interlocks.on_stimulus(event)
        elif port == "quality":
            self._interlocks.on_quality(event)
        elif port == "faults":
            self._interlocks.on_fault(event)
        yield from self._catch_up(now)

    def on_trouble(self, trouble: str | None, now: float) -> Outputs:
        self._interlocks.upstream = trouble
        return self._catch_up(now)

    def on_settings(self, old: Settings, now: float) -> Outputs:
        self.check_change(old)
        self._interlocks.tighten(self.settings.interlocks)
        if self.settings.limits != old.limits:
            self._cancel_all("the limits were tightened", now)
            self.device.limit(self.bounds)
        return self._catch_up(now)

    def on_action(self, action: str, now: float) -> Outputs:
        self._stopped |= action == "stop"
        if not self._begun:
            yield from self._begin(now)
        if action == "calibrate":
            self._interlocks.calibrate()
        elif action == "confirm":
            if self._to_confirm:
                self._to_confirm = None
                yield "log", Event("confirmed", now, now, {"text": self.device.to_confirm})
        elif action == "arm" and self._to_confirm:
            self.log.warning("not armed: %s", self._to_confirm)
        elif action != "arm":  # before the device is polled, since that is when one timed by the host starts a train
            yield from self._become("disarmed", "the run is ending" if self._stopped else "on request", now)
        elif not self._stopped:
            yield from self._catch_up(now)  # a fault from before must not undo this
            yield from self._become("armed", "by the operator", now)
            self._interlocks.acknowledge()
        yield from self._catch_up(now)

    def close(self, now: float) -> Outputs:
        try:
            yield from self.on_action("stop", now)
            self.device.finish()
            yield from self._poll(now)
        finally:
            self.device.close()

    def status(self) -> Mapping[str, Any]:
        note = f"held: {self._held}" if self._held else self._state_reason if self._state == "fault" else None
        note = self._to_confirm or note
        dose = round(self._ledger.dose * 1e6, 6)
        return {"state": self._state, **self._counts, "dose_uC": dose, "alarm": self._interlocks.alarm, "note": note}

    def _catch_up(self, now: float) -> Events:
        """Apply the interlocks, pass on what the device has done, and set the timer."""
        if not self._begun:
            yield from self._begin(now)
        for alarm in self._interlocks.alarms(now):
            yield from self._sound(alarm, now)
        if (hold := self._interlocks.hold(now)) != self._held:
            self._held = hold
            if hold:
                self._cancel_all(hold, now)
            yield "log", Event("hold", now, now, {"reason": hold})
        doubted, self._doubt = self._doubt, self._interlocks.doubt(now)
        if self._doubt and not doubted:
            for id, request in self._scheduled.items():
                if id not in self._onsets and request.target - self.settings.delay > now:
                    self.device.cancel(id, self._doubt, now)
        yield from self._poll(now)
        times = [self.device.next_poll(), self._interlocks.next_change(now)]
        self.wake_at = min((time for time in times if time is not None), default=None)

    def _sound(self, alarm: Event, now: float) -> Events:
        reason = f"alarm: {alarm['reason']}"
        self._cancel_all(reason, now)
        if self.device.real and self._state == "armed":
            yield from self._become("disarmed", reason, now)
        self._counts["alarms"] += 1
        self.log.warning("%s", reason)
        yield "log", alarm

    def _begin(self, now: float) -> Events:
        self._begun = True
        if self.context.restarts:
            self._ledger = guard.Ledger(restarted_at=now)
        if self.device.real or self.context.restarts or self._stopped:
            self.log.info("disarmed: nothing is delivered until `pulsegate arm`")
            yield "log", Event("state", now, now, {"state": "disarmed", "reason": "just started"})
        else:
            yield from self._become("armed", "no real device", now)

    def _become(self, state: str, reason: str, now: float) -> Events:
        if state == "armed":
            self.device.arm(now)
        else:
            self._cancel_all(reason if state == "fault" or self._stopped else "disarmed", now)
            self.device.disarm(now)
        if state != self._state:
            self._state, self._state_reason = state, reason
            if not self._stopped:
                (self.log.warning if state == "fault" else self.log.info)("%s (%s)", state, reason)
            yield "log", Event("state", now, now, {"state": state, "reason": reason})

    def _cancel_all(self, reason: str, now: float) -> None:
        for id in self._scheduled:
            self.device.cancel(id, reason, now)
        self._dropped += [(id, reason) for id in self._waiting]
        self._waiting.clear()

    def _obey(self, event: Event, now: float) -> Events:
        try:
            command = read_command(event)
        except Malformed as why:
            yield from self._become("fault", str(why), now)
            yield self._turn_down("refused", event.data.get("id"), str(why), now)
            return
        moved = command.id in self._scheduled and command.id not in self._onsets
        self._waiting.pop(command.id, None)
        if isinstance(command, Cancellation) or moved:
            self._withdrawn |= {command.id} & self._scheduled.keys()
            self.device.cancel(command.id, command.reason if isinstance(command, Cancellation) else "moved", now)
            yield from self._poll(now)
        if isinstance(command, Request):
            self._waiting[command.id] = command, event.known
            yield from self._schedule_waiting(now)

    def _schedule_waiting(self, now: float) -> Events:
        # Until a real device has answered, a withdrawn train may yet turn out to have started.
        while self._waiting and not self._withdrawn:
            request, sent = self._waiting.pop(next(iter(self._waiting)))
            yield self._schedule(request, now - sent, now)

    def _schedule(self, request: Request, age: float, now: float) -> tuple[str, Event]:
        id, target, stimulus, limits = request.id, request.target, request.stimulus, self.settings.limits
        if self._state != "armed" or self._held:
            return self._turn_down("refused", id, self._held or self._state, now, quietly=True)
        if self._doubt:
            return self._turn_down("refused", id, self._doubt, now, quietly=True)
        if id in self._ledger:
            return self._turn_down("refused", id, "this train has already started", now, quietly=True)
        if (overdue := now + self.device.lead + self.settings.delay - target) > 0:
            return self._turn_down("late", id, f"it came {TIME.show(overdue)} too late", now, quietly=True)
        if not -EXPIRY_SECONDS <= age <= EXPIRY_SECONDS:
            return self._turn_down("late", id, f"it has expired: it is {TIME.show(age)} old", now, quietly=True)
        if target > now + HORIZON_SECONDS:
            return self._turn_down("refused", id, f"it is more than {HORIZON_SECONDS:g} s ahead", now)
        self._ledger.settle(now, limits)
        for breach in (*guard.breaches(stimulus, limits), *self._ledger.breaches(stimulus, target, limits)):
            return self._turn_down("refused", id, breach.text, now, topic=breach.limit)
        if objection := self.device.objection(stimulus):
            return self._turn_down("refused", id, objection, now)
        self._ledger.book(id, stimulus, target, limits)
        self._scheduled[id] = request
        self.device.schedule(id, stimulus, target - self.settings.delay, now)
        return "log", Event("scheduled", now, now, {"id": id, "target": target})

    def _turn_down(
        self, kind: str, id: object, reason: str, now: float, quietly: bool = False, topic: str = ""
    ) -> tuple[str, Event]:
        self._counts[kind] += 1
        # Every one is recorded, but the terminal is told only when the cause changes.
        loud = not quietly and (topic or reason) != self._last_complaint
        if not quietly:
            self._last_complaint = topic or reason
        (self.log.warning if loud else self.log.debug)("%s a train: %s", "dropped" if kind == "late" else kind, reason)
        return "log", Event(kind, now, now, {"id": id, "reason": reason})

    def _poll(self, now: float) -> Events:
        while self._dropped:
            yield self._turn_down("cancelled", *self._dropped.pop(0), now, quietly=True)
        for report in self.device.poll(now):
            if isinstance(report, Fault):
                yield from self._become("fault", report.reason, now)
                yield from self._poll(now)
            elif isinstance(report, Started):
                yield self._on_started(report, now)
            elif isinstance(report, Measured):
                yield "log", Event("measured", now, now, {"id": report.id, **report.values})
            else:
                yield from self._on_ended(report, now)
        yield from self._schedule_waiting(now)

    def _on_started(self, report: Started, now: float) -> tuple[str, Event]:
        request, played = self._scheduled[report.id], report.stimulus
        onset = self._onsets[report.id] = report.onset + self.settings.delay
        self._counts["stimuli"] += 1
        data = {
            "id": report.id,
            "target": request.target,
            "duration": played.length(),
            "pulses": len(played.pulses.onsets),
            "amplitude": played.amplitude,
            "unit": played.unit,
            "pulse_width": played.pulse_width,
            "frequency": played.frequency,
            "charge": played.charge() if played.unit == "A" else None,
            "train": request.written,
            "notes": request.notes,
        }
        if self.settings.interlocks.heart_follows_stimulus:
            data["heart_follows"] = True
        return self._delivered(Event("train", onset, now, data))

    def _delivered(self, event: Event) -> tuple[str, Event]:
        self._interlocks.on_stimulus(event)
        return "delivered", event

    def _on_ended(self, report: Ended, now: float) -> Events:
        request = self._scheduled.pop(report.id)
        self._withdrawn.discard(report.id)
        stimulus, onset = request.stimulus, self._onsets.pop(report.id, request.target)
        self._ledger.book(report.id, stimulus, onset, self.settings.limits, report.pulses)
        data = {"id": report.id, "reason": report.reason}
        if report.pulses and report.reason:
            charge = stimulus.charge(report.pulses) if stimulus.unit == "A" else None
            data_cut = {**data, "pulses": report.pulses, "duration": stimulus.length(report.pulses), "charge": charge}
            yield self._delivered(Event("train_cut", report.time + self.settings.delay, now, data_cut))
        elif report.reason not in ("", "moved"):
            self._counts["cancelled"] += 1
            yield "log", Event("cancelled", now, now, data)
