"""A rhythm alarm: its reason, the strip of signal that caused it, and a sound until somebody has looked."""

import math

import numpy as np
from PySide6 import QtCore, QtWidgets

from pulsegate.nodes.viewer import guide, theme
from pulsegate.nodes.viewer.feed import LiveFeed
from pulsegate.nodes.viewer.logbook import Alarm
from pulsegate.nodes.viewer.plots import Plot, pg
from pulsegate.nodes.viewer.sound import Siren

_AFTER_SHARE = 0.25  # of the strip's length: how much of what followed the alarm is added to it
_SOUND_SECONDS = 3.0
_COLUMNS = 1300


class AlarmStrip(QtWidgets.QFrame):
    """It stays, also after the rhythm has recovered, until it is closed or another alarm takes its place."""

    def __init__(self, feed: LiveFeed) -> None:
        super().__init__()
        self._feed, self.siren = feed, Siren()
        self._shown: tuple[float, Alarm] | None = None
        self._is_whole, self._sound_at = False, math.inf
        self.heading = theme.label(style="color: white", wrap=True)
        self.heading.setFont(theme.font(17, bold=True))
        self.silence_button = theme.button("Silence", self._silence)
        self.close_button = theme.button("Close", self._dismiss)
        self.plot = Plot("seconds from the alarm")
        top = theme.row(self.heading, self.silence_button, self.close_button)
        top.setStretch(0, 1)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 6)
        layout.setSpacing(4)
        layout.addLayout(top)
        layout.addWidget(self.plot)
        self.setStyleSheet(f"AlarmStrip {{ background: {theme.ALARM} }}")
        self.setFixedHeight(200)
        self.hide()

    def refresh(self, now: float) -> None:
        log = self._feed.log
        latest = next(iter(log.alarms.last(1, math.inf)), None)
        if latest is None:
            return
        time, alarm = latest
        if latest != self._shown:
            self._shown, self._is_whole, self._sound_at = latest, False, now
            self.heading.setText(f"Alarm at {guide.clock(time - self._feed.origin)}: {guide.sentence(alarm.reason)}")
            self.show()
        if now >= self._sound_at:
            self.siren.sound()
            self._sound_at = now + _SOUND_SECONDS if guide.alarm(log, now) and not log.endings else math.inf
        self.silence_button.setEnabled(self._sound_at < math.inf)
        if not self._is_whole:
            stop = alarm.end + _AFTER_SHARE * (alarm.end - alarm.start)
            self._is_whole = now > stop + 1
            self._draw(time, alarm.start, stop)

    def _draw(self, time: float, start: float, stop: float) -> None:
        log, plot = self._feed.log, self.plot
        plot.clear_curves()
        bottom, top = 0.0, 1.0
        if name := self._signal():
            ring = self._feed.samples[name]
            channels = ring.spec.channels
            channel = next((index for index, one in enumerate(channels) if one.type == "ECG"), 0)
            times, low, high = ring.envelope(start, stop, _COLUMNS, [channel])
            values = np.column_stack([low, high]).ravel()
            if np.isfinite(values).any():
                bottom, top = float(np.nanmin(values)), float(np.nanmax(values))
                plot.curve(theme.INK, 1.3).setData(np.repeat(times, 2) - time, values)
            plot.name_axes("seconds from the alarm", f"{name} ({channels[channel].unit})".removesuffix(" ()"))
        room = 0.15 * (top - bottom) or 1.0
        for onset, train in log.trains.between(start - log.longest_train, stop):
            shade = theme.colour(theme.ORANGE, 90)
            plot.plotItem.addItem(
                pg.LinearRegionItem((onset - time, train.end - time), brush=shade, pen=shade, movable=False)
            )
        beats = [beat - time for beat, _ in log.beats.between(start, stop)]
        marks = pg.ScatterPlotItem(beats, [top + room] * len(beats), symbol="t", brush=theme.GREEN, pen=None, size=10)
        plot.plotItem.addItem(marks)
        plot.plotItem.addItem(pg.InfiniteLine(0, pen=pg.mkPen(theme.ALARM, width=2, style=QtCore.Qt.PenStyle.DashLine)))
        plot.plotItem.setRange(
            xRange=(start - time, stop - time), yRange=(bottom - room / 2, top + 2 * room), padding=0
        )

    def _signal(self) -> str | None:
        """What the detector saw. A heart-rate strap gives beats alone."""
        log, samples = self._feed.log, self._feed.samples
        nodes = log.health.at(math.inf) or {}
        detector = nodes.get(self._feed.streams[log.detector].node) if log.detector else None
        names = (*(detector.feeders if detector else ()), "source", *samples)
        return next((name for name in names if name in samples), None)

    def _silence(self) -> None:
        self._sound_at = math.inf
        self.silence_button.setEnabled(False)

    def _dismiss(self) -> None:
        self._silence()
        self.hide()
