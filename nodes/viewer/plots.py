"""pyqtgraph, set up for the console."""

import html
from typing import Any

from PySide6 import QtWidgets

# isort: split
import pyqtgraph as pg  # after PySide6, so that it takes that binding

from pulsegate.nodes.viewer import theme

__all__ = ["Plot", "pg"]


class Plot(pg.PlotWidget):
    """A plot that the mouse can't move, so that nobody loses the signal by accident."""

    def __init__(self, x: str = "", y: str = "") -> None:
        super().__init__(background=theme.PAPER, enableMenu=False)
        self.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        self.plotItem.setMouseEnabled(False, False)
        self.plotItem.hideButtons()
        self.plotItem.layout.setContentsMargins(0, 4, 12, 0)
        for side in ("left", "bottom"):
            axis = self.plotItem.getAxis(side)
            axis.setPen(theme.GREY)
            axis.setTextPen(theme.INK)
            axis.setTickFont(theme.font(11))
            axis.setStyle(maxTickLevel=1)
            axis.enableAutoSIPrefix(False)
        self.name_axes(x, y)

    def name_axes(self, x: str, y: str) -> None:
        for side, text in (("bottom", html.escape(x)), ("left", html.escape(y))):
            if text != (axis := self.plotItem.getAxis(side)).labelText:
                axis.setLabel(text, color=theme.INK, **{"font-size": "12px"})

    def clear_curves(self) -> None:
        for item in list(self.plotItem.items):
            self.plotItem.removeItem(item)
            item.deleteLater()  # on this thread, not on whichever next collects garbage

    def curve(self, colour: Any, width: float = 1, **pen: Any) -> Any:
        """A width of zero is one true pixel. Any other grows with the screen's density."""
        width *= self.devicePixelRatio()
        item = pg.PlotCurveItem(pen=pg.mkPen(colour, width=width, **pen), connect="finite", antialias=True)
        item.setSegmentedLineMode("on")  # Qt strokes a long path that is over one pixel wide very slowly
        self.plotItem.addItem(item)
        return item
