"""Beside the traces: the steps, the settings, the log, and the line for notes."""

from typing import TYPE_CHECKING, Any

from PySide6 import QtCore, QtGui, QtWidgets

from pulsegate.nodes.viewer import guide, theme
from pulsegate.nodes.viewer.feed import Feed, LiveFeed
from pulsegate.nodes.viewer.logbook import MOST_LINES
from pulsegate.nodes.viewer.requests import Requests
from pulsegate.nodes.viewer.steps import Steps

if TYPE_CHECKING:
    from pulsegate.nodes.viewer.settings_panel import SettingsPanel

_TIME = QtCore.Qt.ItemDataRole.UserRole
_RETRY_MS = 2000


class Sidebar(QtWidgets.QWidget):
    time_chosen = QtCore.Signal(float)

    def __init__(self, feed: Feed, requests: Requests | None) -> None:
        super().__init__()
        self._feed, self._requests = feed, requests
        self._graph: guide.Graph = {}
        self._graph_as_of: int | None = None  # counted in changes of settings
        self._lines_shown, self._loading = 0, False
        self.setFixedWidth(340)
        self.tabs = QtWidgets.QTabWidget()
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.tabs)
        self.steps = Steps(feed, requests) if isinstance(feed, LiveFeed) else None
        self.settings: SettingsPanel | None = None
        if self.steps:
            self.tabs.addTab(theme.scrolling(self.steps), "Steps")
        if requests:
            self._settings_tab = theme.scrolling(theme.label("Reading the settings…", "margin: 8px", wrap=True))
            self.tabs.addTab(self._settings_tab, "Settings")
            self.tabs.currentChanged.connect(self._load_settings)
            self.note = QtWidgets.QLineEdit(placeholderText="Type a note; Enter marks it", maxLength=300)
            self.note.returnPressed.connect(self._send_note)
            layout.addWidget(self.note)
        self.lines = QtWidgets.QListWidget()
        self.lines.setWordWrap(True)
        self.lines.setLayoutMode(QtWidgets.QListView.LayoutMode.Batched)
        self.lines.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.lines.itemClicked.connect(lambda item: self.time_chosen.emit(item.data(_TIME)))
        self.tabs.addTab(self.lines, "Log")
        if feed.folder:
            self._report = feed.folder.resolve() / "report.html"
            url = QtCore.QUrl.fromLocalFile(self._report)
            self.report_button = theme.button("Open the report", lambda: QtGui.QDesktopServices.openUrl(url))
            layout.addWidget(self.report_button)
            self.report_button.hide()

    def refresh(self, now: float) -> None:
        log = self._feed.log
        if self.steps:
            self.steps.refresh(now)
        if self._requests and self._graph_as_of != log.settings_changes and not log.endings:
            self._graph_as_of = log.settings_changes
            self._requests.send("graph", self._take_graph, self._ask_again)
        if self._feed.folder and (log.endings or not self._feed.live):
            self.report_button.setVisible(self._report.is_file())
        if self.lines.isVisible() and (new := log.lines_told - self._lines_shown):
            self._lines_shown = log.lines_told
            for time, text in list(log.lines)[-new:]:
                item = QtWidgets.QListWidgetItem(f"{guide.clock(time - self._feed.origin)}  {text}", self.lines)
                item.setData(_TIME, time - self._feed.origin)
            while self.lines.count() > MOST_LINES:
                self.lines.takeItem(0)
            if self._feed.live:
                self.lines.scrollToBottom()

    def _ask_again(self, why: str) -> None:
        QtCore.QTimer.singleShot(_RETRY_MS, self, lambda: setattr(self, "_graph_as_of", None))

    def _take_graph(self, graph: guide.Graph) -> None:
        self._graph = graph
        if self.steps:
            self.steps.take_graph(graph)
        if self.settings:
            self.settings.take_graph(graph)
        self._load_settings()

    def _load_settings(self) -> None:
        """Only when they are first looked at, and off this thread, since it imports every node's code."""
        if self._requests and self._graph and not self._loading and self.tabs.currentWidget() is self._settings_tab:
            self._loading = True
            self._requests.work(self._read_models, self._show_settings)

    def _read_models(self) -> Any:
        from pulsegate.nodes.viewer.draft import load_drafts

        return load_drafts(self._graph)

    def _show_settings(self, loaded: Any) -> None:
        from pulsegate.nodes.viewer.settings_panel import SettingsPanel

        assert self._requests
        drafts, problems = loaded
        if drafts:
            self.settings = SettingsPanel(drafts, problems, self._requests)
            self.settings.take_graph(self._graph)
        self._settings_tab.setWidget(self.settings or theme.label(". ".join(problems) or "No settings.", wrap=True))

    def _send_note(self) -> None:
        requests, text = self._requests, self.note.text().strip()
        assert requests

        def failed(why: str) -> None:
            requests.refused.emit(f"The note was not stored: {why}")
            self.note.setText(self.note.text() or text)

        if text:
            self.note.clear()
            requests.send("note", failed=failed, text=text)
