"""The small plots under the traces. A graph gets those that it has the streams for."""

import html
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PySide6 import QtCore, QtWidgets

from pulsegate.nodes.viewer import cycles, theme
from pulsegate.nodes.viewer.feed import Feed
from pulsegate.nodes.viewer.guide import SILENT_SECONDS
from pulsegate.nodes.viewer.logbook import Curves, Logbook, held_at
from pulsegate.nodes.viewer.plots import Plot, pg
from pulsegate.nodes.viewer.traces import every_trace, trace_name
from pulsegate.pipeline.quantities import RESISTANCE, TIME

_TREND_SECONDS = 120.0
_SMOOTHED = 5  # beats
_OVERLAID = 20
_ONSET_BINS = 50
_DASHES = (QtCore.Qt.PenStyle.SolidLine, QtCore.Qt.PenStyle.DashLine, QtCore.Qt.PenStyle.DotLine)


class Panel(QtWidgets.QFrame):
    title = ""
    stretch = 4

    def __init__(self, feed: Feed, x: str = "", y: str = "") -> None:
        super().__init__()
        self.feed, self.plot = feed, Plot(x, y)
        self.setStyleSheet(f"Panel {{ background: {theme.PAPER} }}")
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Ignored)
        self.heading, self.caption = theme.label(self.title, "font-weight: bold"), theme.label(wrap=True)
        self.choice = theme.Choice(self)
        self.choice.setMaximumWidth(170)
        self.choice.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.choice.hide()
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(8, 4, 4, 0)
        layout.setSpacing(0)
        top = theme.row(self.heading, None, self.choice)
        top.addStrut(24)
        layout.addLayout(top)
        layout.addWidget(self.caption)
        layout.addWidget(self.plot, stretch=1)

    def offer(self, choices: Sequence[str]) -> int:
        """Which of them the operator has chosen."""
        if list(choices) != [self.choice.itemText(index) for index in range(self.choice.count())]:
            self.choice.clear()
            self.choice.addItems(choices)
            self.choice.setVisible(len(choices) > 1)
        return self.choice.currentIndex()

    def refresh(self, now: float) -> None:
        raise NotImplementedError


