"""Paints the events behind and above the traces: beats, breaths, states, stimuli, holds and notes."""

from collections.abc import Callable, Iterable

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QPainter, QPen, QPolygonF

from pulsegate.nodes.viewer import theme
from pulsegate.nodes.viewer.guide import SILENT_SECONDS
from pulsegate.nodes.viewer.logbook import PLACED_TOPICS, UNSHOWN_TOPICS, Logbook

ROW_HEIGHT = 18
_BREATH_COLOURS = {"inspiration": theme.colour(theme.SKY, 150), "expiration": theme.colour(theme.SKY, 45)}
_BEAT = QPolygonF([QPointF(-5, 4), QPointF(5, 4), QPointF(0, 14)])
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


def rows_of(log: Logbook, live: bool) -> list[str]:
    has_markers = any(topic not in (None, *PLACED_TOPICS, *UNSHOWN_TOPICS) for topic in log.topics)
    rows = {
        "notes": live or log.notes,
        "markers": has_markers and (live or log.markers),
        "state": "states" in log.topics,
        "breath": "breaths" in log.topics,
        "beats": log.detector,
        "stimuli": "delivered" in log.topics or "decisions" in log.topics,
    }
    return [name for name, present in rows.items() if present]


class Marks:
    """For one picture: `area` shows the times from `start` to `stop`, and its top holds the rows."""

    def __init__(self, painter: QPainter, area: QRectF, log: Logbook, start: float, stop: float) -> None:
        self._painter, self._area, self._log, self._start, self._stop = painter, area, log, start, stop
        self._left, self._scale = area.left(), area.width() / (stop - start)

    def paint(self, rows: list[str]) -> None:
        painters: dict[str, Callable[[float], None]] = {
            "notes": self._notes,
            "markers": self._markers,
            "state": self._states,
            "breath": self._breaths,
            "beats": self._beats,
            "stimuli": self._stimuli,
        }
        self._painter.setFont(theme.font(12))
        for index, name in reversed(list(enumerate(rows))):  # so that a note's line crosses the shading
            painters[name](self._area.top() + index * ROW_HEIGHT)

    def _x(self, time: float) -> float:
        return self._left + (time - self._start) * self._scale

    def _columns(self, items: Iterable[tuple[float, object]]) -> set[int]:
        """Zoomed far out, many events share a pixel."""
        return {round(self._x(time)) for time, _ in items}

    def _box(self, start: float, end: float, top: float, height: float) -> QRectF:
        left = self._x(max(start, self._start))
        return QRectF(left, top, max(self._x(min(end, self._stop)) - left, 2), height)

    def _write(self, box: QRectF, text: str) -> None:
        if box.width() > 24:
            self._painter.setPen(theme.colour(theme.INK))
            fitting = self._painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()) - 6)
            self._painter.drawText(box.adjusted(4, 0, 0, 0), _LEFT, fitting)

    def _flags(self, items: list[tuple[float, str]], top: float, bottom: float, pen: QPen) -> None:
        by_column = {round(self._x(time)): text for time, text in items}
        for (x, text), end in zip(by_column.items(), [*list(by_column)[1:], self._area.right()], strict=False):
            self._painter.setPen(pen)
            self._painter.drawLine(QLineF(x, top + 2, x, bottom))
            self._write(QRectF(x, top, end - x, ROW_HEIGHT), text)

    def _notes(self, top: float) -> None:
        pen = QPen(theme.colour(theme.INK), 1, Qt.PenStyle.DashLine)
        self._flags(self._log.notes.between(self._start, self._stop), top, self._area.bottom(), pen)

    def _markers(self, top: float) -> None:
        pen = QPen(theme.colour(theme.PURPLE), 2)
        self._flags(self._log.markers.between(self._start, self._stop), top, top + ROW_HEIGHT - 2, pen)

    def _states(self, top: float) -> None:
        decoded = self._log.decoded
        until = min(self._stop, self._stop - decoded.age(self._stop) + SILENT_SECONDS)
        for start, end, state in decoded.stretches(self._start, until) if until > self._start else ():
            if state:
                names = self._log.state_names
                box = self._box(start, end, top + 1, ROW_HEIGHT - 2)
                self._painter.fillRect(box, theme.colour(theme.SERIES[names[state] % len(theme.SERIES)], 80))
                self._write(box, state)

    def _breaths(self, top: float) -> None:
        for start, end, phase in self._log.breaths.stretches(self._start, self._stop):
            box = self._box(start, end, top + 1, ROW_HEIGHT - 2)
            self._painter.fillRect(box, _BREATH_COLOURS.get(phase, theme.colour(theme.RULE)))
            self._write(box, phase)

    def _beats(self, top: float) -> None:
        painter, log = self._painter, self._log
        complaints = log.complaints.between(self._start, self._stop)
        poor = self._columns(item for item in complaints if item[1] not in ("", "learning"))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for x in self._columns(log.beats.between(self._start, self._stop)):
            painter.setPen(theme.colour(theme.VERMILION) if x in poor else theme.colour(theme.GREEN))
            painter.setBrush(theme.colour(theme.PAPER if x in poor else theme.GREEN))
            painter.drawPolygon(_BEAT.translated(x, top))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)

    def _stimuli(self, top: float) -> None:
        painter, log, below = self._painter, self._log, self._area.bottom() - top
        for holds in log.holds.values():
            for start, end, reason in holds.stretches(self._start, self._stop):
                if reason:
                    box = self._box(start, end, top + ROW_HEIGHT, below - ROW_HEIGHT)
                    painter.fillRect(box, theme.colour("#ECEEF0"))
                    painter.fillRect(box, QBrush(theme.colour("#C4C9CF"), Qt.BrushStyle.BDiagPattern))
                    self._write(QRectF(box.left(), box.top(), box.width(), ROW_HEIGHT), f"held: {reason}")
        drawn_to = -1.0
        for onset, train in log.trains.between(self._start - log.longest_train, self._stop):
            box = self._box(onset, train.end, top + 2, below - 2)
            if train.end >= self._start and box.right() >= drawn_to + 1:
                drawn_to = box.right()
                painter.fillRect(box, theme.colour("#FBE7BC"))
                box.setHeight(ROW_HEIGHT - 4)
                painter.fillRect(box, theme.colour(theme.ORANGE))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.setPen(QPen(theme.colour(theme.ORANGE), 2))
        for x in self._columns(log.shams.between(self._start, self._stop)):
            painter.drawRect(QRectF(x, top + 3, 7, ROW_HEIGHT - 6))
        painter.setPen(QPen(theme.colour(theme.GREY), 1))
        for x in self._columns(log.withheld.between(self._start, self._stop)):
            painter.drawLines([QLineF(x - 4, top + 5, x + 4, top + 13), QLineF(x - 4, top + 13, x + 4, top + 5)])
