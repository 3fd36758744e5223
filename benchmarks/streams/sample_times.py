"""How far the times that samples are given lie from the truth."""

from dataclasses import dataclass

import numpy as np

from benchmarks.streams.senders import LSL_CLOCK, Array, Sender
from pulsegate.pipeline.timing.sample_clock import Mark, SampleClock, Timed

SETTLING = 10.0


@dataclass(frozen=True)
class Timing:
    sent: Array  # the true times of the samples that were sent
    truth: Array  # and of those that came out
    times: Array
    doubted: Array  # for each, whether it came out under a doubt
    marks: list[Mark]
    clock: SampleClock
    delay: float

    @property
    def errors(self) -> Array:
        """After the first seconds, and without the delay that nobody can know."""
        return (self.times - self.truth - self.delay)[self.truth > SETTLING]

    def gaps(self, rate: float) -> Array:
        """The true times of the samples before each gap."""
        return self.truth[:-1][np.diff(self.times) > 1.5 / rate]


def time_samples(sender: Sender, clock: SampleClock | None = None) -> Timing:
    """Each sample holds its own true time."""
    clock, taken = clock or SampleClock(sender.rate), sender.taken
    sent, placed = [], []
    for rows, stamps, arrived in sender.deliveries():
        sent.append(taken[rows])
        items = clock.place(taken[rows], stamps, arrived, -LSL_CLOCK)
        placed += [(item, clock.doubt(arrived) is not None) for item in items]
    placed += [(item, True) for item in clock.flush()]
    timed = [(item, doubted) for item, doubted in placed if isinstance(item, Timed)]
    return Timing(
        np.concatenate(sent),
        np.concatenate([item.data for item, _ in timed]),
        np.concatenate([item.times for item, _ in timed]),
        np.repeat([doubted for _, doubted in timed], [len(item.times) for item, _ in timed]),
        [item for item, _ in placed if isinstance(item, Mark)],
        clock,
        sender.unknowable_delay,
    )
