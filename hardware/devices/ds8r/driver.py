"""Sets a DS8R over USB and watches it, while another device triggers each pulse."""

import math
import re
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

from pulsegate.hardware.device import Bounds, Device, Ended, Measured, Report, Started
from pulsegate.hardware.devices.ds8r import codec
from pulsegate.hardware.devices.ds8r.codec import Counters, Panel, State
from pulsegate.hardware.devices.ds8r.emulator import Ds8rEmulator
from pulsegate.hardware.devices.ds8r.harness import Ds8rHarness, wire_benches
from pulsegate.hardware.devices.ds8r.wire import Ds8rWire
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.harness import Harness
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.dialogue import AnsweringDevice, Ask, Talk
from pulsegate.hardware.kit.driver import Unplayable, earliest, require, require_plain, steps
from pulsegate.hardware.stimulus import Stimulus

# What the triggering device is told that one edge sets off. It times the edges, and knows nothing of the dose.
ONE_EDGE = {"amplitude": "1 mA", "pulse_width": "50 us", "frequency": "1 Hz", "pulses": 1, "shape": "monophasic"}
# Unlike any default, and unlike each other, so that a field in the wrong place or unit shows on the panel.
_PROOF = Panel(codec.OFF, codec.BIPHASIC, codec.NEGATIVE, 23, 170)
_READ_BACK_SECONDS = 1.0
_COUNTED_SECONDS = 0.25  # after a train, by when the library's copy has all its pulses
_FASTEST = 1000.0


@dataclass(eq=False)
class _Train:
    id: str
    panel: Panel
    played: Stimulus
    onset: float


def _edges(played: Stimulus) -> Stimulus:
    return replace(
        played, amplitude=1e-3, pulse_width=50e-6, shape="monophasic", polarity="cathodic", gap=0.0, ratio=1.0
    )


