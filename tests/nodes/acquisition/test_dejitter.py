import numpy as np
import pytest

from pulsegate.nodes.acquisition.dejitter import Dejitter

RATE = 500


def evened(stamps, chunk=10):
    dejitter = Dejitter(RATE, 0.1)
    return np.concatenate([dejitter(stamps[i : i + chunk])[0] for i in range(0, len(stamps), chunk)])


@pytest.mark.parametrize("drift", [0, 200e-6, -0.01])
def test_jittered_chunks_become_even_and_follow_the_clock(drift):
    true = np.arange(60 * RATE) / RATE * (1 + drift)
    times = evened(true + np.repeat(np.random.default_rng(0).uniform(-0.01, 0.01, len(true) // 10), 10))
    assert np.abs(np.diff(times) * RATE - 1).max() <= 0.1 + 1e-9
    assert np.abs(times - true)[-20 * RATE :].max() < 0.002


@pytest.mark.parametrize("chunk", [1, 10])
def test_exact_stamps_stay_exact(chunk):
    true = 7 + np.arange(5000) / RATE
    np.testing.assert_allclose(evened(true, chunk), true, atol=1e-9, rtol=0)


def test_a_gap_is_kept_and_not_smoothed_over():
    true = np.concatenate([np.arange(1005), np.arange(1200, 2000)]) / RATE
    np.testing.assert_allclose(evened(true), true, atol=1e-9, rtol=0)


def test_time_never_runs_backwards():
    stamps = np.concatenate([np.arange(1000), [np.nan], np.arange(500, 1500)]) / RATE
    times = evened(stamps)
    assert np.all(np.diff(times[np.isfinite(times)]) > 0)
    assert times[-1] == pytest.approx(stamps[-1], abs=0.1)
