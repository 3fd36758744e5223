"""The Arduino's timing: the real image under simavr, with the real driver, while two channels sample at 1 kHz.

python -m benchmarks.arduino [SECONDS of each case]
"""

import random
import sys
from dataclasses import replace

import numpy as np

from benchmarks.arduino_simavr import HZ, NEEDS, SimulatedUno, UsbHarness, available
from pulsegate.hardware.board.frames import Deframer
from pulsegate.hardware.device import Ended, Report, Started
from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.driver import ArduinoDevice
from pulsegate.hardware.devices.arduino.session import arduino_endpoint
from pulsegate.hardware.stimulus import Stimulus

PULSE = Stimulus(amplitude=0.001, pulse_width=100e-6, frequency=1, count=1)
TWO_AT_1_KHZ = codec.Sampling(inputs=0b11, scans=5, period=2000)
CYCLES_A_TICK = HZ // codec.TICKS_A_SECOND
CASES = {  # the resonator's error, what warming adds, how long the adapter holds bytes, and the scheduler's mean wait
    "Uno, resonator 0.3 % fast and warming": (0.003, 200e-6, 0.004096, 0.0003),
    "Uno, 0.5 % slow, busy host": (-0.005, -200e-6, 0.004096, 0.002),
    "Nano, FTDI at 16 ms": (0.003, 200e-6, 0.016, 0.0003),
}


class WatchedUno(SimulatedUno):
    """Keeps the trains that cross the wire, as the plan in the board's time."""

    def __init__(self, drift: float, warming: float) -> None:
        super().__init__(PULSE, drift=drift, warming=warming)
        self.trains: list[codec.Triggers] = []
        self._commands = Deframer()

    def receive(self, data: bytes, channel: str, now: float) -> None:
        commands = map(codec.decode_command, self._commands.feed(data))
        self.trains += [codec.Triggers(*fields[1:]) for kind, _, fields in commands if kind == codec.Kind.TRAIN]
        super().receive(data, channel, now)


def measure(seconds: float, drift: float, warming: float, flush: float, scheduler: float) -> dict[str, np.ndarray]:
    uno, choose = WatchedUno(drift, warming), random.Random(1)
    device = ArduinoDevice(arduino_endpoint("virtual"), PULSE, codec.SHORTEST_LEVEL, "pulse")
    usb = device.attach(UsbHarness(uno, flush, scheduler))
    device.open(lambda: None)
    device._board.sample(TWO_AT_1_KHZ)
    device.arm(usb.now)
    uno.call("longest_deaf")
    asked: list[tuple[float, Stimulus]] = []
    reports: list[Report] = []
    end = usb.now + seconds
    while usb.now < end:
        train = replace(PULSE, frequency=choose.choice([30, 100, 333, 1000]), count=choose.randint(2, 12))
        asked.append((usb.now + choose.uniform(0.02, 0.06), train))
        device.schedule(str(len(asked)), train, asked[-1][0], usb.now)
        while not (reports and isinstance(reports[-1], Ended) and reports[-1].id == str(len(asked))):
            usb.advance(usb.now + 0.005)
            reports += device.poll(usb.now)
    device.close()
    if bad := [report for report in reports if getattr(report, "reason", "")]:
        raise RuntimeError(f"not every train was played whole: {bad[:3]}")
    rises = [train.time_of(index) for train in uno.trains for index in range(train.total)]
    planned = np.array([[rise, rise + uno.trains[0].width] for rise in rises]).ravel() * CYCLES_A_TICK
    cycles = np.array([cycle for cycle, _ in uno.edges])
    firsts = 2 * np.cumsum([0] + [train.total for train in uno.trains[:-1]])
    onsets = np.array([uno.time_of(cycle) for cycle in cycles[firsts]])
    return {
        "edges": (cycles - planned - uno.timer_started) / HZ,
        "onsets": onsets - [onset for onset, _ in asked],
        "reported": onsets - [report.onset for report in reports if isinstance(report, Started)],
        "deaf": np.array(uno.call("longest_deaf") / HZ),
    }


def main(seconds: float = 60.0) -> None:
    if not available():
        sys.exit(f"This needs simavr: {NEEDS}")
    print("| Case | Edges | Worst edge | Trains | Onset, median | 99th percentile | Worst | Reported onset, worst |")
    for name, case in CASES.items():
        found = measure(seconds, *case)
        edges, onsets, reported = (np.abs(found[key]) for key in ("edges", "onsets", "reported"))
        figures = " | ".join(
            f"{1e3 * value:.2f} ms" for value in (*np.percentile(onsets, [50, 99, 100]), reported.max())
        )
        print(f"| {name} | {len(edges)} | {1e6 * edges.max():.1f} µs | {len(onsets)} | {figures} |", flush=True)
    print(f"Interrupts were off for {1e6 * found['deaf']:.0f} µs at most; the serial port loses a byte after 80 µs")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
