"""Measures the delay from the board's timer to the load, by recording its own pulses. All on the board's clock."""

import random
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pulsegate.hardware.board.connection import Connection, News
from pulsegate.hardware.board.device import BoardDevice
from pulsegate.hardware.board.protocol import Samples, TrainStarted
from pulsegate.hardware.board.recording import ChipName, Recording
from pulsegate.hardware.device import Bounds, Fault
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.link import Link
from pulsegate.hardware.stimulus import Shape, Stimulus

Array = NDArray[np.float64]

LONGEST_DELAY = 0.05
_SPACING = 0.12
_LEAST_SIGNAL_TO_NOISE = 10


@dataclass(frozen=True)
class Delay:
    median: float
    spread: float  # the interquartile range
    pulses: int


def probe_recording(chip: ChipName, channel: int, link: Link) -> Recording:
    """As fast as the chip and the link allow, with the high-pass as far out of the way as it goes."""
    rate = 512 if chip.startswith("max") else 8000 if link.capacity > 50_000 else 4000
    recording = Recording(chip, [channel], rate, high_pass=0.1 if chip.startswith("rh") else 0)
    recording.check_link(link)
    return recording


def probe_pulse(device: BoardDevice, recording: Recording, amplitude: float) -> Stimulus:
    """Wide enough to have a flat top at the recording's rate."""
    width = min(max(0.001, round(8 / recording.rate, 4)), 0.02)
    shape: Shape = "biphasic" if "biphasic" in device.output.shapes else "triphasic"
    return Stimulus(amplitude=amplitude, unit=device.output.unit, pulse_width=width, frequency=1, count=1, shape=shape)


def measure_delay(
    connection: Connection, device: BoardDevice, recording: Recording, pulse: Stimulus, pulses: int = 20
) -> Delay:
    """Arms the open device. Its output must go to a dummy load, and the recording's first channel must see that."""
    blocks: list[Samples] = []
    onsets: list[float] = []

    def hear(news: News) -> None:
        if isinstance(news, Samples) and news.stream == 0:
            blocks.append(news)
        elif isinstance(news, TrainStarted):
            onsets.append(news.time)

    def pass_time(seconds: float) -> None:
        end = connection.now() + seconds
        while connection.now() < end:
            for report in device.poll(connection.now()):
                if isinstance(report, Fault):
                    raise DeviceError(f"the measurement was stopped: {report.reason}")
            connection.wait(lambda: False, 0.02)

    connection.configure(recording.settings)
    with connection.lock:
        connection.subscribers.append(hear)
    device.limit(Bounds(amplitude=pulse.amplitude, pulse_width=pulse.pulse_width, train_length=pulse.length()))
    connection.sample(True)
    try:
        pass_time(recording.latency + _SPACING)
        device.arm(connection.now())
        phases = random.Random(0)  # against the sample clock, so that the median is finer than one sample
        for number in range(pulses):
            ahead = device.lead + 0.03 + phases.uniform(0, 1 / recording.rate)
            device.schedule(str(number), pulse, connection.now() + ahead, connection.now())
            pass_time(ahead + pulse.length() + LONGEST_DELAY)
        pass_time(recording.latency + _SPACING)
    finally:
        device.disarm(connection.now())
        connection.sample(False)
        with connection.lock:
            connection.subscribers.remove(hear)
    return _delay(blocks, onsets, recording, pulse.pulse_width, pulses)


def _delay(blocks: list[Samples], onsets: list[float], recording: Recording, width: float, asked: int) -> Delay:
    times = np.concatenate([[], *(b.time + np.arange(len(b.codes)) / recording.rate - recording.delay for b in blocks)])
    values = np.concatenate([[], *(block.codes[:, 0] for block in blocks)])
    edges = [_leading_edge(times - onset, values, width) for onset in onsets]
    delays = [edge for edge in edges if edge is not None]
    if len(delays) < asked / 2:
        raise DeviceError(
            f"only {len(delays)} of {asked} pulses showed on channel {recording.channels[0]} of the"
            f" {recording.chip.name}. Wire the load to it through a 100:1 divider, or raise --amplitude"
        )
    low, median, high = np.percentile(delays, [25, 50, 75])
    return Delay(float(median), float(high - low), len(delays))


def _leading_edge(times: Array, values: Array, width: float) -> float | None:
    """When the first phase reaches half its height, or None if no pulse stands out of the noise."""
    before = values[(times > -0.025) & (times < -width / 4)]
    within = (times >= -width / 4) & (times < LONGEST_DELAY + width)
    if len(before) < 3 or not within.any():
        return None
    times, values = times[within], values[within] - np.median(before)
    largest = np.abs(values).max()
    if largest < _LEAST_SIGNAL_TO_NOISE * max(before.std(), 1):
        return None
    risen = int(np.argmax(np.abs(values) > largest / 2))
    top = values[(times >= times[risen] + width / 4) & (times <= times[risen] + width / 2)]
    if not len(top) or not np.median(top):
        return None
    share = values / np.median(top)
    after = int(np.argmax(share >= 0.5))
    return float(np.interp(0.5, share[after - 1 : after + 1], times[after - 1 : after + 1])) if after else None
