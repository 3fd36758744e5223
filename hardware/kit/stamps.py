"""A device's own stamps, of which it gives one for each block."""

import statistics
from collections import deque

import numpy as np

from pulsegate.hardware.kit.decoding import Samples
from pulsegate.pipeline.streams import Array, Event
from pulsegate.pipeline.timing.report import Events
from pulsegate.pipeline.timing.sample_clock import Timed

_MOST_OFF = 0.15  # a block whose stamp is further from where its count puts it follows a loss
_BATCH_SECONDS = 0.5


class DeviceStamps:
    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._last: float | None = None
        self._periods: deque[float] = deque(maxlen=5)
        self._times: list[float] = []
        self._stamps: list[float] = []

    def spread(self, samples: Samples) -> Array | None:
        """A stamp for every sample, at the pace that the blocks' stamps show."""
        stamp, count = samples.device_time, len(samples.data)
        if stamp is None:
            return None
        if self._last is not None and abs((period := (stamp - self._last) / count) / self._period - 1) < _MOST_OFF:
            self._periods.append(period)
        self._last = stamp
        return stamp - statistics.median(self._periods or [self._period]) * np.arange(count - 1, -1, -1)

    def keep(self, block: Timed, now: float) -> Events:
        """For the recording: each block's stamp, with the time that its last sample was given."""
        if block.stamps is not None:
            self._times.append(block.times.item(-1))
            self._stamps.append(block.stamps.item(-1))
            if self._times[-1] - self._times[0] >= _BATCH_SECONDS:
                yield from self.flush(now)

    def flush(self, now: float) -> Events:
        if self._times:
            data = {"times": self._times, "stamps": self._stamps}
            self._times, self._stamps = [], []
            yield "timing", Event("stamps", min(data["times"][0], now), now, data)
