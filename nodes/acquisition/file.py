"""Replays a recording."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from pulsegate.pipeline.channels import guess_type, pick_channel
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.formats.readers import open_recording
from pulsegate.pipeline.formats.recording import RecordedChannel, Recording
from pulsegate.pipeline.node import Model, Node, Outputs, SignalPort
from pulsegate.pipeline.quantities import NonNegativeTime, PositiveFrequency, PositiveTime
from pulsegate.pipeline.streams import Channel, Signal, SignalSpec

ALL_CHANNELS = "all"
SLAB_VALUES = 1 << 18  # read at a time: rarely enough to cost nothing, and briefly enough not to hold up a live run

Choice = int | str | list[int | str] | None


def _channel_choice(value: Any) -> Choice:
    """One message in place of one for each member of the union."""
    several = isinstance(value, list | tuple)
    parts = list(value) if several else [value]
    if value is not None and not (
        parts and all(type(part) is not bool and isinstance(part, int | str) for part in parts)
    ):
        raise ValueError(f"must be a channel's name or number, a list of them, or '{ALL_CHANNELS}'")
    return parts if several else value


class File(Node):
    """Replays a recording (WFDB, CSV or other text, NPY) at the pace at which it was made.

    source: {use: file, path: 100.hea, channel: MLII}
    """

    class Settings(Model):
        path: Path
        """The recording. For WFDB: the .hea, the .dat or the record's bare name."""
        channel: Annotated[Choice, PlainValidator(_channel_choice, json_schema_input_type=Choice)] = None
        """A name or number (from 0), a list of them, or `all`. By default the first of `type`, or the only one."""
        type: str | None = None
        """What to look for when no channel is named: ECG (the default), PPG or Respiration."""
        rate: PositiveFrequency | None = None
        """The sampling rate, for a file that doesn't state it."""
        block: PositiveTime = 0.01
        """How much signal is sent at a time."""
        delay: NonNegativeTime = 0.0
        """The known delay of the device that made the recording. Detectors subtract it."""

    outputs = {"signal": SignalPort()}

    _recording: Recording | None = None
    _cursor = 0  # in the slab

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        available = self._opened().channels
        picked = [available[index] for index in self._pick(available)]
        if len({channel.rate for channel in picked}) > 1:
            rates = ", ".join(f"{channel.label}: {channel.rate:g} Hz" for channel in picked)
            raise SettingError("channel", f"these channels differ in rate ({rates}). Use one file node for each rate")
        if empty := [channel.label for channel in picked if not channel.samples]:
            raise SettingError("channel", f"{self.settings.path.name} holds no samples of {empty[0]}. Choose another")
        channels = tuple(Channel(channel.label, channel.unit, channel.type or self._type) for channel in picked)
        return {"signal": SignalSpec(picked[0].rate, channels, self.settings.delay, self.settings.block)}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        available = self._opened().channels
        self._picked = self._pick(available)
        self._rate = available[self._picked[0]].rate
        self._length = min(available[index].samples for index in self._picked)
        self._block = max(1, round(self.settings.block * self._rate))
        self._load_slab(0)
        self.wake_at = self._times.item(min(self._block, self._length) - 1)
        labels = ", ".join(available[index].label for index in self._picked)
        seconds = self._length / self._rate
        self.log.info("replaying %s of %s (%g Hz, %.1f s)", labels, self.settings.path.name, self._rate, seconds)

    def on_timer(self, now: float) -> Outputs:
        start = self._cursor
        self._cursor = stop = start + self._block
        yield "signal", Signal(self._data[start:stop], self._times[start:stop])
        # Only now, so that reading from disk uses the wait for the next block.
        if stop >= len(self._times):
            if self._slab_stop == self._length:
                self.context.end_run("the source ended")
                return
            self._load_slab(self._slab_stop)
        self.wake_at = self._times.item(min(self._cursor + self._block, len(self._times)) - 1)

    def _load_slab(self, start: int) -> None:
        blocks = max(1, SLAB_VALUES // (self._block * len(self._picked)))
        self._slab_stop = min(start + blocks * self._block, self._length)
        self._data = self._opened().read_together(self._picked, start, self._slab_stop)
        self._times = np.arange(start, self._slab_stop) / self._rate
        self._cursor = 0

    def _opened(self) -> Recording:
        if self._recording is None:
            try:
                self._recording = open_recording(self.settings.path, self.settings.rate)
            except SettingError:
                raise
            except UserError as error:
                raise SettingError("path", str(error)) from error
        return self._recording

    @property
    def _type(self) -> str:
        """The `type` setting, in the spelling that detectors look for."""
        given = self.settings.type or ""
        return guess_type(given) or given

    def _pick(self, channels: Sequence[RecordedChannel]) -> list[int]:
        wanted = self.settings.channel
        if isinstance(wanted, list):
            return [pick_channel(channels, one) for one in wanted]
        if str(wanted).lower() == ALL_CHANNELS and wanted not in [channel.label for channel in channels]:
            return list(range(len(channels)))
        index = pick_channel(channels, wanted, self._type or "ECG")
        found = channels[index]
        if wanted is None and self._type and found.type and found.type.lower() != self._type.lower():
            raise SettingError(
                "channel",
                f"the only channel, {found.label}, looks like {found.type} and not {self._type}. "
                "Name it to use it all the same",
            )
        return [index]
