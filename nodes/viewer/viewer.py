"""Shows a run as it goes."""

import threading
from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator

from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.nodes.viewer.display import start_qt
from pulsegate.nodes.viewer.history import History
from pulsegate.pipeline.node import Node, Outputs
from pulsegate.pipeline.quantities import PositiveTime
from pulsegate.pipeline.streams import Event, Signal, SignalSpec

_CYCLES_SHOWN = 12
_LONGEST_SPAN = 600.0


def _fits_in_memory(span: float) -> float:
    if span > _LONGEST_SPAN:
        raise ValueError("the window can show 10 min at most")
    return span


class Viewer(Node):
    """A window with scrolling traces, beats and stimuli. Without a display the run goes on in the terminal.

    view: {use: viewer}
    """

    class Settings(Node.Settings):
        span: Annotated[PositiveTime, AfterValidator(_fits_in_memory)] | None = None
        """How much time the window shows. By default about twelve heartbeats."""
        species: Species = "human"

    settings: Settings
    hears_everything = True
    on_crash = "carry_on"
    offline = "skip"

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        self._application = start_qt()
        from pulsegate.nodes.viewer.window import Window

        context = self.context
        span = self.settings.span or round(_CYCLES_SHOWN * PHYSIOLOGY[self.settings.species].resting_interval, 1)
        self._history = History(context.inputs, span)
        self._closed = threading.Event()
        self.window = Window(context.graph, inputs, self._history, span, lambda action: context.ask("act", action=action))

    def on_signal(self, port: str, signal: Signal, now: float) -> Outputs:
        self._history.add_signal(port, signal, now)
        return ()

    def on_event(self, port: str, event: Event, now: float) -> Outputs:
        self._history.add_event(port, event, now)
        return ()

    def foreground(self) -> None:
        self.window.show()
        self._application.exec()
        if not self._closed.is_set():
            self.log.warning("the window was closed, which disarms. The run goes on until Ctrl-C")

    def close(self, now: float) -> Outputs:
        from PySide6.QtCore import QMetaObject, Qt

        self._closed.set()
        QMetaObject.invokeMethod(self._application, "quit", Qt.ConnectionType.QueuedConnection)
        return ()
