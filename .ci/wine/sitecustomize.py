"""Makes up for what shutil and pyserial need and Wine 8 lacks. Windows itself needs none of this."""

import _winapi
import ctypes

del _winapi.CopyFile2

_ERROR_TIMEOUT = 1460
_find = ctypes.CDLL.__getitem__


def _find_or_stand_in(library: ctypes.CDLL, name: str) -> object:
    return _find(library, "CM_Get_Version" if name == "CM_MapCrToWin32Err" else name)


ctypes.CDLL.__getitem__ = _find_or_stand_in

from serial import win32  # noqa: E402

_overlapped_result = win32.GetOverlappedResult


def _result_or_timeout(*arguments: object) -> bool:
    """A read that times out is a success on Windows, and an error under Wine."""
    return bool(_overlapped_result(*arguments)) or win32.GetLastError() == _ERROR_TIMEOUT


win32.GetOverlappedResult = _result_or_timeout
