"""Starts Qt, or says why it can't be started."""

import os
import sys
from typing import TYPE_CHECKING, Any

from pulsegate.pipeline.errors import UserError

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

_LIBRARIES = (
    "On Debian or Ubuntu, install libegl1, libxkbcommon-x11-0 and libxcb-cursor0"
    if sys.platform == "linux"
    else "Run `pip install --force-reinstall PySide6-Essentials`"
)


def start_qt(prefix: str = "", status: int = 1) -> "QApplication":
    """Raises UserError where it can. Where Qt aborts, the reason is printed after `prefix`, and `status` returned."""
    has_screen = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    if sys.platform not in ("win32", "darwin") and not has_screen:
        raise UserError("no window, because there is no display")
    try:
        from PySide6 import QtCore, QtWidgets
    except ImportError as error:
        raise UserError(f"no window, because Qt can't be loaded ({error}). {_LIBRARIES}") from None
    if isinstance(running := QtWidgets.QApplication.instance(), QtWidgets.QApplication):
        return running
    complaints: list[str] = []

    def on_message(kind: QtCore.QtMsgType, context: Any, text: str) -> None:
        complaints.append(text.splitlines()[0] if text else "")
        if kind == QtCore.QtMsgType.QtFatalMsg:
            # Qt is about to abort, which no exception can stop. The last line printed is given as the reason.
            reason = f"no window, because Qt can't open the display ({complaints[0]}). {_LIBRARIES}"
            print(prefix + reason, file=sys.stderr, flush=True)
            os._exit(status)

    QtCore.qInstallMessageHandler(on_message)
    application = QtWidgets.QApplication(["pulsegate"])
    QtCore.qInstallMessageHandler(None)
    return application
