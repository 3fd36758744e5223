"""The decision node of a bench check. It asks for the trains one by one, and then presses STOP."""

import random
import threading
from collections.abc import Mapping

from pulsegate.hardware.options import Demand
from pulsegate.hardware.train import Train
from pulsegate.nodes.decision.decider import Decider
from pulsegate.pipeline.node import EventPort, Outputs
from pulsegate.pipeline.quantities import Time
from pulsegate.pipeline.streams import Event, SignalSpec

STOP_ID = "stop"
FINISHED = "the bench check is over"
REST = 1.0

_BASELINE = 2.0
_PATIENCE = 60.0  # for a train, which on some devices waits for a button
_ARMING_PATIENCE = 300.0  # some devices wait for the operator to confirm their panel
_MOST_MISSES = 5


class Probe(Decider):
    class Settings(Decider.Settings):
        train: Train
        trains: int
        stop_train: Train
        stop_after: Time
        """From the onset of `stop_train`. If it is negative, STOP comes while that train still waits."""

    settings: Settings
    inputs = {"delivered": EventPort("delivered"), "stimulator": EventPort("stimulator_log")}
    on_crash = "end_run"

    def planned_trains(self) -> Mapping[str, Train]:
        return {"train": self.settings.train, "stop_train": self.settings.stop_train}

    def demand(self) -> Demand:
        return Demand(trigger="timer")

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        super().open(inputs)
        self._phases = random.Random(0)  # against the sample clock, so that the mean delay is finer than a sample
        self._awaited, self._played, self._misses = "", 0, 0
        self._armed = self._stopped = False
        self._giving_up("the stimulator was never armed", _ARMING_PATIENCE)

    def on_timer(self, now: float) -> Outputs:
        if self._ending:
            self.context.end_run(self._ending)
        elif self._awaited == STOP_ID:
            yield self._press_stop(now)
        else:
            yield self._ask(now)

    def on_event(self, port: str, event: Event, now: float) -> Outputs:
        if self._stopped:
            return ()
        if event.kind == "state" and event["state"] == "armed" and not self._armed:
            self._armed = True
            self._going_on(now + _BASELINE)
        elif event.kind == "state" and (self._armed or event["state"] == "fault"):
            self._stopped = True
            self._giving_up(f"the stimulator stopped: {event['reason']}", now + REST)
        elif event.data.get("id") == self._awaited:
            self._follow(event, now)
        return ()

    def _follow(self, event: Event, now: float) -> None:
        stop_after = self.settings.stop_after
        if event.kind == "train" and self._awaited != STOP_ID:
            self._played += 1
            self._going_on(event.time + event["duration"] + REST)
        elif event.kind == "train":
            self._going_on(event.time + stop_after)
        elif event.kind == "scheduled" and self._awaited == STOP_ID and stop_after < 0:
            self._going_on(event["target"] + stop_after)
        elif event.kind in ("refused", "late", "cancelled"):
            self._awaited, self._misses = "", self._misses + 1
            if self._misses < _MOST_MISSES:
                self._going_on(now + REST)
            else:
                self._giving_up(f"{self._misses} trains were not played: {event['reason']}", now)

    def _ask(self, now: float) -> tuple[str, Event]:
        settings = self.settings
        last = self._played == settings.trains
        self._awaited = STOP_ID if last else self.new_id()
        self.counts["decided"] += 1
        target = now + settings.lead + self._phases.uniform(0, 0.05) + (max(-settings.stop_after, 0) if last else 0)
        self._giving_up("a train never began", target + _PATIENCE)
        return "commands", (settings.stop_train if last else settings.train).command(target, now, self._awaited)

    def _press_stop(self, now: float) -> tuple[str, Event]:
        self._stopped = True
        # The request that the console's button makes. It waits for a reply, which no handler may.
        threading.Thread(target=self.context.ask, args=("act",), kwargs={"action": "disarm"}, daemon=True).start()
        self._giving_up(FINISHED, now - self.settings.stop_after + self.settings.stop_train.stimulus.length() + REST)
        return "log", Event(STOP_ID, now, now, {"after": self.settings.stop_after})

    def _going_on(self, at: float) -> None:
        self._ending, self.wake_at = "", at

    def _giving_up(self, reason: str, at: float) -> None:
        self._ending, self.wake_at = reason, at
