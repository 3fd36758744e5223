"""Madrid's board with a mouse's ECG, and somebody who presses its button."""

from collections import deque
from typing import Literal

import numpy as np

from pulsegate.hardware.devices.madrid import codec
from pulsegate.hardware.kit.emulator import Emulator, Sampling, Sent, ecg

_BPM = 540.0
_BURST = 5


class MadridEmulator(Emulator):
    serial = False
    ble_name = "ESP32S3_BLE"
    services = {codec.SERVICE: [codec.PARAMETERS, codec.NOTIFICATIONS]}
    advertises_once = True

    def __init__(
        self,
        firmware: Literal["visne", "strike"] = "visne",
        presses: bool = True,
        stall: float = 1.0,
        rate: float = codec.USUAL_RATE,
    ) -> None:
        """With `presses`, the button is pressed as soon as a current has been loaded."""
        self._visne, self._presses, self._stall = firmware == "visne", presses, stall
        self._rate = rate
        self.parameters = codec.Parameters(trains=2, steps=100, step_na=5000)  # it wakes up with 0.5 mA loaded
        self._sampling = Sampling(rate, codec.NOTIFICATION_SAMPLES, 0.0 if self._visne else None)
        self._coming: deque[float] = deque()

    def sample_at(self, rate: float) -> None:
        """Its rests stay as they are."""
        self._sampling = Sampling(rate, codec.NOTIFICATION_SAMPLES, self._sampling.since)

    def receive(self, data: bytes, channel: str, now: float) -> None:
        if data.count(b",") != 20:
            return
        coming = [time for time in self._coming if time > now]
        left = coming[: len(coming) % _BURST] if self._visne else []  # it reads a packet only between bursts
        self._coming = deque(left)
        self.output.play(now, [time - now for time in left], self.parameters.steps * self.parameters.step_na / 1e9)
        self.parameters = codec.Parameters.from_packet(data)
        self._pause(now + self._stall)
        if self.parameters.trains > codec.MOST_TRAINS or (self._presses and self.parameters.steps):
            self.press(now + self._stall)

    def press(self, now: float) -> None:
        given = self.parameters
        period = given.on_us / 1e6 + given.off_ms / 1e3
        if self._visne:
            starts = np.arange(given.trains + 1) * (_BURST * period + codec.visne_rest(given.rest, self._rate))
            within = np.arange(_BURST) * period
        else:
            starts = np.arange(given.trains) * float(given.train_time + given.rest)
            within = np.arange(0, given.train_time, period)
        self._coming = deque((now + starts[:, None] + within).ravel())
        self.output.play(0.0, list(self._coming), given.steps * given.step_na / 1e9)

    def advance(self, now: float) -> Sent:
        while self._coming and self._coming[0] <= now:
            self._pause(self._coming.popleft() + self.parameters.off_ms / 1e3)
            yield codec.NOTIFICATIONS, codec.PULSE_ON
            yield codec.NOTIFICATIONS, codec.PULSE_OFF
        for times in self._sampling.blocks(now):
            yield codec.NOTIFICATIONS, codec.notification(ecg(times, _BPM)[:, None] * [1000.0, 400.0])

    def _pause(self, until: float) -> None:
        if self._visne:
            self._sampling.since = until
