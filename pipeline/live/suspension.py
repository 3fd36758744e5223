"""Tells that the computer has been suspended."""

import sys
import time

from pylsl import local_clock


def time_missed() -> float:
    """Grows by the time that LSL's clock stands still in a suspend. On Windows that clock runs on, so it stays."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME) - float(local_clock())
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC) - float(local_clock())
    return 0.0
