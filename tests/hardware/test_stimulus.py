import numpy as np
import pytest
from pydantic import ValidationError

from pulsegate import Train

BASE = {"amplitude": "1 mA", "pulse_width": "200 us", "frequency": "100 Hz", "duration": "100 ms"}


def stimulus(**changes):
    return Train(**BASE | changes).stimulus


def first_pulse(**changes):
    starts, durations, levels, _ = stimulus(**changes).phases(1)
    return np.round(np.column_stack([starts * 1e6, durations * 1e6, levels * 1e3]), 6).tolist()


def test_biphasic_pulses_are_balanced_in_every_form():
    assert first_pulse() == [[0, 200, -1], [200, 200, 1]]
    assert first_pulse(polarity="anodic", gap="10 us") == [[0, 200, 1], [210, 200, -1]]
    assert first_pulse(ratio=4) == [[0, 200, -1], [200, 800, 0.25]]
    assert first_pulse(amplitude="-1 mA") == first_pulse()


def test_monophasic_and_alternating():
    assert first_pulse(shape="monophasic") == [[0, 200, -1]]
    assert np.sign(stimulus(shape="alternating", polarity="anodic").pulses.levels[:4]).tolist() == [1, -1, 1, -1]


def test_triphasic_sums_to_zero_at_every_moment_and_on_every_electrode():
    levels = stimulus(shape="triphasic", electrodes=[1, 2, 3]).phases().levels
    assert levels.shape == (30, 3)
    np.testing.assert_allclose(levels.sum(axis=1), 0, atol=1e-15)
    np.testing.assert_allclose(levels.sum(axis=0), 0, atol=1e-15)


@pytest.mark.parametrize(
    ("changes", "count"),
    [({}, 10), ({"duration": "101 ms"}, 11), ({"pulses": 3}, 3), ({"pulses": 30}, 10), ({"duration": "1 us"}, 1)],
)
def test_a_train_ends_by_its_duration_or_its_count(changes, count):
    assert stimulus(**changes).pulses.onsets.tolist() == [i / 100 for i in range(count)]


def test_bursts_within_a_train():
    onsets = stimulus(duration="1 s", burst={"pulses": 3, "period": "400 ms"}).pulses.onsets
    assert np.round(onsets * 1000).tolist() == [0, 10, 20, 400, 410, 420, 800, 810, 820]


def test_ramps():
    levels = stimulus(ramp_up="40 ms", ramp_down="20 ms").pulses.levels
    np.testing.assert_allclose(levels * -1e3, [0.25, 0.5, 0.75, 1, 1, 1, 1, 1, 1, 0.5])


def test_random_periods_and_widths_are_seeded_bounded_and_exponential():
    random = {"period": ["5 ms", "60 ms"], "pulse_width": ["100 us", "1 ms"]}
    one, same, other = (stimulus(duration="100 s", random=random | {"seed": seed}).pulses for seed in (1, 1, 2))
    assert np.array_equal(one.onsets, same.onsets)
    assert not np.array_equal(one.widths[:10], other.widths[:10])
    for values, low, mean, high in ((np.diff(one.onsets), 5e-3, 10e-3, 60e-3), (one.widths, 1e-4, 2e-4, 1e-3)):
        assert low - 1e-9 <= values.min() < values.max() <= high + 1e-9
        assert values.mean() == pytest.approx(mean, rel=0.02)
        assert values.std() == pytest.approx(mean - low, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"duration": None}, "needs an end"),
        ({"pulse_width": "5 ms"}, "the next may start"),
        ({"burst": {"pulses": 20, "period": "100 ms"}}, "don't fit"),
        ({"shape": "monophasic", "ratio": 2}, "no second phase"),
        ({"shape": "triphasic", "electrodes": [1, 1, 2]}, "drives 3"),
        ({"amplitude": "-1 mA", "polarity": "anodic"}, "Leave out the sign"),
        ({"random": {"period": ["20 ms", "30 ms"]}}, "below, above"),
        ({"duration": "1000 h"}, "pulses at most"),
        ({"pulses": True}, "valid integer"),
    ],
)
def test_what_cannot_be_played_is_refused(changes, words):
    with pytest.raises(ValidationError, match=words):
        stimulus(**changes)
