"""A device's source, fed its blocks on a virtual clock."""

import numpy as np
import pytest

from pulsegate import Context
from pulsegate.hardware.devices.ucla import codec
from pulsegate.hardware.devices.ucla.source import Ucla
from pulsegate.hardware.kit.connection import Data
from pulsegate.nodes.species import PHYSIOLOGY
from pulsegate.pipeline.timing.tolerance import tolerance_for

SECONDS = codec.BLOCK_SAMPLES / codec.RATE


def play(arrivals, **settings):
    """The samples' times, and whether they were in doubt after each block."""
    node, times, doubts = Ucla(port="virtual", **settings), [], []
    node.context = Context(name="source")
    node.open({})
    try:
        for at in arrivals.tolist():
            sent = node.on_data(Data(codec.stream(np.zeros(codec.BLOCK_SAMPLES)), at, ""), at)
            times += [chunk.times for port, chunk in sent if port == "signal"]
            doubts.append(bool(node._clock.doubt(at)))
    finally:
        node.close(0.0)
    return np.concatenate(times), np.array(doubts)


def test_every_step_is_within_a_hundredth_of_the_period_after_two_seconds():
    times, _ = play(SECONDS * np.arange(1, 161) + np.random.default_rng(0).uniform(0, 0.01, 160))
    np.testing.assert_allclose(np.diff(times[times > 2]), 1 / codec.RATE, rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "held"),
    [({}, False), ({"species": "mouse"}, True), ({"species": "mouse", "tolerance": "15 ms"}, False)],
)
def test_a_mouse_bears_less_doubt_than_a_person(settings, held):
    due = SECONDS * np.arange(1, 161)
    _, doubts = play(due + 0.008 * (due > 3), **settings)
    assert doubts[due > 3].any() == held


def test_each_species_bears_the_same_share_of_its_shortest_heartbeat():
    for species, physiology in PHYSIOLOGY.items():
        assert tolerance_for(species) == pytest.approx(0.06 * physiology.shortest_interval)
