"""Any sensor with Bluetooth's standard heart-rate service."""

from collections.abc import Mapping
from typing import Any

from pulsegate.hardware.devices.heart_rate.codec import MEASUREMENT, read_measurement
from pulsegate.hardware.devices.polar.emulator import PolarEmulator
from pulsegate.hardware.kit.connection import BleWire, Data, Endpoint
from pulsegate.hardware.kit.source import Chunks, DeviceSource
from pulsegate.hardware.links.clock import ClockFit
from pulsegate.pipeline.node import EventPort
from pulsegate.pipeline.streams import Event, SignalSpec

_REPORT_SECONDS = 1.0  # how often a sensor usually reports, and so how old a beat may be
_MOST_STRETCH = 0.005  # of an interval, while the beats' times are drawn towards the fit


class BleHeartRate(DeviceSource):
    """Takes the rate and the beat intervals of a BLE heart-rate sensor. When a beat happened is known only to 1 s.

    source: {use: ble_heart_rate, port: "ble:Polar H10"}
    """

    outputs = {"beats": EventPort("beats"), "rate": EventPort("heart_rate"), "faults": EventPort("faults")}
    patience = 3.0

    def endpoint(self) -> Endpoint:
        return Endpoint(self.settings.port, BleWire((MEASUREMENT,)), PolarEmulator)

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        self._fit: ClockFit | None = None
        self._elapsed = 0.0  # the sum of the intervals, which is the sensor's clock
        self._last_beat = self._last_report = float("-inf")
        self._bpm: int | None = None
        super().open(inputs)

    def on_break(self) -> Chunks:
        self._fit = None
        return iter(())

    def on_data(self, data: Data, now: float) -> Chunks:
        measurement = read_measurement(data.data)
        if measurement is None or data.arrived - self._last_report > 1.7 * _REPORT_SECONDS:
            self._fit = None  # beats may be missing
        self._last_report = data.arrived
        if measurement is None:
            yield from self.on_garbage(len(data.data), now)
            return
        yield from self.on_sense(now)
        yield from self.fault("no skin contact", measurement.contact is False, now, "the sensor has no skin contact")
        if measurement.contact is False or not measurement.bpm:
            self._fit = self._bpm = None
            return
        self._bpm = measurement.bpm
        if intervals := [interval for interval in measurement.intervals if interval]:
            yield from self._beats(intervals, data.arrived - self.settings.delay, now)
        rate = {"bpm": measurement.bpm, "smoothed_bpm": measurement.bpm, "ectopic": False}  # the sensor smooths it
        yield "rate", Event("heart_rate", data.arrived - self.settings.delay, now, rate)

    def _beats(self, intervals: list[float], arrived: float, now: float) -> Chunks:
        self._elapsed += sum(intervals)
        fit, time = self._fit, self._last_beat
        follows = fit is not None and -_REPORT_SECONDS / 2 < arrived - (time + sum(intervals)) < 2.5 * _REPORT_SECONDS
        if fit is None or not follows:
            # As early as it can have been, so that no later beat is put after its own arrival.
            fit, time = ClockFit(), arrived - _REPORT_SECONDS - sum(intervals)
        self._fit = fit
        fit.arrived(self._elapsed, arrived)
        wanted = (fit.to_host(self._elapsed) - time) / sum(intervals)
        stretch = min(max(wanted, 1 - _MOST_STRETCH), 1 + _MOST_STRETCH)
        for interval in intervals:
            time = min(time + interval * stretch, arrived)
            if time > self._last_beat:
                # A gate aims at no beat that is `late`.
                yield "beats", Event("beat", time, now, {"late": True, "interval": interval if follows else None})
                self._last_beat, follows = time, True

    def status(self) -> Mapping[str, Any]:
        return {"heart_rate_bpm": self._bpm, **super().status()}
