"""The doctor's checks of Qt, serial ports and Bluetooth."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from pulsegate.cli.doctor.finding import Finding
from pulsegate.hardware.errors import DeviceError

_PATIENCE = 30.0
_SCAN_SECONDS = 1.0
# In a process of its own, because Qt aborts when it can't open the display.
_TRY_QT = """
import sys
from pulsegate.nodes.viewer.display import start_qt
from pulsegate.pipeline.errors import UserError
try:
    platform = start_qt().platformName()
except UserError as error:
    sys.exit(str(error))
from PySide6.QtCore import qVersion
print(f"Qt {qVersion()} can open a window ({platform})")
"""


def check_qt() -> Iterator[Finding]:
    command = [sys.executable, "-P", "-c", _TRY_QT]
    try:
        trial = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        yield Finding("warn", "Qt", "the display does not answer. Check DISPLAY, or run with --no-viewer")
        return
    if trial.returncode:
        cause = trial.stderr.strip().rpartition("\n")[2] or "no window, because Qt crashed"
        yield Finding("warn", "Qt", f"{cause}. Runs show in the terminal instead")
    else:
        yield Finding("ok", "Qt", trial.stdout.strip().rpartition("\n")[2])


def check_serial() -> Iterator[Finding]:
    """Opening a port could reset a board or fire a trigger, so only its permissions are read."""
    from pulsegate.hardware.links.serial_link import serial_ports

    ports = serial_ports()
    if not ports:
        yield Finding("ok", "serial", "no port is plugged in")
    for port, description in ports:
        if sys.platform == "win32" or os.access(port, os.R_OK | os.W_OK):
            yield Finding("ok", "serial", f"{port} ({description}) may be opened")
        else:
            yield Finding("warn", "serial", f"{port} ({description}) may not be opened by you. {_remedy(Path(port))}")


def _remedy(port: Path) -> str:
    try:
        group = port.group() if port.stat().st_gid else "dialout"  # joining root's group is no remedy
    except (OSError, KeyError):
        group = "dialout"
    return f"Run `sudo usermod -aG {group} $USER`, then log in again"


def check_bluetooth() -> Iterator[Finding]:
    from pulsegate.hardware.links.ble_link import scan

    try:
        found = scan(_SCAN_SECONDS)
    except DeviceError as error:
        yield Finding("warn", "Bluetooth", str(error))
    else:
        yield Finding("ok", "Bluetooth", f"an adapter is on, and hears {len(found)} device(s)")
