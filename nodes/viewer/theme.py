"""The console's colours and small widgets. No meaning rests on colour alone: each also has a word or a shape."""

import html
from collections.abc import Callable

from PySide6 import QtCore, QtGui, QtWidgets

# Okabe and Ito's colours, which colour-blind people can tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY, RULE, PAPER, PANEL = "#1B1F24", "#59626C", "#D5D9DE", "#FFFFFF", "#F3F4F6"
ALARM = "#A3001B"
SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
FONT_PIXELS = 13


def dress(application: QtWidgets.QApplication) -> None:
    """The same light look on every desktop, since the plots' colours are chosen for white."""
    application.setStyle("Fusion")
    application.setPalette(QtGui.QPalette(QtGui.QColor(PANEL), QtGui.QColor(PANEL)))
    application.setFont(font(FONT_PIXELS))


def font(pixels: int, bold: bool = False) -> QtGui.QFont:
    chosen = QtGui.QFont()
    chosen.setPixelSize(pixels)
    chosen.setBold(bold)
    return chosen


def colour(name: str, alpha: int = 255) -> QtGui.QColor:
    made = QtGui.QColor(name)
    made.setAlpha(alpha)
    return made


def label(text: str = "", style: str = "", wrap: bool = False) -> QtWidgets.QLabel:
    """Never reads its text as markup, since much of it comes from users and their files."""
    made = QtWidgets.QLabel()
    made.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    made.setText(text)
    made.setStyleSheet(style)
    made.setWordWrap(wrap)
    if wrap:  # a long word must not widen the window
        policy = made.sizePolicy()
        policy.setHorizontalPolicy(QtWidgets.QSizePolicy.Policy.Ignored)
        made.setSizePolicy(policy)
    return made


def button(text: str, pressed: Callable[[], object]) -> QtWidgets.QPushButton:
    made = QtWidgets.QPushButton(text)
    made.setFocusPolicy(QtCore.Qt.FocusPolicy.TabFocus)  # a stray space bar must not repeat the last click
    made.clicked.connect(lambda: pressed())
    return made


def restyle(widget: QtWidgets.QWidget, style: str) -> None:
    if widget.styleSheet() != style:  # setting even the same one lays the widget out again
        widget.setStyleSheet(style)


def tip(text: str) -> str:
    return f"<p>{html.escape(text).replace(chr(10), '<br>')}</p>" if text else ""


def row(*widgets: QtWidgets.QWidget | None) -> QtWidgets.QHBoxLayout:
    """None is a stretch."""
    layout = QtWidgets.QHBoxLayout()
    for widget in widgets:
        if widget is None:
            layout.addStretch()
        else:
            layout.addWidget(widget)
    return layout


def scrolling(content: QtWidgets.QWidget) -> QtWidgets.QScrollArea:
    area = QtWidgets.QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
    return area


class Choice(QtWidgets.QComboBox):
    def wheelEvent(self, event: QtGui.QWheelEvent) -> None:
        event.ignore()  # scrolling past a setting must not change it
