import threading
from dataclasses import asdict
from pathlib import Path

import numpy as np
from PySide6.QtCore import Qt

from pulsegate.cli.graphs import open_graph
from pulsegate.nodes.viewer.feed import LiveFeed
from pulsegate.nodes.viewer.window import SIZE, Window
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.graph.load import change_settings
from pulsegate.pipeline.status import RunStatus
from pulsegate.pipeline.streams import Event, Signal


class Scene:
    def __init__(self, qtbot, graph="cardiac-gated", sets=(), extra=(), control=True):
        self.qtbot, self.graph = qtbot, open_graph(str(graph), sets)
        self.asked, self.refusals, self.gates = [], {}, {}
        self.now = 0.0
        self.feed = LiveFeed("test", self.graph.streams | {stream.name: stream for stream in extra}, "human")
        self.status = RunStatus.of(self.graph, "test", "live", Path())
        for node in self.status.nodes.values():
            node.state = "running"
        self.window = Window(self.feed, 10.0, self._ask if control else None)
        self.window.resize(SIZE)
        self.window.show()
        self.banner, self.steps = self.window.banner, self.window.sidebar.steps
        self.at(0.0)

    def _ask(self, kind, **fields):
        name = fields.get("action", kind)
        if name in self.gates:
            self.gates[name][0].set()
            self.gates[name][1].wait()
        if kind != "graph":
            self.asked.append((name, fields))
        if name in self.refusals:
            raise UserError(self.refusals[name])
        if kind == "set":
            self.graph, _ = change_settings(self.graph, fields["assignments"])
            feeders = self.graph.feeding_nodes("stim") if "stim" in self.graph.nodes else None
            return {
                "cautions": (feeders and list(self.graph.nodes["stim"].node.cautions(feeders, "confirm" in fields)))
                or []
            }
        return self.graph.resolved() if kind == "graph" else {}

    def hold_back(self, name):
        """Makes the run slow to take this request. The first event says that it has come; the second lets it go."""
        self.gates[name] = threading.Event(), threading.Event()
        return self.gates[name]

    @property
    def names(self):
        return [name for name, _ in self.asked]

    def send(self, stream, kind, time, **data):
        self.feed.put(stream, Event(kind, time, time, data), self.now)

    def at(self, now, status=True, signal=True):
        """Moves on to this time."""
        for name, ring in self.feed.samples.items() if signal else ():
            times = np.arange(round(self.now * ring.spec.rate), round(now * ring.spec.rate)) / ring.spec.rate
            if len(times):
                wave = np.cos(2 * np.pi * times)[:, None] * np.ones(len(ring.spec.channels))
                self.feed.put(name, Signal(wave, times), now)
        self.now = now
        if status:
            self.send("_status", "status", now, **asdict(self.status))
        else:
            self.send("gate", "cancel", now)
        self.window.refresh()

    def state(self, state, reason=""):
        self.send("stim.log", "state", self.now, state=state, reason=reason)
        self.window.refresh()

    def train(self, onset, **notes):
        self.send("stim", "train", onset, id=str(onset), target=onset, duration=0.1, notes=notes)

    def click(self, widget):
        assert widget.isVisible() and widget.isEnabled()
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)

    def settle(self):
        """Waits until all that was asked before, STOP apart, has been answered."""
        done = []
        self.window.requests.send("graph", done.append)
        self.until(lambda: done)
        self.window.refresh()

    def panel(self, title):
        return next(panel for panel in self.window.panels.values() if panel.title == title)

    def end(self):
        for _, released in self.gates.values():
            released.set()
        self.window.close()
        if self.window.requests:
            self.window.requests.close()
        self.window.deleteLater()
