"""The scrolling traces. All lanes share one plot, since a plot for each would cost most of a frame."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from PySide6 import QtCore, QtGui, QtWidgets

from pulsegate.nodes.viewer import theme
from pulsegate.nodes.viewer.feed import Feed
from pulsegate.nodes.viewer.marks import ROW_HEIGHT, Marks, rows_of
from pulsegate.nodes.viewer.plots import Plot, pg
from pulsegate.nodes.viewer.samples import MOST_COLUMNS, Envelope

USUAL_LANES = 16
MOST_LANES = 64
_LABEL_WIDTH = 176
_FINE_SCREEN = 1.5  # true pixels to one of Qt's
_DENSE = 16  # samples in a column of pixels, from which a trace is a band with no edges worth smoothing

Trace = tuple[str, int]  # a stream and a channel of it


def trace_name(feed: Feed, trace: Trace) -> str:
    stream, label = trace[0].strip(), feed.samples[trace[0]].spec.channels[trace[1]].label
    if "." in stream and stream.rpartition(".")[2] in label:  # as in breaths.phase
        return stream
    return f"{stream} {label.removeprefix(f'{stream}/')}".strip() if len(feed.samples) > 1 else label


def every_trace(feed: Feed) -> list[Trace]:
    return [(name, index) for name, samples in feed.samples.items() for index in range(len(samples.spec.channels))]


class _Line(pg.PlotCurveItem):
    """Qt is quick only with a pen of one true pixel, which is faint on a fine screen. Two strokes cost far less."""

    def paint(self, painter: QtGui.QPainter, *options: Any) -> None:
        super().paint(painter, *options)
        if (ratio := painter.device().devicePixelRatioF()) >= _FINE_SCREEN:
            painter.setWorldTransform(painter.worldTransform() * QtGui.QTransform.fromTranslate(1 / ratio, 1 / ratio))
            super().paint(painter, *options)


@dataclass
class Lane:
    name: str
    unit: str
    curve: Any
    bottom: float = np.nan
    top: float = np.nan

    def fit(self, low: float, high: float) -> bool:
        """The scale moves only when the signal leaves it or has shrunk to under half, so that it does not shiver."""
        size = high - low or abs(high) or 1.0
        if self.bottom <= low and high <= self.top and size > (self.top - self.bottom) / 2.5:
            return False
        step = 10 ** np.floor(np.log10(size / 3))
        self.bottom, self.top = np.floor((low - size / 20) / step) * step, np.ceil((high + size / 20) / step) * step
        return True

    @property
    def scale(self) -> str:
        return "" if np.isnan(self.top) else f"{self.bottom + 0:.6g} to {self.top + 0:.6g} {self.unit}".strip()


class Traces(Plot):
    wheeled = QtCore.Signal(float, bool)  # notches, and whether to zoom

    def __init__(self, feed: Feed) -> None:
        self.lanes: dict[Trace, Lane] = {}
        self._feed, self._rows = feed, rows_of(feed.log, feed.live)
        self.shown = (-1.0, 0.0)
        self._ranges: object = None
        self.frames = 0  # how many have been painted
        super().__init__("seconds before now" if feed.live else "seconds")
        self.setMinimumHeight(200)
        self.setCacheMode(QtWidgets.QGraphicsView.CacheModeFlag.CacheNone)  # the marks in the background move
        self.plotItem.hideAxis("left")
        self.plotItem.layout.setContentsMargins(_LABEL_WIDTH, 2, 12, 0)
        self.plotItem.disableAutoRange()
        self.plotItem.invertY()
        # Every stream's first channel comes before any stream's second.
        self.show_traces(sorted(every_trace(feed), key=lambda trace: trace[1])[:USUAL_LANES])

    def show_traces(self, chosen: list[Trace]) -> None:
        self.clear_curves()
        self.lanes, wanted = {}, set(chosen[:MOST_LANES])
        for trace in filter(wanted.__contains__, every_trace(self._feed)):
            unit = self._feed.samples[trace[0]].spec.channels[trace[1]].unit
            self.lanes[trace] = Lane(trace_name(self._feed, trace), unit, _Line(pen=pg.mkPen(theme.BLUE, width=0)))
            self.plotItem.addItem(self.lanes[trace].curve)
        self._ranges = None

    def lane_box(self, index: int) -> QtCore.QRectF:
        area, rows = self.plotItem.vb.sceneBoundingRect(), len(self._rows) * ROW_HEIGHT
        height = (area.height() - rows) / max(len(self.lanes), 1)
        return QtCore.QRectF(area.left(), area.top() + rows + index * height, area.width(), height)

    def draw(self, stop: float, span: float) -> None:
        feed, area = self._feed, self.plotItem.vb.sceneBoundingRect()
        start, zero = stop - span, stop if feed.live else feed.origin
        self.shown = start, stop
        columns = int(np.clip(area.width(), 100, MOST_COLUMNS))
        ranges = ((-span, 0) if feed.live else (start - zero, stop - zero)), (area.top(), area.bottom()), columns
        relabel = ranges != self._ranges
        if relabel:
            self._ranges = ranges
            self.plotItem.vb.setRange(xRange=ranges[0], yRange=ranges[1], padding=0)  # y counts pixels
            for (name, _), lane in self.lanes.items():
                dense = feed.samples[name].spec.rate * span > _DENSE * columns or len(self.lanes) > USUAL_LANES / 2
                lane.curve.opts["antialias"] = not dense and self.devicePixelRatio() < _FINE_SCREEN
        by_stream = defaultdict(list)
        for index, (name, channel) in enumerate(self.lanes):
            by_stream[name].append((index, channel))
        for name, places in by_stream.items():
            samples = feed.samples[name]
            envelope = samples.envelope(start, stop, columns, [channel for _, channel in places])
            x, y, joined = _zigzag(envelope, span / columns, 1 / samples.spec.rate)
            for (index, channel), values in zip(places, y, strict=True):
                relabel |= self._draw_lane(self.lanes[name, channel], self.lane_box(index), x - zero, values, joined)
        self.viewport().update(self.rect() if relabel else area.toAlignedRect())

    def _draw_lane(self, lane: Lane, box: QtCore.QRectF, x: np.ndarray, y: np.ndarray, joined: np.ndarray) -> bool:
        finite = np.isfinite(y)
        if not finite.any():
            lane.curve.setData([], [])
            return False
        if not finite.all():
            x, y, joined = x[finite], y[finite], (joined & np.roll(finite, -1))[finite]
        rescaled = lane.fit(float(y.min()), float(y.max()))
        pixels = box.bottom() - 1 - (y - lane.bottom) * ((box.height() - 2) / (lane.top - lane.bottom))
        lane.curve.setData(x, pixels, connect="all" if joined.all() else joined, skipFiniteCheck=True)
        return rescaled

    def drawBackground(self, painter: QtGui.QPainter, exposed: QtCore.QRectF) -> None:
        super().drawBackground(painter, exposed)
        area = self.plotItem.vb.sceneBoundingRect()
        painter.save()
        if exposed.left() < _LABEL_WIDTH - 10:
            self._paint_labels(painter, area.top())
        painter.setClipRect(area, QtCore.Qt.ClipOperation.IntersectClip)
        Marks(painter, area, self._feed.log, *self.shown).paint(self._rows)
        for index in range(len(self.lanes)):
            painter.fillRect(QtCore.QRectF(area.left(), self.lane_box(index).top(), area.width(), 1), theme.RULE)
        painter.restore()
        self.frames += 1

    def _paint_labels(self, painter: QtGui.QPainter, top: float) -> None:
        def write(text: str, y: float, width: float, font: QtGui.QFont, right: bool = False) -> int:
            painter.setFont(font)
            painter.setPen(theme.colour(theme.INK if font.bold() else theme.GREY))
            text = painter.fontMetrics().elidedText(text, QtCore.Qt.TextElideMode.ElideMiddle, int(width))
            side = QtCore.Qt.AlignmentFlag.AlignRight if right else QtCore.Qt.AlignmentFlag.AlignLeft
            painter.drawText(QtCore.QRectF(6, y - 9, room, 18), side | QtCore.Qt.AlignmentFlag.AlignVCenter, text)
            return painter.fontMetrics().horizontalAdvance(text)

        room = _LABEL_WIDTH - 18
        for index, name in enumerate(self._rows):
            write(name, top + (index + 0.5) * ROW_HEIGHT, room, theme.font(12), right=True)
        for index, lane in enumerate(self.lanes.values()):
            box = self.lane_box(index)
            middle = box.center().y()
            if box.height() >= 30:
                write(lane.name, middle - 7, room, theme.font(13, bold=True))
                write(lane.scale, middle + 8, room, theme.font(12))
            else:
                height = "" if np.isnan(lane.top) else f"↕{lane.top - lane.bottom:.6g} {lane.unit}"
                taken = write(height, middle, room / 2, theme.font(11), right=True)
                write(lane.name, middle, room - taken - 4, theme.font(11, bold=True))

    def wheelEvent(self, event: QtGui.QWheelEvent) -> None:
        zoom = self._feed.live or bool(event.modifiers() & QtCore.Qt.KeyboardModifier.ControlModifier)
        self.wheeled.emit((event.angleDelta().y() or event.angleDelta().x()) / 120, zoom)


def _zigzag(envelope: Envelope, width: float, period: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A line through each column's two extremes: x, y[channel], and whether each point is joined to the next."""
    times, low, high = envelope
    if width > _DENSE * period or len(times) < 2:
        upward = (np.floor(times / width) % 2 == 0)[:, None]  # by turns, so that no stroke is drawn twice
    else:
        upward = np.gradient(low / 4 + high / 4, axis=0) >= 0
    y = np.empty((low.shape[1], 2 * len(times)))
    y[:, 0::2], y[:, 1::2] = np.where(upward, low, high).T, np.where(upward, high, low).T
    joined = np.ones(2 * len(times), dtype=bool)
    joined[1:-1:2] = np.diff(times) < 1.5 * period + 2 * width
    return np.repeat(times, 2), y, joined
