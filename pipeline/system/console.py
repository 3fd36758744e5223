"""Windows sends no signal when a console window is closed: it calls a handler, and then ends the process."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REASONS = {2: "the terminal closed", 5: "the user logged off", 6: "the computer shut down"}
_GRACE_SECONDS = 4.5  # Windows waits five for the handler


@contextmanager
def ending_with_the_console(end: Callable[[str], None]) -> Iterator[Callable[[int], bool]]:
    """`end` is called on another thread. The process then lives until this block is left, as far as Windows lets it."""
    left = threading.Event()

    def on_event(event: int) -> bool:
        if event not in _REASONS:
            return False  # Ctrl-C and Ctrl-Break, which Python turns into signals
        end(_REASONS[event])
        left.wait(_GRACE_SECONDS)
        return True

    if sys.platform == "win32":
        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(on_event)
        register = ctypes.WinDLL("kernel32").SetConsoleCtrlHandler
        register(handler, True)
    try:
        yield on_event
    finally:
        left.set()
        if sys.platform == "win32":
            register(handler, False)
