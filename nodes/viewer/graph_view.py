"""The graph itself, with each node's health and latency."""

from PySide6 import QtCore, QtGui, QtWidgets
from PySide6.QtCore import QPointF, QRectF, Qt

from pulsegate.nodes.viewer import theme
from pulsegate.nodes.viewer.feed import Feed
from pulsegate.nodes.viewer.guide import in_contact
from pulsegate.nodes.viewer.logbook import Health
from pulsegate.pipeline.graph.layout import grid_places

_HEIGHT, _GAP, _NARROWEST, _WIDEST = 54, 22, 128, 210
_LOOKS = {
    "running": ("●", theme.GREEN),
    "finished": ("✓", theme.GREY),
    "starting": ("…", theme.ORANGE),
    "restarting": ("↻", theme.VERMILION),
    "failed": ("✗", theme.ALARM),
    "absent": ("✗", theme.GREY),
}


def node_lines(name: str, node: Health, current: bool) -> list[str]:
    state = node.state if current else "not heard"
    restarts = f", ↻{node.restarts}" if node.restarts else ""
    rate = "" if node.rate_hz is None else f"{node.rate_hz:.1f}/s" if node.rate_hz < 100 else f"{node.rate_hz:.0f}/s"
    latency = "" if node.latency_ms is None else f"{node.latency_ms:.2f} ms"
    figures = ", ".join(filter(None, (latency, rate))) if current else ""
    return [f"{_LOOKS.get(state, ('?', ''))[0]} {name}", state + restarts, figures]


class GraphView(QtWidgets.QWidget):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed
        self.nodes: dict[str, Health] = {}
        self.current = True
        self._places: dict[str, tuple[int, int]] = {}

    def refresh(self, now: float) -> None:
        log = self._feed.log
        nodes, current = log.health.at(now) or {}, not self._feed.live or in_contact(log, now)
        if nodes is self.nodes and current == self.current:
            return
        self.nodes, self.current = nodes, current
        fed = {feeder for node in nodes.values() for feeder in node.feeders}
        wired = {name: node.feeders for name, node in nodes.items() if node.feeders or name in fed}
        self._places = grid_places(wired)
        # Those that hear everything have no arrows, and go beneath the last columns.
        columns = max((column + 1 for column, _ in self._places.values()), default=len(nodes))
        for index, name in enumerate(name for name in reversed(nodes) if name not in wired):
            column = (columns - 1 - index) % columns
            self._places[name] = column, sum(place[0] == column for place in self._places.values())
        rows = max((row + 1 for _, row in self._places.values()), default=1)
        self.setMinimumSize(columns * (_NARROWEST + _GAP), rows * (_HEIGHT + _GAP) + _GAP)
        self.update()

    def _box(self, name: str) -> QRectF:
        column, row = self._places[name]
        pitch = min(self.width() / max(column + 1 for column, _ in self._places.values()), _WIDEST)
        return QRectF(column * pitch + _GAP / 2, row * (_HEIGHT + _GAP) + 1.4 * _GAP, pitch - _GAP, _HEIGHT)

    def paintEvent(self, event: QtGui.QPaintEvent) -> None:
        with QtGui.QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.PAPER)
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
            for name, node in self.nodes.items():
                for feeder in filter(self.nodes.__contains__, node.feeders):
                    self._paint_edge(painter, feeder, name)
            for name, node in self.nodes.items():
                self._paint_node(painter, name, node)

    def _paint_edge(self, painter: QtGui.QPainter, source: str, target: str) -> None:
        a, b = self._box(source), self._box(target)
        columns = self._places[target][0] - self._places[source][0]
        if columns == 1:
            start, end = QPointF(a.right(), a.center().y()), QPointF(b.left(), b.center().y())
            out, back = QPointF(_GAP / 2, 0), QPointF(-_GAP / 2, 0)
            head = [QPointF(-7, -4), QPointF(-7, 4)]
        elif columns > 1 and b.top() > a.top():
            start, end = QPointF(a.center().x(), a.bottom()), QPointF(b.left(), b.center().y())
            out, back = QPointF(0, end.y() - start.y()), QPointF(start.x() - end.x() + _GAP, 0)
            head = [QPointF(-7, -4), QPointF(-7, 4)]
        else:  # arches over the boxes in between
            shift = 6 * columns
            start, end = QPointF(a.center().x() + shift, a.top()), QPointF(b.center().x() - shift, b.top())
            out = back = QPointF(0, -min(12 + 5 * abs(columns), 1.7 * _GAP))
            head = [QPointF(-4, -7), QPointF(4, -7)]
        path = QtGui.QPainterPath(start)
        path.cubicTo(start + out, end + back, end)
        style = Qt.PenStyle.SolidLine if columns > 0 else Qt.PenStyle.DashLine  # feedback
        painter.strokePath(path, QtGui.QPen(theme.colour(theme.GREY), 1, style))
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(theme.colour(theme.GREY))
        painter.drawPolygon([end, *(end + corner for corner in head)])

    def _paint_node(self, painter: QtGui.QPainter, name: str, node: Health) -> None:
        box, well = self._box(name), self.current and node.state in ("running", "finished")
        colour = _LOOKS.get(node.state if self.current else "", ("", theme.GREY))[1]
        painter.setPen(QtGui.QPen(theme.colour(colour), 1.5 if well else 3))
        painter.setBrush(theme.colour(theme.PAPER if well else "#FDEBDD"))
        painter.drawRoundedRect(box, 5, 5)
        painter.setPen(theme.colour(theme.INK))
        for index, line in enumerate(node_lines(name, node, self.current)):
            painter.setFont(theme.font(12 if index else 13, bold=not index))
            fitting = painter.fontMetrics().elidedText(line, Qt.TextElideMode.ElideRight, int(box.width()) - 8)
            painter.drawText(QPointF(box.left() + 5, box.top() + 16 * (index + 1)), fitting)

    def event(self, event: QtCore.QEvent) -> bool:
        if isinstance(event, QtGui.QHelpEvent):
            name = next((name for name in self.nodes if self._box(name).contains(event.pos())), None)
            own = self.nodes[name].own.items() if name else ()
            lines = [f"{key}: {value}" for key, value in own if isinstance(value, str | int | float)]
            self.setToolTip(theme.tip("\n".join([f"{name} ({self.nodes[name].use})", *lines])) if name else "")
        return super().event(event)