class Ds8rDevice(AnsweringDevice):
    """A train goes to the triggering device only once its settings have been read back."""

    title = "the DS8R"
    remedy = "Check that it is on, and its USB cable"

    def __init__(self, port: str, trigger: Device, setting_time: float) -> None:
        self.runs_on_alone = trigger.runs_on_alone
        super().__init__(Endpoint(port, Ds8rWire(), Ds8rEmulator))
        self.trigger, self.lead = trigger, trigger.lead + setting_time
        self.link = trigger.link  # so that an Arduino can be the source too
        if self.real:
            self.rescue = self._stop_afresh
            self.to_confirm = f"a DS8R can give 1 A. Check that its panel now shows {_PROOF}"
        self._panel = _PROOF  # as it was last read back
        self._waiting: list[_Train] = []
        self._triggered: dict[str, _Train] = {}
        self._uncounted: list[Ended] = []
        self._counters = Counters(0, 0, 0)  # before those trains
        self._is_open = False

    def plan(self, stimulus: Stimulus) -> tuple[Panel, Stimulus]:
        require_plain(stimulus)
        require(stimulus.unit == "A", "this device gives a current. Write the amplitude in mA")
        require(
            stimulus.shape in ("biphasic", "monophasic"), "this device is driven with biphasic or monophasic pulses"
        )
        require(not stimulus.sync, "this device's sync output is always on. Remove 'sync'")
        require(stimulus.amplitude <= 1, "this device gives 1 A at most")
        require(stimulus.shortest_interval >= 1 / _FASTEST - 1e-9, "this device is driven at 1 kHz at most")
        demand, width = steps(stimulus.amplitude, codec.DEMAND_STEP), 10 * steps(stimulus.pulse_width, 10e-6)
        require(50 <= width <= 2000, "this device's pulses are 50 us to 2 ms wide")
        biphasic = stimulus.shape == "biphasic"
        recovery, dwell = round(100 / stimulus.ratio), max(10 * steps(stimulus.gap, 10e-6), 1) if biphasic else 1
        require(10 <= recovery <= 100, "this device's second phase is 1 to 10 times longer. Change 'ratio'")
        require(dwell <= 990, "this device's gap is 990 us at most")
        polarity = codec.POSITIVE if stimulus.polarity == "anodic" else codec.NEGATIVE
        panel = Panel(
            codec.ON, codec.BIPHASIC if biphasic else codec.MONOPHASIC, polarity, demand, width, recovery, dwell
        )
        amplitude = min(demand * codec.DEMAND_STEP, stimulus.amplitude)
        gap = dwell / 1e6 if biphasic else 0.0
        played = replace(stimulus, amplitude=amplitude, pulse_width=width / 1e6, gap=gap, ratio=100 / recovery)
        if objection := self.trigger.objection(_edges(played)):
            raise Unplayable(f"for the DS8R's trigger, {objection}")
        return panel, played

    def most_pulses(self, stimulus: Stimulus, lost: float, silenced: float) -> int:
        return self.trigger.most_pulses(_edges(stimulus), lost, silenced)

    def slept(self, seconds: float) -> None:
        self.trigger.slept(seconds)

    def harness(self) -> Harness:
        harness = Ds8rHarness(Ds8rEmulator(), self.trigger.harness())
        self._endpoint = Endpoint(f"harness {id(harness)}", harness, Ds8rEmulator)
        return harness

    def open(self, wake: Callable[[], None]) -> None:
        super().open(wake)  # first, since opening the trigger's port may make an edge
        self.trigger.clock = self.clock
        try:
            self.trigger.open(wake)
        except DeviceError:
            self._release()
            raise
        self._is_open = True
        if self.connection.bench:
            wire_benches(self.connection.bench, self.trigger._endpoint)  # type: ignore[attr-defined]

    def limit(self, bounds: Bounds) -> None:
        self.trigger.limit(Bounds(frequency=bounds.frequency, train_length=bounds.train_length, allow_unbalanced=True))

    def arm(self, now: float) -> None:
        super().arm(now)
        self.trigger.arm(now)

    def disarm(self, now: float) -> None:
        self.trigger.disarm(now)
        if self._greeted:
            self._break_off()
        super().disarm(now)

    def schedule(self, id: str, stimulus: Stimulus, onset: float, now: float) -> None:
        self._waiting.append(_Train(id, *self.plan(stimulus), onset))
        self._waiting.sort(key=lambda train: train.onset)
        self._hand_on(now)

    def cancel(self, id: str, reason: str, now: float) -> None:
        if id in self._triggered:
            self.trigger.cancel(id, reason, now)
        for train in [train for train in self._waiting if train.id == id]:
            self._drop(train, reason, now)

    def next_poll(self) -> float | None:
        return earliest(super().next_poll(), self.trigger.next_poll(), self._now if self._reports else None)

    def finish(self) -> None:
        self.trigger.finish()
        super().finish()

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._is_open = False
            self.trigger.close()

    def _stop_afresh(self) -> None:
        try:
            super().open(lambda: None)  # greeting it disables it
            self._release()
        finally:
            if self.trigger.rescue:
                self.trigger.rescue()

    def _advance(self, now: float) -> None:
        super()._advance(now)
        if not self._is_open:
            return
        self._hand_on(now)
        self._reports += map(self._as_played, self.trigger.poll(now))
        if self._greeted and not self._talks:
            if self._waiting and self._waiting[0].panel != self._panel and not self._triggered:
                self._begin(self._set(self._waiting[0].panel))
            elif self._panel.enable == codec.ON:
                self._begin(self._watch())

    def _hand_on(self, now: float) -> None:
        while self._waiting:
            train = self._waiting[0]
            if not self._greeted:
                self._drop(train, f"{self.title} is not ready", now)
            elif train.onset - self.trigger.lead < now - 1e-9:
                self._drop(train, f"{self.title} was not yet set for it", now)
            elif train.panel == self._panel:
                self._triggered[train.id] = self._waiting.pop(0)
                self.trigger.schedule(train.id, _edges(train.played), train.onset, now)
            else:
                return

    def _as_played(self, report: Report) -> Report:
        if isinstance(report, Started):
            timing = {
                name: getattr(report.stimulus, name) for name in ("frequency", "burst_period", "count", "duration")
            }
            return replace(report, stimulus=replace(self._triggered[report.id].played, **timing))
        if isinstance(report, Ended):
            del self._triggered[report.id]
            if report.pulses:
                self._uncounted.append(report)
        return report

    def _drop(self, train: _Train, reason: str, now: float) -> None:
        self._waiting.remove(train)
        self._reports.append(Ended(train.id, now, 0, reason))

    def _greet(self) -> Talk:
        return self._set(_PROOF)

    def _rest(self) -> Talk:
        if self._panel != _PROOF:
            yield from self._set(_PROOF)

    def _update(self, request: bytes) -> Generator[Ask, re.Match[bytes], State]:
        state = State.unpacked((yield Ask(request, codec.ANSWER))[0])
        if state.error:
            raise DeviceError(f"the DS8R reports error {state.error}. {self.remedy}")
        return state

    def _set(self, panel: Panel) -> Talk:
        self._panel = panel._replace(enable=0)  # unknown from here on
        began = self._time()
        yield from self._update(panel.packed())
        while (state := (yield from self._update(codec.READ))).panel != panel:
            if self._time() - began > _READ_BACK_SECONDS:
                raise DeviceError(f"the DS8R reads back {state.panel}, where it was set to {panel}. Check its panel")
            if state.panel == panel._replace(enable=codec.ON):  # published clients disable it with different values
                yield from self._update(panel._replace(enable=0).packed())
        self._count(state.counters)
        self._panel = panel

    def _watch(self) -> Talk:
        asked = self._time()
        state = yield from self._update(codec.READ)
        for flag, meaning in codec.FLAGS.items():
            if state.flags & flag:
                raise DeviceError(f"the DS8R reports {meaning}. See its panel")
        if state.panel != self._panel:
            raise DeviceError(f"the DS8R was changed by hand or by another program, to {state.panel}")
        idle = not any(train.onset - _COUNTED_SECONDS < self._time() for train in self._triggered.values())
        if idle and asked > max((ended.time for ended in self._uncounted), default=-math.inf) + _COUNTED_SECONDS:
            triggers = sum(ended.pulses for ended in self._uncounted)
            if (pulses := self._count(state.counters).pulses) > triggers:
                raise DeviceError(
                    f"the DS8R gave {pulses} pulses for {triggers} triggers. Check what else can trigger it"
                )

    def _count(self, counters: Counters) -> Counters:
        """Since the last count. A counter that has gone down was reset."""
        since = Counters(*(new - old if new >= old else new for new, old in zip(counters, self._counters, strict=True)))
        if self._uncounted:
            self._reports.append(Measured(self._uncounted[-1].id, {**since._asdict(), "trains": len(self._uncounted)}))
        self._counters, self._uncounted = counters, []
        return since

    def _abandon(self, reason: str, now: float) -> bool:
        super()._abandon(reason, now)
        self._panel = self._panel._replace(enable=0)
        for id in [*self._triggered, *(train.id for train in self._waiting)]:
            self.cancel(id, reason, now)
        return False
