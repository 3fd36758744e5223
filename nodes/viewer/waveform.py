"""A preview of a train: its first pulse, and all of its pulses."""

import numpy as np
from PySide6 import QtWidgets

from pulsegate.hardware.stimulus import Stimulus
from pulsegate.nodes.viewer import theme
from pulsegate.nodes.viewer.plots import Plot
from pulsegate.nodes.viewer.samples import Envelope
from pulsegate.pipeline.quantities import CHARGE, TIME
from pulsegate.pipeline.streams import Array

_COLUMNS = 400
_MOST_PULSES = 20_000  # it is drawn anew at every key press, and STOP shares the thread


def outline(stimulus: Stimulus, pulses: int | None = None) -> tuple[Array, Array]:
    """The corners of the output on the first electrode."""
    starts, durations, levels, _ = stimulus.phases(pulses)
    zero, ends = np.zeros(len(starts)), starts + durations
    return np.c_[starts, starts, ends, ends].ravel(), np.c_[zero, levels[:, 0], levels[:, 0], zero].ravel()


class Waveform(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._plots = Plot(), Plot()
        self.pulse, self.train = (plot.curve(theme.VERMILION, width=1.5) for plot in self._plots)
        self.caption = theme.label(wrap=True)
        self._plots[1].hideAxis("left")
        for plot in self._plots:
            plot.setFixedHeight(104)
            plot.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Fixed)
        plots = theme.row(*self._plots)
        plots.setSpacing(0)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(plots)
        layout.addWidget(self.caption)

    def show_stimulus(self, stimulus: Stimulus) -> None:
        unit, size = ("mA", 1e-3) if stimulus.unit == "A" else ("V", 1.0)
        times, levels = outline(stimulus, 1)
        margin = times[-1] / 5
        self.pulse.setData(1000 * np.r_[-margin, times, times[-1] + margin], np.r_[0, levels, 0] / size)
        times, levels = outline(stimulus, _MOST_PULSES)
        if len(times) > 8 * _COLUMNS:
            times, low, high = Envelope(times, levels, levels).folded(times[-1] / _COLUMNS)
            times, levels = np.repeat(times, 4), np.c_[0 * low, low, high, 0 * low].ravel()
        in_seconds = times[-1] > 1
        self.train.setData(times if in_seconds else 1000 * times, levels / size)
        self._plots[0].name_axes("one pulse, ms", unit)
        part = "the train" if len(stimulus.pulses.onsets) <= _MOST_PULSES else "its start"
        self._plots[1].name_axes(f"{part}, {'s' if in_seconds else 'ms'}", "")
        reach = float(np.abs(levels).max()) / size or 1.0
        for plot in self._plots:
            plot.setYRange(-reach, reach, padding=0.12)
        charge = f", {CHARGE.show(stimulus.charge())}" if stimulus.unit == "A" else ""
        self.caption.setText(f"{len(stimulus.pulses.onsets):,} pulse(s) in {TIME.show(stimulus.length())}{charge}")
