"""Asks for waits that end on time."""

import ctypes
import sys
from contextlib import suppress

_PROCESS_POWER_THROTTLING = 4
_EXECUTION_SPEED, _IGNORE_TIMER_RESOLUTION = 1, 4


def sharpen_timers() -> None:
    """For this process. Windows' waits end on a tick of 15.6 ms, unless a finer one is asked for."""
    if sys.platform != "win32":
        return
    ctypes.WinDLL("winmm").timeBeginPeriod(1)
    # Windows 11 ignores that for a process with no visible window, and slows it, unless it is told not to.
    this_process = ctypes.c_void_p(-1)
    with suppress(AttributeError):
        for throttling in (_EXECUTION_SPEED, _EXECUTION_SPEED | _IGNORE_TIMER_RESOLUTION):  # Windows 10 knows the first
            state = (ctypes.c_ulong * 3)(1, throttling, 0)  # version, what is controlled, and what of that is on
            inform = ctypes.WinDLL("kernel32").SetProcessInformation
            inform(this_process, _PROCESS_POWER_THROTTLING, state, ctypes.sizeof(state))
