"""What a stimulator has given, as the events of its `delivered` output and as a dose that outlasts a crash."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pulsegate.hardware.device import Device, Ended
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.hardware.train import Train
from pulsegate.nodes.stimulation.guard import dose_of
from pulsegate.nodes.stimulation.limits import Limits
from pulsegate.nodes.stimulation.requests import Request
from pulsegate.pipeline.streams import Event

_CRASHED = "the stimulator crashed"
_NOT_STOPPED = f"{_CRASHED}, and no stop is known to have reached the device, so it may have gone on"


class Account:
    """`kept` holds JSON values alone. A train is entered before the device has it, and is open until it has ended."""

    def __init__(self, limits: Limits, kept: dict[str, Any] | None = None) -> None:
        self._limits = limits  # for their impedance, which can't change
        self.kept: dict[str, Any] = kept or {"stimuli": 0, "dose": 0.0, "dose_is_known": True, "open": {}}

    def status(self) -> dict[str, Any]:
        running = (entry["data"]["dose"] or 0.0 for entry in self.kept["open"].values() if entry["started"])
        dose = round((self.kept["dose"] + sum(running)) * 1e6, 6)
        return {"stimuli": self.kept["stimuli"], "dose_uC": dose, "dose_is_known": self.kept["dose_is_known"]}

    def enter(self, request: Request, **more: Any) -> None:
        data = {"id": request.id, "target": request.target, **self._described(request.stimulus)}
        data |= {"train": request.written, "notes": request.notes, **more}
        self.kept["open"][request.id] = {"onset": request.target, "started": False, "data": data}

    def start(self, id: str, played: Stimulus, onset: float, now: float) -> Event:
        entry = self.kept["open"][id]
        entry |= {"onset": onset, "data": entry["data"] | self._described(played)}
        self._count(entry)
        return Event("train", onset, now, entry["data"])

    def _count(self, entry: dict[str, Any]) -> None:
        self.kept["stimuli"] += not entry["started"]
        self.kept["dose_is_known"] &= entry["data"]["dose"] is not None
        entry["started"] = True

    def end(self, report: Ended, played: Stimulus, now: float) -> Event | None:
        """The correction of its `train` event, if that needs one."""
        data = self.kept["open"].pop(report.id)["data"]
        self.kept["dose"] += dose_of(played, self._limits, report.pulses)
        if report.pulses and (report.reason or report.at_most or report.pulses != data["pulses"]):
            return self._correction(report, played, now)
        return None

    def settle(self, device: Device, delay: float, silenced: bool, now: float) -> Iterator[Event]:
        """After a crash: each open train, and the most that it may have given. It stays open until `silenced`."""
        for id, entry in list(self.kept["open"].items()):
            data, onset, lost = entry["data"], entry["onset"], entry.setdefault("lost", now)
            asked = Train.model_validate(data["train"]).stimulus
            played = replace(asked, **{key: data[key] for key in ("amplitude", "pulse_width", "frequency")})
            pulses = max(device.most_pulses(asked, lost - onset + delay, now - onset + delay), int(entry["started"]))
            report = Ended(id, onset + played.length(pulses), pulses, _CRASHED if silenced else _NOT_STOPPED, True)
            if pulses:
                self._count(entry)
                entry["data"] = data | self._amounts(played, pulses)
                yield Event("train", onset, now, data)
                yield self._correction(report, played, now)
            if silenced or not pulses:
                self.end(report, played, now)

    def _correction(self, report: Ended, played: Stimulus, now: float) -> Event:
        data = {"id": report.id, "reason": report.reason, **self._amounts(played, report.pulses)}
        return Event("train_cut", report.time, now, data | {"upper_bound": report.at_most})

    def _described(self, played: Stimulus) -> dict[str, Any]:
        settings = {key: getattr(played, key) for key in ("amplitude", "unit", "pulse_width", "frequency")}
        return {**self._amounts(played, len(played.pulses.onsets)), **settings}

    def _amounts(self, played: Stimulus, pulses: int) -> Mapping[str, Any]:
        """A voltage train's charge is unknown. Its dose is the most that the lowest impedance lets through."""
        is_current = played.unit == "A"
        return {
            "duration": played.length(pulses),
            "pulses": pulses,
            "charge": played.charge(pulses) if is_current else None,
            "dose": dose_of(played, self._limits, pulses) if is_current or self._limits.impedance else None,
        }
