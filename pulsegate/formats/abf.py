"""Axon's .abf, versions 1 and 2, through Neo. Sweeps keep their distance in time."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from neo.core import NeoReadWriteError
from neo.rawio import axonrawio as axon
from numpy.typing import NDArray

from pulsegate.formats.recording import Marker
from pulsegate.formats.tracks import Pieces, Track, TrackRecording, legible, read_items
from pulsegate.pipeline.errors import UserError

_TAG = np.dtype([("time", "<i4"), ("comment", "S56"), ("type", "<i2"), ("voice", "<i2")])


class AbfRecording(TrackRecording):
    def __init__(self, path: Path, rate: float | None) -> None:
        reader = axon.AxonRawIO(str(path))
        reader.logger.setLevel(logging.ERROR)  # it remarks on fields that old headers don't have
        try:
            reader.parse_header()
        except NeoReadWriteError as error:
            raise UserError(f"{path} can't be read as ABF ({error}). Copy it again, or export it as text") from error
        self._header = axon.parse_axon_soup(str(path))
        channels, sweeps = reader.header["signal_channels"], range(reader.segment_count(0))
        own_rate = float(f"{channels['sampling_rate'][0]:.7g}")  # the period is a 32-bit float
        # Without a unit of its own, the file counts time in samples of all channels, which Neo takes for one's.
        unit = self._header.get("protocol", self._header)["fSynchTimeUnit"]
        self._tick = unit * 1e-6 or 1 / (own_rate * len(channels))
        starts = np.array([reader.segment_t_start(0, sweep) for sweep in sweeps]) / (1 if unit else len(channels))
        self._origin = float(starts[0])
        pieces = Pieces((starts - self._origin) * own_rate, [reader.get_signal_size(0, sweep, 0) for sweep in sweeps])
        stored = reader.get_analogsignal_buffer_description(0, 0, channels["buffer_id"][0])
        row = np.dtype((stored["dtype"], (len(channels),)))

        def fetch(start: int, stop: int) -> NDArray[Any]:
            return read_items(path, row, int(stored["file_offset"]) + start * row.itemsize, stop - start)

        tracks = (
            Track(str(one["name"]), str(one["units"]), own_rate, pieces, fetch, i, one["gain"], one["offset"])
            for i, one in enumerate(channels)
        )
        super().__init__(path, tracks, rate)

    def _markers(self) -> Iterator[Marker]:
        """Neo looks for the tags of version 1 in the wrong place, and times all as if they counted samples."""
        if "sections" in self._header:
            section = self._header["sections"]["TagSection"]
            block, count = section["uBlockIndex"], section["llNumEntries"]
        else:
            block, count = self._header["lTagSectionPtr"], self._header["lNumTagEntries"]
        for tag in read_items(self.path, _TAG, block * axon.BLOCKSIZE, count):
            yield Marker(int(tag["time"]) * self._tick - self._origin, legible(tag["comment"]) or "tag", channel="Tag")
