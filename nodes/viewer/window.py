"""The window: scrolling traces with beats and stimuli, and the buttons that arm and stop."""

import html
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from PySide6 import QtCore, QtGui, QtWidgets

# isort: split
import pyqtgraph as pg  # after PySide6, so that it takes that binding

from pulsegate.nodes.viewer.history import History, Snapshot
from pulsegate.pipeline.streams import SignalSpec

MOST_TRACES = 8
_FRAME_MS = 40
# Okabe and Ito's colours, which colour-blind people can tell apart.
_TRACE, _BEAT, _STIMULUS = "#0072B2", "#009E73", "#E69F00"
_STATE_COLOURS = {"armed": "#D55E00", "disarmed": "#555555", "fault": "#CC79A7"}


class Window(QtWidgets.QWidget):
    def __init__(
        self,
        title: str,
        specs: Mapping[str, SignalSpec],
        history: History,
        seconds: float,
        request: Callable[[str], object],
    ) -> None:
        super().__init__()
        self._history, self._request = history, request
        self._shown_state: str | None = ""
        self.setWindowTitle(f"pulsegate: {title}")
        self.resize(1200, 700)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(self._header())
        canvas = pg.GraphicsLayoutWidget()
        canvas.setBackground("w")
        layout.addWidget(canvas, stretch=1)
        # Every stream's first channel comes before any stream's second.
        every = [(port, i) for port, spec in specs.items() for i in range(len(spec.channels))]
        shown = sorted(sorted(every, key=lambda trace: trace[1])[:MOST_TRACES], key=every.index)
        self.traces = [
            _Trace(canvas.addPlot(row=row, col=0), port, channel, specs[port], seconds, last=row == len(shown) - 1)
            for row, (port, channel) in enumerate(shown)
        ]
        hidden = f" &nbsp; {len(every) - len(shown)} more channels are not shown" if len(every) > len(shown) else ""
        key = f"<b style='color:{_BEAT}'>▼</b> beat &nbsp; <b style='color:{_STIMULUS}'>█</b> stimulus{hidden}"
        layout.addWidget(QtWidgets.QLabel(key))
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_FRAME_MS)

    def _header(self) -> QtWidgets.QHBoxLayout:
        self.state, self.figures, self.note = (QtWidgets.QLabel() for _ in range(3))
        self.figures.setStyleSheet("font-size: 16pt; padding: 0 12px")
        self.note.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.note.setWordWrap(True)
        self.arm_button = QtWidgets.QPushButton()
        self.arm_button.clicked.connect(lambda: self._request("disarm" if self._shown_state == "armed" else "arm"))
        self.arm_button.setStyleSheet("font-size: 14pt; padding: 8px 16px")
        self.stop_button = QtWidgets.QPushButton("STOP (Esc)")
        self.stop_button.clicked.connect(lambda: self._request("stop"))
        self.stop_button.setShortcut(QtGui.QKeySequence("Esc"))
        self.stop_button.setStyleSheet("font: bold 14pt; color: white; background: #B00020; padding: 8px 24px")
        header = QtWidgets.QHBoxLayout()
        for widget in (self.state, self.figures, self.note, self.arm_button, self.stop_button):
            widget.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)  # a stray space bar must not arm
            header.addWidget(widget, stretch=widget is self.note)
        return header

    def refresh(self) -> None:
        snapshot = self._history.snapshot(columns=max(self.width(), 100))
        for trace in self.traces:
            trace.draw(snapshot)
        rate = f"{snapshot.heart_rate:.0f} bpm     " if snapshot.heart_rate else ""
        self.figures.setText(f"{rate}{snapshot.stimuli} stimuli     {max(snapshot.now, 0):.0f} s")
        self.note.setText(snapshot.note)
        if snapshot.state != self._shown_state:
            state = self._shown_state = snapshot.state
            colour = _STATE_COLOURS.get(state or "", "#555555")
            self.state.setText((state or "no stimulator").upper())
            self.state.setStyleSheet(f"font: bold 16pt; color: white; background: {colour}; padding: 8px 16px")
            self.arm_button.setText("Disarm" if state == "armed" else "Arm")
            self.arm_button.setVisible(state is not None)

    def closeEvent(self, event: QtGui.QCloseEvent) -> None:
        self._timer.stop()
        self._request("disarm")  # nobody is watching any more
        event.accept()


class _Trace:
    def __init__(self, plot: Any, port: str, channel: int, spec: SignalSpec, seconds: float, last: bool) -> None:
        self._plot, self._port, self._channel, self._delay = plot, port, channel, spec.delay
        self._range = (0.0, 0.0)
        label, unit = spec.channels[channel].label, spec.channels[channel].unit
        name = f"{html.escape(port)}<br>{html.escape(label)}{f' ({html.escape(unit)})' if unit else ''}"
        plot.setLabel("left", name, color="k")
        plot.getAxis("left").enableAutoSIPrefix(False)
        plot.getAxis("left").setWidth(90)
        for side in ("left", "bottom"):
            plot.getAxis(side).setTextPen("k")
        plot.getAxis("bottom").setStyle(showValues=last)
        if last:
            plot.setLabel("bottom", "seconds before now", color="k")
        plot.setXRange(-seconds, 0, padding=0)
        plot.setMouseEnabled(False, False)
        plot.setMenuEnabled(False)
        plot.hideButtons()
        plot.disableAutoRange()
        self.trains = pg.BarGraphItem(x0=[], x1=[], y0=0, y1=0, pen=pg.mkPen(_STIMULUS), brush=f"{_STIMULUS}60")
        self.line = pg.PlotCurveItem(pen=pg.mkPen(_TRACE), connect="finite")
        self.beats = pg.ScatterPlotItem(symbol="t", size=10, pen=None, brush=_BEAT)
        for item in (self.trains, self.line, self.beats):
            plot.addItem(item)

    def draw(self, snapshot: Snapshot) -> None:
        times, data = snapshot.traces[self._port]
        values = data[:, self._channel]
        finite = values[np.isfinite(values)]
        if not len(finite):
            return
        bottom, top = self._fit(float(finite.min()), float(finite.max()))
        # Drawn when it happened in the body, as the beats and the stimuli are.
        self.line.setData(times - self._delay - snapshot.now, values, connect="finite")
        beats = np.array(snapshot.beats) - snapshot.now
        self.beats.setData(beats, np.full(len(beats), top - 0.05 * (top - bottom)))
        starts, ends = np.reshape(snapshot.trains, (-1, 2)).T - snapshot.now
        self.trains.setOpts(x0=starts, x1=ends, y0=bottom, y1=top)

    def _fit(self, low: float, high: float) -> tuple[float, float]:
        """The axis moves only when the signal leaves it or has shrunk to half of it, so that it does not shiver."""
        bottom, top = self._range
        span = high - low or abs(high) or 1.0
        if low < bottom or high > top - 0.1 * (top - bottom) or span < (top - bottom) / 2.5:
            self._range = low - 0.1 * span, low + 1.3 * span
            self._plot.setYRange(*self._range, padding=0)
        return self._range
