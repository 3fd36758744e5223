"""The supervisor's handle on one node's process."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

Message = dict[str, Any]

# Started from the package's own place and with -P, so that nothing in the working directory can shadow a module.
_BOOT = (
    "import sys; sys.path.append(sys.argv[1]); import pulsegate; sys.path.pop();"
    " from pulsegate.pipeline.live.worker_main import main; main()"
)
# Idle BLAS threads in every process would slow the start and spin on the cores that the loop needs.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class NodeProcess:
    """Every message from the process, and lastly one of kind "exited", is passed to `post` on some other thread."""

    def __init__(self, label: str, lsl_config_file: Path, post: Callable[[Message], None]) -> None:
        home = Path(sys.modules["pulsegate"].__path__[0]).parent
        # In a group of its own, so that the terminal's Ctrl-C reaches the supervisor alone.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, str(home), label],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**_ONE_THREAD, **os.environ, "LSLAPICFG": str(lsl_config_file)},
            encoding="utf-8",
            errors="replace",
            **apart,
        )
        self.pid = self._process.pid
        self._post = post
        self._orders: SimpleQueue[Message | None] = SimpleQueue()
        self._last_words: deque[str] = deque(maxlen=20)
        self._printed = _start(self._read_prints, self._process.stderr)
        _start(self._read_replies, self._process.stdout)
        _start(self._write_orders, self._process.stdin)

    def send(self, kind: str, **fields: Any) -> None:
        """Never blocks, not even on a process that has stopped reading."""
        self._orders.put({"kind": kind, **fields})

    def kill(self) -> None:
        self._process.kill()

    def end(self, patience: float) -> None:
        """Wait for the process to obey "exit", and kill it if it does not."""
        try:
            self._process.wait(max(patience, 0))
        except subprocess.TimeoutExpired:
            self.kill()
            self._process.wait()

    def _write_orders(self, pipe: IO[str]) -> None:
        with suppress(OSError), pipe:
            while (order := self._orders.get()) is not None:
                pipe.write(json.dumps(order) + "\n")
                pipe.flush()

    def _read_prints(self, pipe: IO[str]) -> None:
        with pipe:
            for line in pipe:
                if text := line.rstrip():
                    self._last_words.append(text)
                    self._post({"kind": "printed", "text": text})

    def _read_replies(self, pipe: IO[str]) -> None:
        with pipe:
            for line in pipe:
                with suppress(ValueError, TypeError):  # cut short by a kill, or printed before the worker began
                    self._post({**json.loads(line), "heard_at": time.monotonic()})
        status = self._process.wait()
        self._orders.put(None)
        self._printed.join(0.1)
        self._post({"kind": "exited", "reason": self._cause_of_death(status)})

    def _cause_of_death(self, status: int) -> str:
        if status >= 0:
            last = f": {self._last_words[-1]}" if self._last_words else ""
            return f"its process ended with status {status}{last}"
        return f"its process was ended by signal {-status} ({signal.strsignal(-status)})"


def _start(target: Callable[[IO[str]], None], pipe: IO[str] | None) -> threading.Thread:
    thread = threading.Thread(target=target, args=(pipe,), daemon=True)
    thread.start()
    return thread
