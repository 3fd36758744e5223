"""What a live source tells the run about its timing."""

from collections.abc import Iterator
from typing import Any

from pulsegate.pipeline.node import EventPort, Node
from pulsegate.pipeline.streams import Event
from pulsegate.pipeline.timing.sample_clock import Mark, Placed, SampleClock
from pulsegate.pipeline.timing.tolerance import RATE_TOLERANCE

TIMING = EventPort("timing")
_POLL_SECONDS = 0.1

Events = Iterator[tuple[str, Event]]


def wrong_rate(clock: SampleClock, declared: float) -> float | None:
    """The true rate, to three figures, if the declared one is too far from it."""
    rate = clock.rate
    return float(f"{rate:.3g}") if rate and abs(rate / declared - 1) > RATE_TOLERANCE else None


def marks(placed: Placed, now: float) -> Events:
    for mark in placed:
        if isinstance(mark, Mark):
            yield "timing", Event(mark.kind, min(mark.time, now), now, mark.details)


def set_doubt(node: Node, doubt: str | None, now: float) -> Events:
    """The runner holds stimulation by it, and the recording keeps it."""
    if doubt != node.doubt:
        node.doubt = doubt
        yield "timing", Event("doubt", now, now, {"reason": doubt})


def next_poll(clock: SampleClock, now: float) -> float | None:
    return now + _POLL_SECONDS if clock.is_waiting or clock.doubt(now) else None


def measurements(clock: SampleClock) -> dict[str, Any]:
    """For a node's status."""
    return {
        "measured_rate_hz": clock.rate and round(clock.rate, 2),
        "block_ms": round(1000 * clock.habits.block, 1),
        "jitter_ms": round(1000 * clock.habits.jitter, 1),
        "lost_samples": clock.lost_samples,
        "timed_by": clock.stamping,
    }