class HeartRate(Panel):
    title = "Heart rate"

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed, "seconds before now" if feed.live else "seconds", "bpm")
        self.trains = self.plot.curve(theme.ORANGE, width=2)
        self.rates, self.smoothed = self.plot.curve("#8FD3C0", width=0), self.plot.curve(theme.GREEN, width=1.5)
        self.target = self.plot.curve(theme.INK, width=0, style=QtCore.Qt.PenStyle.DashLine)
        self.target.setSegmentedLineMode("off")

    def refresh(self, now: float) -> None:
        log, start = self.feed.log, now - float(np.clip(30 * np.ceil(now / 30), 30, _TREND_SECONDS))
        zero = now if self.feed.live else self.feed.origin
        times = np.unique([time for time, _ in log.beats.between(start, now)])
        rates, rate = 60 / np.diff(times), cycles.heart_rate(log, now)
        targets = np.reshape(log.target_rates.between(start, now), (-1, 2))
        target = f", target {targets[-1, 1]:.0f} bpm (dashed)" if len(targets) else ""
        self.caption.setText(f"{rate:.0f} bpm{target}" if rate else "No beats")
        self.rates.setData(times[1:] - zero, rates)
        median = np.median(sliding_window_view(rates, _SMOOTHED), axis=1) if len(rates) >= _SMOOTHED else np.empty(0)
        self.smoothed.setData(times[1 + _SMOOTHED // 2 :][: len(median)] - zero, median)
        self.target.setData(targets[:, 0] - zero, targets[:, 1])
        shown = np.concatenate([rates, targets[:, 1]]) if len(rates) else np.array([60.0])
        margin = 0.05 * float(np.median(shown))
        low, high = np.floor(shown.min() / 5 - margin / 5) * 5, np.ceil(shown.max() / 5 + margin / 5) * 5
        trains = np.array([(at, train.end) for at, train in log.trains.between(start - log.longest_train, now)])
        ends = np.minimum(trains.ravel(), now) - zero
        self.trains.setData(ends, np.full(len(ends), low + (high - low) / 30), connect="pairs")
        self.plot.setRange(xRange=(max(start - zero, -np.inf if self.feed.live else 0), now - zero), padding=0)
        self.plot.setYRange(low, high, padding=0)


class Cycles(Panel):
    title = "Cycles and onsets"
    stretch = 5

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed, f"% of the cycle from {'the beat' if feed.log.detector else 'inspiration'}")
        self._traces = every_trace(feed)
        self._resampled: dict[Any, np.ndarray] = {}
        self.onsets = pg.BarGraphItem(x0=[], width=100 / _ONSET_BINS, y0=0, height=[], pen=None, brush=theme.ORANGE)
        self.plot.addItem(self.onsets)
        self.overlay, self.median = self.plot.curve("#A9CFE6", width=0), self.plot.curve(theme.BLUE, width=1.5)
        self.overlay.setSegmentedLineMode("off")
        self.offer([trace_name(feed, trace) for trace in self._traces])
        self.choice.setCurrentIndex(self._likeliest())
        self.plot.setXRange(0, 100, padding=0)

    def _likeliest(self) -> int:
        """The last signal of the right kind, which is the most filtered one."""
        nodes = self.feed.log.health.values[-1] if self.feed.log.health else {}
        by_pulse = any(node.use == "pulse" for node in nodes.values())
        wanted = "Respiration" if not self.feed.log.detector else "PPG" if by_pulse else "ECG"
        kinds = [self.feed.samples[name].spec.channels[index].type for name, index in self._traces]
        fitting = [trace for trace, kind in zip(self._traces, kinds, strict=True) if kind == wanted] or self._traces
        return self._traces.index(next(trace for trace in fitting if trace[0] == fitting[-1][0]))

    def refresh(self, now: float) -> None:
        log, trace = self.feed.log, self._traces[self.choice.currentIndex()]
        samples = self.feed.samples[trace[0]]
        recent = cycles.regular(cycles.recent_cycles(log, now, cycles.RUNNING_CYCLES))
        known = self._resampled
        self._resampled = {
            key: known[key] if key in known else cycles.resampled(samples, trace[1], key[1])
            for key in ((trace, cycle) for cycle in recent[-_OVERLAID:])
        }
        rows = np.array([row for row in self._resampled.values() if np.isfinite(row).all()])
        rows, x = rows.reshape(-1, cycles.POINTS), np.linspace(0, 100, cycles.POINTS)
        self.overlay.setData(np.tile(x, len(rows)), rows.ravel(), connect=np.tile(x < 100, len(rows)))
        self.median.setData(*((x, np.median(rows, axis=0)) if len(rows) else ([], [])))
        low, high = (rows.min(), rows.max()) if len(rows) and np.ptp(rows) else (0.0, 1.0)
        counts, edges = np.histogram(cycles.onset_shares(log, recent), _ONSET_BINS, (0, 1))
        heights = counts / max(counts.max(), 1) * (high - low) * 0.9
        self.onsets.setOpts(x0=100 * edges[:-1], y0=low, height=heights)
        self.plot.setYRange(low, high, padding=0.03)
        self.plot.name_axes(self.plot.getAxis("bottom").labelText, samples.spec.channels[trace[1]].unit)
        if recent and (silence := now - recent[-1][1]) > max(3 * (recent[-1][1] - recent[-1][0]), SILENT_SECONDS):
            self.caption.setText(f"No cycle for {silence:.0f} s")
        else:
            self.caption.setText(_hit_rate(cycles.hits(self.feed, now)) or f"The last {len(rows)} cycles")


def _hit_rate(hits: cycles.Hits | None) -> str:
    if hits is None:
        return ""
    where = "in their phase" if hits.tolerance is None else f"within {TIME.show(round(hits.tolerance, 4))}"
    trains = f"; {hits.on_target} of {hits.trains} trains {where}" if hits.trains else ""
    return f"Hit rate {hits.hit / hits.cycles:.0%} of {hits.cycles} cycles{trains}"


class Evoked(Panel):
    title = "Evoked average"

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed, "ms from the stimulus")
        self.legend = self.plot.addLegend(offset=(-2, 2), labelTextColor=theme.INK, verSpacing=-6, brush="#FFFFFFC0")
        self.curves: dict[str, Any] = {}
        self._drawn: object = None

    def refresh(self, now: float) -> None:
        averages: dict[str, Curves] = held_at(self.feed.log.averages, now)
        first = next(iter(averages.values()), None)
        channel = self.offer(first.channels) if first else 0
        if self._drawn == (drawn := (channel, [(name, id(a), a.caption) for name, a in averages.items()])):
            return
        self._drawn = drawn
        if list(averages) != list(self.curves):
            self.plot.clear_curves()
            self.legend.clear()
            for index, name in enumerate(averages):
                colour, dashes = theme.SERIES[index % len(theme.SERIES)], _DASHES[index % len(_DASHES)]
                self.curves[name] = self.plot.curve(colour, width=1.5, style=dashes)
                self.curves[name].setSegmentedLineMode("off")  # or every segment would begin with a dash
                if len(averages) > 1 and index < len(theme.SERIES):
                    self.legend.addItem(self.curves[name], html.escape(name))
            self.curves = {name: self.curves[name] for name in averages}
        for name, average in averages.items():
            self.curves[name].setData(1000 * average.x, average.y[min(channel, len(average.y) - 1)])
        self.plot.name_axes("ms from the stimulus", first.unit if first else "")
        counts = [f"{name}: {average.caption}" if name else average.caption for name, average in averages.items()]
        self.caption.setText("; ".join(counts[:3]) + "; …" * (len(counts) > 3) if first else "No trials yet")


