"""Turns Ctrl-C and requests to terminate into an orderly end of the run."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pulsegate.pipeline.system.console import ending_with_the_console

_REASONS = {"SIGINT": "Ctrl-C", "SIGBREAK": "Ctrl-Break", "SIGTERM": "SIGTERM", "SIGHUP": "the terminal closed"}


@contextmanager
def ending_on_signals(end: Callable[[str], None]) -> Iterator[None]:
    """`end` is called from a signal handler, so it may only note the reason."""
    reasons = {getattr(signal, name): reason for name, reason in _REASONS.items() if hasattr(signal, name)}
    hangup = getattr(signal, "SIGHUP", None)
    if hangup and signal.getsignal(hangup) == signal.SIG_IGN:
        del reasons[hangup]  # started under nohup
    if threading.current_thread() is not threading.main_thread():
        reasons = {}
    previous = {number: signal.signal(number, lambda number, _: end(reasons[number])) for number in reasons}
    try:
        with ending_with_the_console(end):
            yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
