"""Seeded senders on a virtual clock. They know nothing of how their samples will be timed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# exact: each sample has the time at which it was taken. counted: the start, plus its number at the declared rate.
# chunk: one stamp on sending, from which liblsl counts back. each: every sample is stamped on sending.
STAMPINGS = ("exact", "counted", "chunk", "each", "none")
CLOCKS = {"lsl": (0.0, 1.0), "unix": (1.8e9, 1.0), "unix-ms": (1.8e9, 1e3), "uptime-us": (-4000.0, 1e6)}  # zero, unit
LSL_CLOCK = 5000.0  # at run time zero
_RATES = (100, 128, 130, 250, 256, 500, 512, 1000)
_PUSH_SECONDS = 12e-6  # for one sample


class Delivery(NamedTuple):
    rows: slice  # of the samples that were taken
    stamps: Array | None
    arrived: float


@dataclass(frozen=True)
class Sender:
    """Times are run time, in seconds."""

    rate: float = 250.0
    fast: float = 0.0  # the share by which its true rate is higher
    chunk: int = 5
    stamping: str = "exact"
    clock: str = "lsl"
    drift: float = 0.0  # of a clock that is not LSL's
    latency: float = 0.0  # the least delay before sending
    jitter: float = 0.0  # the most by which a chunk is sent later than that
    long_tail: bool = False  # the jitter is exponential, and one in twenty is later still
    stalls: tuple[tuple[float, float], ...] = ()  # start and length
    catch_up: float = 1000.0  # how many times faster than real time a backlog is sent
    losses: tuple[tuple[float, int], ...] = ()  # start, and how many chunks
    steps: tuple[tuple[float, float], ...] = ()  # of its clock: when, and by how much
    seconds: float = 60.0
    seed: int = 0

    @classmethod
    def drawn(cls, seed: int, seconds: float = 60.0) -> Self:
        rng = np.random.default_rng(seed)
        rate, clock = float(rng.choice(_RATES)), str(rng.choice(["lsl", "lsl", "lsl", *list(CLOCKS)[1:]]))
        chunk = max(round(rate * np.exp(rng.uniform(np.log(0.01), np.log(0.6)))), 1)

        def moments() -> list[float]:
            return sorted(rng.uniform(0, seconds - 5, rng.integers(0, 3)).tolist())

        return cls(
            rate=rate,
            fast=float(rng.choice([rng.normal(0, 50e-6), rng.uniform(-0.02, 0.02)])),
            chunk=chunk,
            stamping=str(rng.choice(STAMPINGS)),
            clock=clock,
            drift=0.0 if clock == "lsl" else rng.normal(0, 30e-6),
            latency=rng.uniform(0, 0.05),
            jitter=float(np.exp(rng.uniform(np.log(0.001), np.log(0.04)))),
            long_tail=bool(rng.integers(2)),
            stalls=tuple((at, rng.uniform(0.1, 2)) for at in moments()),
            catch_up=float(rng.choice([3, 1000, 1000])),
            losses=tuple((at, int(rng.integers(1, max(0.3 * rate / chunk, 1) + 1))) for at in moments()),
            seconds=seconds,
            seed=seed,
        )

    @property
    def taken(self) -> Array:
        """The true time of every sample, lost ones too."""
        true_rate = self.rate * (1 + self.fast)
        return np.arange(int(self.seconds * true_rate) // self.chunk * self.chunk) / true_rate

    @property
    def unknowable_delay(self) -> float:
        """Only stamps that were made with the samples, on LSL's clock, can tell of the delay before sending."""
        if self.clock == "lsl" and self.stamping in ("exact", "counted"):
            return 0.0
        return self.latency + self.chunk * _PUSH_SECONDS * (self.stamping == "each")

    def deliveries(self) -> Iterator[Delivery]:
        rng, taken, size = np.random.default_rng([self.seed, 1]), self.taken, self.chunk
        ends = taken[size - 1 :: size]
        due = ends + self.latency
        due += rng.exponential(self.jitter / 3, len(due)) if self.long_tail else rng.uniform(0, self.jitter, len(due))
        for start, length in self.stalls:
            backlog = start + length + (ends - start) / self.catch_up
            due = np.where(ends >= start, np.maximum(due, backlog), due)
        lost = {int(np.searchsorted(ends, start)) + i for start, count in self.losses for i in range(count)}
        transports, splits = 1e-4 + rng.exponential(1e-4, len(due)), rng.random(len(due)) < 0.2
        sent = arrived = 0.0
        for number in sorted(set(range(len(due))) - lost):
            first, began = number * size, max(due.item(number), sent)
            sent = began + size * _PUSH_SECONDS * (self.stamping == "each")
            stamps = self._stamps(taken, first, began)
            # A reader may wake for the first sample before the rest is there.
            for start, stop in ((0, 1), (1, size)) if splits[number] and size > 1 else ((0, size),):
                arrived = max(arrived + 2e-5, (sent if stop == size else began) + transports.item(number))
                yield Delivery(
                    slice(first + start, first + stop), None if stamps is None else stamps[start:stop], arrived
                )

    def _stamps(self, taken: Array, first: int, sent: float) -> Array | None:
        zero, unit = CLOCKS[self.clock]
        rows = np.arange(self.chunk)
        zero += LSL_CLOCK + sum(by for at, by in self.steps if taken[first] >= at)

        def read(times: Array) -> Array:
            return (zero + times * (1 + self.drift)) * unit

        match self.stamping:
            case "exact":
                return read(taken[first + rows])
            case "counted":
                return read((first + rows) / self.rate)
            case "chunk":
                return read(np.array([sent])) - rows[::-1] / self.rate
            case "each":
                return read(sent + rows * _PUSH_SECONDS)
        return None
