"""Any BrainFlow board. Its stamps are ignored, since on most boards they are only the times of arrival."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictInt

from pulsegate.hardware.devices.brainflow import board as library
from pulsegate.hardware.devices.brainflow.emulator import DESCRIPTION, CytonEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.connection import VIRTUAL, Endpoint
from pulsegate.hardware.kit.decoding import Decoded, Decoder, Samples, Skipped
from pulsegate.hardware.kit.library import LibraryLink, Session
from pulsegate.hardware.kit.source import SampleSource
from pulsegate.hardware.links.link import Link
from pulsegate.pipeline.channels import guess_type
from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.node import OneLine
from pulsegate.pipeline.streams import Channel, SignalSpec

_POTENTIALS = ("ecg", "eeg", "emg", "eog", "exg")  # BrainFlow gives these in uV
_NUMBERED_IN_ONES = ("cyton", "cyton_wifi", "synthetic")  # to 255. Other boards number packets of several samples
_STAND_INS = {"synthetic": "a synthetic board", "playback_file": "a recording"}
_BLOCK_SECONDS = 0.03


class BrainFlow(SampleSource):
    """Records a board that BrainFlow supports, such as an OpenBCI Cyton or Ganglion, a Muse or an EmotiBit.

    source: {use: brainflow, board: cyton, port: /dev/ttyUSB0, channels: {ECG: 1}}
    """

    class Settings(SampleSource.Settings):
        board: str = "cyton"
        """BrainFlow's name for it, in lower case and without '_board': cyton, muse_2, synthetic, playback_file…"""
        port: str = library.NO_PORT
        """A serial port, 'ble:' and a name or address, 'auto' if it needs none, or 'virtual' for an emulated Cyton."""
        signal: Literal["exg", "ppg", "eda", "analog", "accel", "other"] = "exg"
        """The kind of channels to record. `exg` is ECG, EEG, EMG and EOG, in uV."""
        channels: dict[OneLine, Annotated[StrictInt, Field(ge=1)]] = {}
        """Each label, and its number among the channels of that kind, from 1. By default all."""
        preset: Literal["default", "auxiliary", "ancillary"] = "default"
        """Some boards send their slower sensors apart, as a Muse does its PPG."""
        recorded_by: str | None = None
        """For `playback_file` and `streaming`: the board that the samples came from."""
        params: dict[str, StrictInt | str] = {}
        """More of BrainFlow's input parameters, such as file, ip_address and ip_port."""
        commands: tuple[OneLine, ...] = ()
        """Sent to the board before it starts, as by BrainFlow's config_board."""

    settings: Settings

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.stands_in = _STAND_INS.get(self.settings.board) or _STAND_INS.get(self.settings.recorded_by or "")
        try:
            described = self._describe_board()
        except DeviceError as error:
            raise SettingError("board", str(error)) from None
        kinds = _POTENTIALS if self.settings.signal == "exg" else (self.settings.signal,)
        rows = sorted({row for kind in kinds for row in described.get(f"{kind}_channels", ())})
        if not rows:
            has = ", ".join(key.removesuffix("_channels") for key in described if key.endswith("_channels"))
            raise SettingError(
                "signal", f"this board's {self.settings.preset} preset has no such channels, only: {has}"
            )
        self._numbers = self.settings.channels or {
            f"{self.settings.signal.upper()}{n + 1}": n + 1 for n in range(len(rows))
        }
        for label, number in self._numbers.items():
            if number > len(rows):
                raise SettingError(f"channels.{label}", f"this board has {len(rows)} such channels. Write one of those")
        self._rows = [described["package_num_channel"], *(rows[number - 1] for number in self._numbers.values())]
        self._board_rate = float(described["sampling_rate"])
        self.crystal = not self.stands_in

    def _describe_board(self) -> dict[str, Any]:
        settings = self.settings
        if settings.port == VIRTUAL:
            return DESCRIPTION
        self._id = origin = library.board_id(settings.board, "board")
        params: dict[str, Any] = dict(settings.params)
        if (settings.board in ("playback_file", "streaming")) != bool(settings.recorded_by):
            raise SettingError("recorded_by", "playback_file and streaming need this, and no other board takes it")
        if settings.recorded_by:
            params["master_board"] = origin = library.board_id(settings.recorded_by, "recorded_by")
        self._params = library.input_params(settings.port, params)
        return library.description(origin, settings.preset)

    def endpoint(self) -> Endpoint:
        settings = self.settings
        port = f"{settings.board} board" if settings.port == library.NO_PORT else settings.port
        return Endpoint(port, _BoardWire(self._connect), CytonEmulator)

    def _connect(self, bench: Bench | None) -> Session:
        board: Any = bench.emulator if bench else library.new_board(self._id, self._params)
        if bench:
            board.now = bench.now
        return library.Stream(board, self.settings.commands, self.settings.preset, self._rows)

    def spec(self) -> SignalSpec:
        unit = "uV" if self.settings.signal == "exg" else ""
        channels = tuple(Channel(label, unit, guess_type(label)) for label in self._numbers)
        return SignalSpec(self._board_rate, channels, self.settings.delay, max(_BLOCK_SECONDS, 1 / self._board_rate))

    def decoder(self) -> Decoder:
        settings = self.settings
        numbered = settings.port == VIRTUAL or (settings.recorded_by or settings.board) in _NUMBERED_IN_ONES
        return _RowDecoder(len(self._rows), numbered and settings.preset == "default")


@dataclass(frozen=True)
class _BoardWire:
    connect: Callable[[Bench | None], Session]

    def check(self, port: str) -> None:
        if not port.removeprefix("ble:").strip() or not port.isprintable():
            raise DeviceError("write a serial port, 'ble:' and a name or an address, 'auto' or 'virtual'")

    def link(self, port: str, bench: Bench | None) -> Link:
        return LibraryLink(port, lambda: self.connect(bench))


class _RowDecoder:
    """The first row is the board's number for each sample. Where it jumps, samples were lost."""

    def __init__(self, rows: int, numbered: bool) -> None:
        self._rows, self._numbered = rows, numbered
        self._last: float | None = None

    def feed(self, data: bytes) -> list[Decoded]:
        rows = np.frombuffer(data).reshape(-1, self._rows)
        steps = np.diff(rows[:, 0], prepend=rows[0, 0] - 1 if self._last is None else self._last) % 256
        self._last = rows[-1, 0]
        decoded: list[Decoded] = []
        for index, run in enumerate(np.split(rows, np.flatnonzero(steps != 1) if self._numbered else [])):
            decoded += [Skipped(0)] * bool(index) + [Samples(run[:, 1:].copy())] * bool(len(run))
        return decoded
