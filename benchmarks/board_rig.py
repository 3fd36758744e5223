"""A virtual board on a stepped clock, with the host's own connection to it. The tests use this too."""

import struct
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from pulsegate.hardware.board.connection import Connection, News
from pulsegate.hardware.board.device import BoardDevice
from pulsegate.hardware.board.outputs import OUTPUTS, OutputName, encode_train
from pulsegate.hardware.board.protocol import Cause, Kind, Reply, Samples, micros
from pulsegate.hardware.board.stepped import SteppedLink
from pulsegate.hardware.device import Bounds, Report
from pulsegate.hardware.links.shared import Shared
from pulsegate.hardware.stimulus import Stimulus

T = TypeVar("T")

UNLIMITED = Bounds(allow_unbalanced=True)
_ONE_EDGE = 2e-6  # a reversal breaks before it makes, and three DACs are written one after the other


class Rig:
    """Methods that take no device speak the wire protocol directly, to test what the firmware does by itself."""

    def __init__(self, knobs: dict[str, float] | None = None, **link: Any) -> None:
        self.link = SteppedLink(**link)
        self.link.turn(**knobs or {})
        self.board = Connection(self.link)
        self.news: list[News] = []
        self.board.subscribers.append(self.news.append)
        self.board.open()
        self.connections: Shared[Any] = Shared(lambda port: self.board)
        self.connections.acquire("virtual")  # so that it stays open after its last user
        self._trains = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.board.close()

    @property
    def time(self) -> float:
        """On the board's clock."""
        return self.board.clock.to_device(self.link.now())

    def heard(self, kind: type[T]) -> list[T]:
        return [news for news in self.news if isinstance(news, kind)]

    def lines(self, kind: str) -> list[list[str]]:
        return [words[1:] for words in self.link.trace if words[0] == kind]

    def command(self, kind: int, payload: bytes = b"") -> Reply:
        seen, number = len(self.news), self.board.send(kind, payload)

        def replies() -> list[Reply]:
            return [news for news in self.news[seen:] if isinstance(news, Reply) and news.number == number]

        self.board.wait(replies, 1)
        return replies()[0]

    def arm(self, output: OutputName | None = "current", bounds: Bounds = UNLIMITED, **options: float) -> Cause:
        """With no output, keeps the settings and the limits."""
        if output:
            self.board.configure(OUTPUTS[output].settings(**options))
            self.command(Kind.LIMITS, OUTPUTS[output].encode_limits(bounds))
        return self.command(Kind.ARM, struct.pack("<IQ", self.board.status.trips, micros(self.time + 1))).cause

    def schedule(self, train: Stimulus | bytes, ahead: float = 0.02) -> tuple[Cause, float]:
        """The board's verdict, and the onset. Ids count from 1."""
        self._trains += 1
        onset, description = micros(self.time + ahead), train if isinstance(train, bytes) else encode_train(train)
        return self.command(Kind.TRAIN, struct.pack("<IQ", self._trains, onset) + description).cause, onset / 1e6

    def keep_alive(self, seconds: float) -> None:
        self._repeat(lambda: self.board.send(Kind.KEEP_ALIVE), seconds)

    def device(self, output: OutputName = "current", **options: float) -> BoardDevice:
        """Open, and with the link's clock for its run time."""
        device = BoardDevice("virtual", output, connections=self.connections, **options)
        device.open(lambda: None)
        device.limit(UNLIMITED)
        return device

    def poll(self, device: BoardDevice, seconds: float) -> list[Report]:
        reports: list[Report] = []
        self._repeat(lambda: reports.extend(device.poll(self.link.now())), seconds)
        return reports

    def _repeat(self, action: Callable[[], object], seconds: float) -> None:
        end = self.link.now() + seconds
        while self.link.now() < end:
            action()
            self.link.run(min(0.025, end - self.link.now()))
        action()

    def edges(self, electrode: int = 0, since: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """When the output really changed, in seconds since power-up, and to what."""
        rows = [(int(t) / 1e9, float(level)) for t, _, number, level in self.lines("edge") if int(number) == electrode]
        times, levels = np.array([row for row in rows if row[0] >= since]).reshape(-1, 2).T
        lasting = np.diff(times, append=np.inf) > _ONE_EDGE
        return times[lasting], levels[lasting]

    def pin(self, name: str) -> list[tuple[float, int]]:
        return [(int(time) / 1e9, int(level)) for time, pin, level in self.lines("pin") if pin == name]

    def samples(self, rate: float, stream: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their indices, times on the board's clock, and codes."""
        blocks = [block for block in self.heard(Samples) if block.stream == stream]
        return (
            np.concatenate([block.index + np.arange(len(block.codes)) for block in blocks]),
            np.concatenate([block.time + np.arange(len(block.codes)) / rate for block in blocks]),
            np.concatenate([block.codes for block in blocks]),
        )


def planned_edges(stimulus: Stimulus, column: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """As `Rig.edges`, from the description: from the train's start."""
    phases = stimulus.phases()
    times = np.column_stack([phases.starts, phases.starts + phases.durations]).ravel()
    levels = np.column_stack([phases.levels[:, column], np.zeros(len(phases.starts))]).ravel()
    lasting = np.diff(times, append=np.inf) > _ONE_EDGE
    times, levels = times[lasting], levels[lasting]
    changes = np.diff(levels, prepend=0) != 0
    return times[changes], levels[changes]


_PLAIN = {"amplitude": 0.5e-3, "pulse_width": 200e-6, "frequency": 500.0, "count": 12}
WAVEFORMS: dict[str, Stimulus] = {
    name: Stimulus(**_PLAIN | changes)
    for name, changes in {
        "biphasic": {},
        "shortest": {"pulse_width": 100e-6, "frequency": 3000.0, "count": 60},
        "anodic with a gap": {"polarity": "anodic", "gap": 10e-6},
        "long second phase": {"ratio": 4.0, "gap": 50e-6},
        "short second phase": {"ratio": 0.5},
        "monophasic": {"shape": "monophasic", "count": None, "duration": 0.03},
        "alternating": {"shape": "alternating", "frequency": 333.0},
        "triphasic": {"shape": "triphasic", "gap": 20e-6},
        "bursts": {"burst_pulses": 5, "burst_period": 0.0171, "count": 23},
        "ramps": {"ramp_up": 0.02, "ramp_down": 0.011, "count": 25},
        "random period": {"period_range": (1e-3, 6e-3), "seed": 7, "count": 40, "ramp_down": 0.01},
        "random width": {"width_range": (100e-6, 600e-6), "seed": 2**32 - 1, "count": 40},
        "random bursts": {"burst_pulses": 3, "burst_period": 0.01, "period_range": (7e-3, 0.03), "seed": 3},
    }.items()
}
