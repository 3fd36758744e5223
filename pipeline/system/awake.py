"""Keeps the computer from going to sleep for lack of use. Closing a laptop's lid still suspends it."""

import ctypes
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_CONTINUOUS, _SYSTEM_REQUIRED, _DISPLAY_REQUIRED = 0x80000000, 1, 2
# Each holds until `cat` ends, which is when its input closes: so also when this process is killed.
_HOLDERS = (
    ("caffeinate", "-d", "-i", "cat"),
    ("systemd-inhibit", "--what=idle", "--who=pulsegate", "--why=A run is live", "cat"),
)


@contextmanager
def keeping_awake() -> Iterator[None]:
    if sys.platform == "win32":
        request = ctypes.WinDLL("kernel32").SetThreadExecutionState
        request(ctypes.c_ulong(_CONTINUOUS | _SYSTEM_REQUIRED | _DISPLAY_REQUIRED))
        try:
            yield
        finally:
            request(ctypes.c_ulong(_CONTINUOUS))
    elif holder := next((command for command in _HOLDERS if shutil.which(command[0])), None):
        quiet = subprocess.DEVNULL
        with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0) as process:
            try:
                yield
            finally:
                process.terminate()  # in case it still waits for the system's answer
    else:
        yield
