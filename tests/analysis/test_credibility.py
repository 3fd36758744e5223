from pathlib import Path

import numpy as np
import pytest

from pulsegate.analysis.credibility import believed
from pulsegate.analysis.rhythm import Rhythm
from pulsegate.formats.tracks import LoadedRecording, Pieces, Track, loaded

RATE = 200
IRREGULAR = 1 + np.random.default_rng(0).uniform(0.4, 1.2, 240).cumsum()  # as in atrial fibrillation


def judge(beats, heights, seconds=None):
    values = np.random.default_rng(1).normal(0, 0.03, round((seconds or beats[-1] + 1) * RATE))
    values += np.convolve(np.bincount(np.rint(beats * RATE).astype(int), heights, len(values)), np.hanning(13), "same")
    recording = LoadedRecording(Path("a"), [Track("II", "", RATE, Pieces(0, len(values)), loaded(values))], None)
    return believed(Rhythm(beats, "human"), recording, 0, "ECG")


@pytest.mark.parametrize("heights", [np.ones(240), np.resize([1.0, -2.0], 240)], ids=["one shape", "two"])
def test_an_irregular_heart_is_believed(heights):
    assert judge(IRREGULAR, heights).unbroken.all()


def test_beats_in_noise_give_no_figure(caplog):
    rhythm = judge(IRREGULAR, np.zeros(240))
    assert (rhythm.mean_rate, len(rhythm.beats)) == (None, 240)
    assert rhythm.doubt.startswith("II is too poor to believe")
    assert rhythm.doubt in caplog.text


def test_only_the_noisy_part_is_left_out(caplog):
    rhythm = judge(IRREGULAR, np.repeat([1.0, 0.0], 120))
    assert list(np.flatnonzero(rhythm.unbroken)) == list(range(119))
    assert "too poor to believe for 5" in caplog.text


@pytest.mark.parametrize(("count", "rate"), [(12, None), (120, 60)])
def test_a_few_beats_in_a_long_recording_are_not_its_heart_rate(count, rate):
    assert judge(1.0 + np.arange(count), np.ones(count), 600).mean_rate == rate
