import warnings

import numpy as np
import pytest

from benchmarks.analysis_inputs import simulated_beats
from pulsegate.analysis.hrv import frequency_domain, time_domain
from pulsegate.analysis.rhythm import Rhythm
from pulsegate.nodes.species import PHYSIOLOGY


def test_the_time_domain_agrees_with_neurokit():
    rhythm = Rhythm(simulated_beats("human", 900, 1), "human")
    assert not rhythm.normal.all()
    names = {"mean_nn_ms": "MeanNN", "sdnn_ms": "SDNN", "rmssd_ms": "RMSSD", "sdsd_ms": "SDSD", "pnn_percent": "pNN50"}
    for chosen in (rhythm.unbroken, rhythm.normal):
        with warnings.catch_warnings(action="ignore"):
            neurokit2 = pytest.importorskip("neurokit2")
            theirs = neurokit2.hrv_time({"RRI": 1000 * rhythm.intervals[chosen], "RRI_Time": rhythm.beats[1:][chosen]})
        ours = time_domain(rhythm, chosen)
        assert [ours[key] for key in names] == pytest.approx([theirs[f"HRV_{n}"][0] for n in names.values()], rel=0.01)


def test_differences_never_span_what_is_left_out():
    intervals = np.r_[[0.8] * 20, 0.5, 1.1, [0.85] * 20]
    rhythm = Rhythm(np.cumsum([0, *intervals]), "human")
    assert np.flatnonzero(~rhythm.normal).tolist() == [20, 21]
    assert time_domain(rhythm, rhythm.normal)["rmssd_ms"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("species", "low", "high"), [("human", 0.1, 0.25), ("dog", 0.15, 0.4), ("mouse", 0.5, 2.0)])
def test_each_species_has_its_bands(species, low, high):
    mean, beats = PHYSIOLOGY[species].resting_interval, [0.0]
    while beats[-1] < 700:
        beats.append(beats[-1] + mean + np.dot([0.004, 0.002], np.sin(2 * np.pi * np.array([low, high]) * beats[-1])))
    rhythm = Rhythm(beats, species)
    powers = frequency_domain(rhythm, rhythm.normal)
    assert (powers["lf_ms2"], powers["hf_ms2"], powers["vlf_ms2"]) == pytest.approx((8, 2, 0), abs=0.1)


def test_a_short_recording_has_no_slow_bands():
    rhythm = Rhythm(simulated_beats("human", 60, 0), "human")
    powers = frequency_domain(rhythm, rhythm.normal)
    assert (powers["vlf_ms2"], powers["lf_ms2"], powers["hf_ms2"] > 0) == (None, None, True)
