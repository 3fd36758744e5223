"""A Polar H10: its ECG stream, and the standard heart-rate service."""

from pulsegate.hardware.devices.heart_rate import codec as heart_rate_codec
from pulsegate.hardware.devices.heart_rate.codec import Measurement, write_measurement
from pulsegate.hardware.devices.polar import codec as polar_codec
from pulsegate.hardware.kit.emulator import Emulator, Sampling, Sent, ecg

BPM = 72
_EPOCH_NS = 599_616_000 * 10**9  # its clock starts in 2019, counted from 2000
_INVALID_PARAMETER = 5


class PolarEmulator(Emulator):
    serial = False
    ble_name = "Polar H10 00000000"
    services = {
        polar_codec.SERVICE: [polar_codec.CONTROL, polar_codec.DATA],
        heart_rate_codec.SERVICE: [heart_rate_codec.MEASUREMENT],
    }
    indicated = secured = (polar_codec.CONTROL,)  # recent firmware demands pairing for its ECG

    def __init__(self) -> None:
        self.contact = True
        self.refuses = 0  # a status with which to answer a start
        self._sampling = Sampling(polar_codec.RATE, polar_codec.FRAME_SAMPLES, None)
        self._responses: list[bytes] = []
        self._seconds = self._beats = 0

    @property
    def streaming(self) -> bool:
        return self._sampling.since is not None

    def receive(self, data: bytes, channel: str, now: float) -> None:
        starts = data == polar_codec.START
        if not starts and data != polar_codec.STOP:
            status = _INVALID_PARAMETER
        elif starts == self.streaming:
            status = polar_codec.ALREADY_SO
        elif not (status := self.refuses):
            self._sampling.since = now if starts else None
        self._responses.append(polar_codec.response(data, status))

    def advance(self, now: float) -> Sent:
        while self._responses:
            yield polar_codec.CONTROL, self._responses.pop(0)
        for times in self._sampling.blocks(now):
            yield polar_codec.DATA, polar_codec.frame(1000 * ecg(times, BPM), _EPOCH_NS + round(times[-1] * 1e9))
        while self._seconds + 1 <= now:
            self._seconds += 1
            before, self._beats = self._beats, self._seconds * BPM // 60
            intervals = (60 / BPM,) * (self._beats - before) * self.contact
            yield heart_rate_codec.MEASUREMENT, write_measurement(Measurement(BPM, intervals, self.contact))
