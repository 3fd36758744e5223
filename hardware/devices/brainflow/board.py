"""What is asked of the `brainflow` package."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.library import READ_SECONDS, Session, makers_library, not_installed
from pulsegate.pipeline.errors import SettingError, suggest

PRESETS = ("default", "auxiliary", "ancillary")  # in the order of BrainFlow's numbers
NO_PORT = "auto"
_SILENT_SECONDS = 5.0


def _refusal(error: Exception) -> DeviceError:
    return DeviceError(f"BrainFlow says {error}. Check that the board is on, its port, and params")


@contextmanager
def _library() -> Iterator[Any]:
    shim = makers_library("brainflow.board_shim")
    try:
        with warnings.catch_warnings(action="ignore"):  # on Python 3.11 it loads through pkg_resources
            shim.BoardShim.disable_board_logger()
        yield shim
    except ImportError as error:
        raise not_installed(error) from None
    except shim.BrainFlowError as error:
        raise _refusal(error) from None


def board_id(name: str, key: str) -> int:
    """Of a name such as 'cyton_daisy'. A mistake is blamed on the setting `key`."""
    with _library() as shim:
        ids = {one.name.lower().replace("_board", ""): one.value for one in shim.BoardIds if one.name != "NO_BOARD"}
    if name not in ids:
        raise SettingError(key, f"BrainFlow has no board '{name}'. {suggest(name, ids)}")
    return int(ids[name])


def description(board: int, preset: str) -> dict[str, Any]:
    with _library() as shim:
        if PRESETS.index(preset) not in shim.BoardShim.get_board_presets(board):
            raise SettingError("preset", f"this board has no {preset} preset. Remove it")
        return dict(shim.BoardShim.get_board_descr(board, PRESETS.index(preset)))


def input_params(port: str, params: Mapping[str, Any]) -> Any:
    with _library() as shim:
        made = shim.BrainFlowInputParams()
    if port.startswith("ble:"):
        is_address = re.fullmatch(r"[0-9A-Fa-f:-]{17,}", port[4:])
        setattr(made, "mac_address" if is_address else "serial_number", port[4:])
    elif port != NO_PORT:
        made.serial_port = port
    for name, value in params.items():
        if name not in vars(made):
            raise SettingError(f"params.{name}", f"BrainFlow has no such parameter. {suggest(name, vars(made))}")
        if isinstance(getattr(made, name), int) and not isinstance(value, int):
            raise SettingError(f"params.{name}", "this must be a whole number")
        setattr(made, name, type(getattr(made, name))(value))
    return made


def new_board(board: int, params: Any) -> Any:
    with _library() as shim:
        return shim.BoardShim(board, params)


class Stream(Session):
    """Reads these rows of a `BoardShim`."""

    read_every = READ_SECONDS

    def __init__(self, board: Any, commands: Sequence[str], preset: str, rows: Sequence[int]) -> None:
        self._board, self._preset, self._rows = board, PRESETS.index(preset), list(rows)
        self._empty_reads = 0
        try:
            with self._explained():
                board.prepare_session()
                for command in commands:
                    board.config_board(command)
                board.start_stream()
        except DeviceError:
            self.close()
            raise

    def read(self) -> bytes:
        with self._explained():
            data = self._board.get_board_data(preset=self._preset)
        # The library goes on giving nothing when a board is lost, and only a new session finds it again.
        self._empty_reads = 0 if data.size else self._empty_reads + 1
        if self._empty_reads * READ_SECONDS > _SILENT_SECONDS:
            raise DeviceError("the board has sent nothing for some seconds")
        return bytes(data[self._rows].T.tobytes())

    def close(self) -> None:
        with suppress(DeviceError), self._explained():
            self._board.release_session()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise _refusal(error) from None
