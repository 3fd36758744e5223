"""`python -m benchmarks.streams [RUNS] [FIRST SEED]`: seeded senders on a virtual clock, beside pyxdf."""

import logging
import sys
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyxdf.pyxdf

from benchmarks.streams.loop import SETTLING, Outcome, run_loop
from benchmarks.streams.senders import LSL_CLOCK, STAMPINGS, Array, Sender

SECONDS = 45.0
SAMPLE_TARGET, STIMULUS_TARGET = 0.005, 0.02
_SCORED_RATE = 100  # samples a second, so that every run weighs the same


@dataclass(frozen=True)
class Score:
    samples_lost: int
    errors: Array
    peer_errors: Array
    further_off: Array  # of each stimulus, beyond the worst on a clean stream
    share_of_clean: float


@cache
def _clean(rate: float) -> Outcome:
    return run_loop(Sender(rate=rate, chunk=round(0.02 * rate), seconds=SECONDS))


def _thinned(errors: Array, sender: Sender) -> Array:
    return np.abs(errors[:: round(sender.rate / _SCORED_RATE)]).astype(np.float32)


def _by_pyxdf(sender: Sender) -> Array:
    """Its smoothing of the whole recording afterwards. It has no means to place another clock."""
    if sender.clock != "lsl" or sender.stamping == "none":
        return np.empty(0)
    deliveries, taken = list(sender.deliveries()), sender.taken
    truth = np.concatenate([taken[delivery.rows] for delivery in deliveries])
    fields = {"nominal_srate": [sender.rate], "channel_count": [1], "channel_format": ["double64"], "desc": [None]}
    stream = pyxdf.pyxdf.StreamData({"info": fields})
    stream.time_stamps = np.concatenate([delivery.stamps for delivery in deliveries])
    stream.time_series = truth[:, None]
    pyxdf.pyxdf._jitter_removal({1: stream})
    return _thinned((stream.time_stamps - LSL_CLOCK - truth - sender.unknowable_delay)[truth > SETTLING], sender)


def score(sender: Sender) -> Score:
    outcome, clean = run_loop(sender), _clean(sender.rate)
    further_off = np.abs(outcome.stimulus_errors) - np.abs(clean.stimulus_errors).max()
    errors = _thinned(outcome.sample_errors, sender)
    return Score(outcome.samples_lost, errors, _by_pyxdf(sender), further_off, len(outcome.onsets) / len(clean.onsets))


def _row(title: str, scores: list[Score]) -> str:
    errors, further = (np.concatenate([getattr(one, key) for one in scores]) for key in ("errors", "further_off"))
    peer = np.concatenate([one.peer_errors for one in scores])
    within = sum(np.percentile(one.errors, 99) <= SAMPLE_TARGET for one in scores)
    cells = (
        title,
        len(scores),
        sum(one.samples_lost for one in scores),
        f"{1000 * np.percentile(errors, 99):.1f}",
        f"{1000 * np.percentile(peer, 99):.0f}" if len(peer) else "",
        within,
        f"{len(further)} ({100 * np.mean([one.share_of_clean for one in scores]):.0f} %)",
        np.count_nonzero(further > STIMULUS_TARGET),
        f"{1000 * further.max(initial=0):.1f}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main(runs: int = 1000, first: int = 0) -> None:
    logging.disable(logging.WARNING)
    by_stamping = defaultdict(list)
    with suppress(KeyboardInterrupt):  # Ctrl-C gives the table so far
        for seed in range(first, first + runs):
            sender = Sender.drawn(seed, SECONDS)
            by_stamping[sender.stamping].append(one := score(sender))
            if one.samples_lost or one.further_off.max(initial=0) > STIMULUS_TARGET:
                print(
                    f"{one.samples_lost} lost, {1000 * one.further_off.max(initial=0):.0f} ms: {sender}",
                    file=sys.stderr,
                )
    print(
        "| Stamps | Runs | Samples lost | Error at the 99th percentile, ms | pyxdf's | Runs within 5 ms "
        "| Stimuli (of a clean stream's) | Over 20 ms further off | Furthest, ms |\n" + "|---" * 9 + "|"
    )
    for stamping in filter(by_stamping.__contains__, STAMPINGS):
        print(_row(stamping, by_stamping[stamping]))
    print(_row("all", [one for scores in by_stamping.values() for one in scores]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
