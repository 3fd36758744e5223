"""Where commands find this user's live runs: one private file for each, with its port and its key."""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from platformdirs import user_state_path

from pulsegate.pipeline.errors import UserError


@dataclass(frozen=True)
class RunEntry:
    run_id: str
    name: str
    folder: str
    port: int
    key: str = field(repr=False)

    def leave_stop(self) -> None:
        """For a supervisor that stands still, to find when it wakes."""
        with suppress(OSError):
            (state_folder() / f"{self.run_id}.stop").touch()

    def stop_was_left(self) -> bool:
        return os.path.exists(state_folder() / f"{self.run_id}.stop")  # noqa: PTH110 - this one never raises

    def forget(self) -> None:
        for suffix in (".json", ".cfg", ".stop"):
            with suppress(OSError):
                (state_folder() / f"{self.run_id}{suffix}").unlink()


def state_folder() -> Path:
    # By host, because a home folder may be shared between machines.
    return Path(os.environ.get("PULSEGATE_STATE") or user_state_path("pulsegate")) / socket.gethostname()


@contextmanager
def registered(entry: RunEntry, lsl_config: str) -> Iterator[Path]:
    """Yields a file that holds the LSL configuration, for programs that the nodes start."""
    folder = state_folder()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / f"{entry.run_id}.cfg").write_text(lsl_config)
        private = os.open(folder / f"{entry.run_id}.json", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(private, "w") as file:
            json.dump(asdict(entry), file)
    except OSError as error:
        raise UserError(f"can't write to {folder}: {error.strerror}. Set PULSEGATE_STATE to another folder") from None
    try:
        yield folder / f"{entry.run_id}.cfg"
    finally:
        entry.forget()


def entries() -> Iterator[RunEntry]:
    """Some may be left by a supervisor that was killed."""
    for path in sorted(state_folder().glob("*.json")):
        with suppress(OSError, ValueError, TypeError):
            yield RunEntry(**json.loads(path.read_text()))
