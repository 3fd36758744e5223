"""Runs a source or a driver in the test's process, against an emulator that the test owns."""

import time
from contextlib import contextmanager

import numpy as np

from pulsegate import Context
from pulsegate.hardware.device import Ended, Fault, Started
from pulsegate.hardware.train import Train
from pulsegate.nodes.stimulation.stimulator import Stimulator
from pulsegate.pipeline.caller import NodeCaller
from pulsegate.pipeline.streams import Signal
from tests.running import wait_until

PATIENCE = 30


def until(condition, what="the emulator"):
    return wait_until(condition, what, PATIENCE)


class Source:
    def __init__(self, node, restarts=0):
        self.node, self.sent = node, {port: [] for port in node.outputs}
        context = Context(name="source", live=True, restarts=restarts)
        self.caller = NodeCaller(node, context, lambda port, chunk: self.sent[port].append(chunk))
        self.caller.describe()

    def __enter__(self):
        self.caller.open()
        self._origin = time.perf_counter()
        self.caller.fire_timer(0.0)
        return self

    def __exit__(self, *exception):
        self.caller.close(self.now)

    @property
    def now(self):
        return time.perf_counter() - self._origin

    def until(self, condition):
        return until(lambda: self.caller.fire_timer(self.now) or condition(), "the source")

    def more(self, count):
        """Wait for this many more samples, and return all so far."""
        wanted = sum(map(len, self.sent["signal"])) + count
        self.until(lambda: sum(map(len, self.sent["signal"])) >= wanted)
        return Signal(*(np.concatenate([getattr(s, part) for s in self.sent["signal"]]) for part in ("data", "times")))

    def fault(self, name):
        """Each state that it has been reported in."""
        return [event["active"] for event in self.sent["faults"] if event["name"] == f"source: {name}"]


def stimulus(**train):
    return Train(**train).stimulus


@contextmanager
def driver(device, port, **options):
    """The device as a graph would make it, opened."""
    made = Stimulator(device=device, port=port, options=options).device
    made.open(lambda: None)
    try:
        yield made
    finally:
        made.close()


def play(device, end, now=0.0):
    """Poll on a perfect virtual clock, up to this time."""
    reports = device.poll(now)
    while (due := device.next_poll()) is not None and due <= end:
        now = max(now, due)
        reports += device.poll(now)
    return reports


def keep_armed(run):
    """The stimulator's status. On a busy machine a stop may come so late that it is a fault."""
    status = run.until_node("stim", "state", bool)["nodes"]["stim"]["status"]
    if status["state"] != "armed":
        run.ask("act", action="arm", node="stim")
    return status


def outline(reports):
    forms = {
        Started: lambda report: (report.id, "started", round(report.onset, 4)),
        Ended: lambda report: (report.id, report.pulses, report.reason),
        Fault: lambda report: report.reason,
    }
    return [forms[type(report)](report) for report in reports]


def tone(values, rate):
    """The frequency and amplitude of the strongest."""
    spectrum = np.abs(np.fft.rfft(values - values.mean()))
    return np.argmax(spectrum) * rate / len(values), np.sqrt(2) * values.std()
