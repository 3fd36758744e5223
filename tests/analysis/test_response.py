import numpy as np
import pytest

from benchmarks.analysis_inputs import random_onsets, simulated_beats, slowed
from pulsegate.analysis.analysis import Analysis
from pulsegate.analysis.response import NO_RESPONSE, RESPONSE, TOO_LITTLE_DATA, Period, judge
from pulsegate.analysis.rhythm import Rhythm
from pulsegate.analysis.stimuli import Stimulation

ONSETS = 60 + 330.0 * np.arange(5)


def analysed(beats, onsets=ONSETS, species="human", length=30.0, conditions=None):
    rhythm = beats if isinstance(beats, Rhythm) else Rhythm(beats, species)
    trains = [Stimulation(onset, length, conditions[i] if conditions else "") for i, onset in enumerate(onsets)]
    return Analysis(rhythm, trains, 1710)


def test_a_drop_of_five_percent_is_found_and_rest_is_not():
    hearts = [simulated_beats("human", 1710, seed) for seed in range(100)]
    dropped = [analysed(slowed(beats, ONSETS, 30, 0.05)).response for beats in hearts]
    assert np.mean([response.verdict == RESPONSE for response in dropped]) >= 0.9
    assert np.mean([analysed(beats).response.verdict == RESPONSE for beats in hearts]) <= 0.05
    truth = -5 * 28 / 30  # the fall takes 2 s
    assert np.mean([r.change_low_percent < truth < r.change_high_percent for r in dropped]) >= 0.95


def test_sham_trains_on_a_restless_mouse(data):
    from benchmarks.labelled import animal

    rhythm, random = Rhythm(animal("Mouse_24").beats, "mouse"), np.random.default_rng(0)
    verdicts = [analysed(rhythm, random_onsets(random, 1240, 30, 30)).response.verdict for _ in range(200)]
    assert verdicts.count(NO_RESPONSE) >= 190


def test_a_steady_drift_is_no_response():
    intervals = np.geomspace(0.6, 1.2, 2000) * (1 + np.random.default_rng(0).normal(0, 0.001, 2000))
    analysis = analysed(np.cumsum(intervals))
    assert all(period.change_percent < -1 for period in analysis.periods[:3])
    assert analysis.response.verdict == NO_RESPONSE


def test_before_during_and_after():
    analysis = analysed(slowed(np.arange(0, 1710, 0.1), ONSETS, 30, 0.2), species="mouse")
    for period in analysis.periods:
        assert (period.before_bpm, period.during_bpm, period.after_bpm) == pytest.approx((600, 488, 600), abs=1)
    assert analysis.response.change_bpm == pytest.approx(-112, abs=1)


def test_missed_and_premature_beats_during_trains_are_no_response():
    beats = simulated_beats("mouse", 1710, 3)
    during = ((beats[:, None] > ONSETS) & (beats[:, None] < ONSETS + 30)).any(axis=1)
    response = analysed(beats[~(during & (np.arange(len(beats)) % 15 == 0))], species="mouse").response
    assert (response.verdict, response.periods_tested) == (NO_RESPONSE, 5)


def test_each_condition_has_a_verdict():
    onsets, names = 60 + 160.0 * np.arange(10), ["low", "high"] * 5
    beats = slowed(simulated_beats("human", 1710, 0), onsets[1::2], 30, 0.1)
    verdicts = {name: one.verdict for name, one in analysed(beats, onsets, conditions=names).conditions.items()}
    assert verdicts == {"low": NO_RESPONSE, "high": RESPONSE}


def test_gated_trains_act_as_one():
    beats = simulated_beats("human", 1710, 0)
    (period,) = analysed(beats, beats[(beats > 600) & (beats < 700)], length=0.1).periods
    assert period.trains > 100
    assert period.duration_s == pytest.approx(100, abs=2)


@pytest.mark.parametrize(
    ("beats", "onsets", "reason"),
    [
        ([], ONSETS, "no steady beats"),
        ([1.0], ONSETS, "no steady beats"),
        (np.arange(0, 900.0), [], "no stimulation"),
        (np.arange(0, 55.0), [20], "at rest"),
        (np.arange(0, 900.0), [1], "before it"),
        (np.arange(0, 900.0), [2000], "before it"),
    ],
)
def test_too_little_data_says_why(beats, onsets, reason):
    response = analysed(beats, onsets).response
    assert (response.verdict, response.change_percent) == (TOO_LITTLE_DATA, None)
    assert reason in response.reason


def test_a_rate_that_is_not_from_normal_intervals_or_is_left_out_says_why():
    captured = np.resize([0.17, 0.22, 0.29], 90)  # stimulation that the heart follows only at times
    beats = np.cumsum([*np.full(200, 0.25), *captured, *np.full(8, 0.25)])
    _, (period,) = judge(Rhythm(beats, "mouse"), [Period(50, captured.sum(), 1)])
    assert (period.during_bpm, period.after_bpm) == (pytest.approx(60 / captured.mean()), None)
    assert "during: from all beats" in period.note
    assert "after: the recording ends" in period.note
    _, (period,) = judge(Rhythm(beats[(beats < 52) | (beats > 68)], "mouse"), [Period(50, captured.sum(), 1)])
    assert period.during_bpm is None
    assert "during: beats fill only" in period.note
