"""Inputs for decision nodes, and what a stimulator would make of their commands."""

import numpy as np

from pulsegate import Event, feed
from pulsegate.nodes.stimulation.stimulator import Stimulator

TRAIN = {"amplitude": "0.5 mA", "pulse_width": "200 us", "frequency": "100 Hz", "duration": "100 ms"}


def beats(times, lateness=0.04, late=()):
    return [Event("beat", time, time + lateness, {"late": time in late}) for time in map(float, times)]


def breaths(count, inward=1.5, outward=2.5, lateness=0.1):
    events = []
    for start in np.arange(count) * (inward + outward):
        for phase, time, length in (("inspiration", start, inward), ("expiration", start + inward, outward)):
            events.append(Event("breath", time, time + lateness, {"phase": phase, "expected": 0.9 * length}))
    return events


def delivered(commands, **limits):
    """Each train that a simulated stimulator starts, with the pulses that it ends up giving."""
    end = max((event.data.get("target", 0) for event in commands), default=0) + 100
    events = feed(Stimulator(device="simulated", limits=limits), commands, until=end)["delivered"]
    cuts = {event["id"]: event.data for event in events if event.kind == "train_cut"}
    return [{"onset": e.time, **e.data, **cuts.get(e["id"], {})} for e in events if e.kind == "train"]


def onsets(out):
    return np.array([train["onset"] for train in delivered(out["commands"])])


def logged(out, kind, field):
    return [event[field] for event in out["log"] if event.kind == kind]
