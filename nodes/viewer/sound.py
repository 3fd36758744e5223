"""The alarm's sound. Qt's essentials play none, and many desktops mute the bell, so the system's player is used too."""

import shutil
import sys
import wave
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path
from PySide6 import QtCore, QtGui, QtWidgets

_PLAYERS = ("afplay", "pw-play", "paplay", "aplay")
_RATE = 22_050
_NOTES = (880, 880, 880, 0, 1175, 1175)  # in Hz
_NOTE_SECONDS = 0.16


class Siren:
    def sound(self) -> None:
        """Returns at once."""
        QtWidgets.QApplication.beep()
        if QtGui.QGuiApplication.platformName() != "offscreen":  # or nobody sits there
            with suppress(OSError, RuntimeError):
                self._play()

    def _play(self) -> None:
        if sys.platform == "win32":
            import winsound

            winsound.PlaySound(str(self.file), winsound.SND_FILENAME | winsound.SND_ASYNC)
        elif player := next(filter(None, map(shutil.which, _PLAYERS)), None):
            QtCore.QProcess.startDetached(player, [str(self.file)])

    @cached_property
    def file(self) -> Path:
        path = user_cache_path("pulsegate", ensure_exists=True) / "alarm.wav"
        times = np.arange(round(_NOTE_SECONDS * _RATE)) / _RATE
        swell = np.clip(3 * np.sin(np.pi * times / _NOTE_SECONDS) - 1, 0, 1)
        samples = np.concatenate([swell * np.sin(2 * np.pi * note * times) for note in _NOTES])
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, _RATE, 0, "NONE", ""))
            file.writeframes((26_000 * samples).astype("<i2").tobytes())
        return path