class Spectrum(Panel):
    title = "Spectrum"

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed, "Hz")
        self.power = self.plot.curve(theme.BLUE)

    def refresh(self, now: float) -> None:
        log = self.feed.log
        if (spectrum := log.spectra.at(now)) is None:
            self.caption.setText("No spectrum yet")
            self.power.setData([], [])
            return
        power = spectrum.y[self.offer(spectrum.channels)]
        decibels = 10 * np.log10(np.where(power > 0, power, np.nan))
        self.power.setData(spectrum.x, decibels)
        self.plot.name_axes("Hz", f"dB of {spectrum.unit or '1'}²/Hz")
        peak = f"Peak at {spectrum.x[1 + np.nanargmax(decibels[1:])]:.4g} Hz" if np.isfinite(decibels[1:]).any() else ""
        self.caption.setText(peak + (f", {age:.0f} s ago" if (age := log.spectra.age(now)) > 3 else ""))


class Impedances(Panel):
    title = "Impedances"

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed, "", "kohm")
        self.bars = pg.BarGraphItem(x=[], height=[], width=0.7, pen=None, brush=theme.BLUE)
        self.plot.addItem(self.bars)

    def refresh(self, now: float) -> None:
        ohms = self.feed.log.impedances(now)
        measured = [value for value in ohms.values() if value is not None]
        self.bars.setOpts(x=np.arange(len(ohms)), height=[(value or 0) / 1000 for value in ohms.values()])
        self.plot.getAxis("bottom").setTicks([list(enumerate(ohms))[:: len(ohms) // 8 + 1]])
        parts = [" to ".join(RESISTANCE.show(float(f"{v(measured):.3g}")) for v in (min, max))] if measured else []
        if unmeasured := [name for name, value in ohms.items() if value is None]:
            parts.append(f"no reading: {', '.join(unmeasured[:6])}{', …' * (len(unmeasured) > 6)}")
        self.caption.setText("; ".join(parts))


def panels_for(feed: Feed, now: float) -> list[Callable[[Feed], Panel]]:
    log: Logbook = feed.log
    wanted = {
        Evoked: "evoked" in log.topics,
        Spectrum: "spectrum" in log.topics,
        HeartRate: log.detector,
        Cycles: feed.samples and (log.detector or "breaths" in log.topics),
        Impedances: log.impedances(now),
    }
    return [panel for panel, present in wanted.items() if present]
