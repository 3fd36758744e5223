"""Hearts that a chain of like peaks does not find, and what must not pass for one."""

import numpy as np
import pytest

from benchmarks.labelled import cpsc, unlabelled
from benchmarks.scoring import score
from pulsegate import feed
from pulsegate.nodes.detection.qrs import Qrs
from tests.nodes.detection.synthetic_ecg import NORMAL, QRS_AND_T, VENTRICULAR, draw, rhythm

RATE = 360
TRUE = rhythm(40)
TIMES = np.arange(40 * RATE) / RATE
TALL_P = [(-0.17, 0.022, 0.5)]
NOTCHED = [(-0.016, 0.009, 0.25), (0.012, 0.008, 0.3), (0.035, 0.008, -0.1), (0.27, 0.055, 0.12)]


def found(ecg, rate=RATE, **settings):
    return np.array([beat.time for beat in feed(Qrs(**settings), ecg, rate=rate)["beats"]])


def test_finds_the_qrs_behind_a_taller_p_wave():
    assert score(found(draw(TRUE, 40, RATE, TALL_P + NOTCHED)), TRUE, 0.04).f1 == 1


def test_tall_p_waves_are_not_beats_when_the_ventricles_stop():
    ecg = draw(TRUE, 40, RATE, TALL_P) + draw(TRUE[TRUE < 20], 40, RATE, NOTCHED, noise=0)
    assert score(found(ecg), TRUE[TRUE < 20], 0.04).f1 == 1


def test_finds_small_beats_around_a_giant_one():
    giant = TRUE[3:4] - 0.3
    small = np.delete(TRUE, 3)
    ecg = draw(small, 40, RATE, [(-0.16, 0.02, 0.05), *NOTCHED], noise=0.015) + 3 * draw(
        giant, 40, RATE, VENTRICULAR, noise=0
    )
    assert score(found(ecg), np.sort([*small, *giant])).f1 == 1


def test_finds_beats_of_varying_size_in_an_irregular_rhythm():
    random = np.random.default_rng(2)
    true = np.cumsum(random.uniform(0.4, 0.9, 14))
    ecg = sum(random.uniform(0.4, 1.2) * draw([beat], 11, RATE, QRS_AND_T, noise=0) for beat in true)
    assert score(found(ecg + 0.04 * random.normal(size=len(ecg))), true).f1 == 1


def test_a_familiar_beat_on_time_is_known_within_30_ms_and_keeps_its_time():
    beats = feed(Qrs(), draw(TRUE, 40, RATE), rate=RATE)["beats"]
    assert np.median([beat.known - beat.time for beat in beats]) < 0.03
    assert [beat.time for beat in beats] == pytest.approx(TRUE, abs=0.002)


@pytest.mark.parametrize(
    "instead",
    [
        pytest.param(3.0 * (TIMES % 0.8 < 0.004) - 0.3 * np.exp(-(TIMES % 0.8) / 0.04), id="pacing spikes"),
        pytest.param(0.4 * np.sin(33 * TIMES + 2 * np.sin(4 * TIMES)) * (1 + np.sin(3 * TIMES) / 2), id="fibrillation"),
        pytest.param(draw(TRUE, 40, RATE, NORMAL[:1], noise=0), id="P waves"),
        pytest.param(0 * TIMES, id="asystole"),
    ],
)
def test_finds_no_beats_once_the_heart_has_stopped(instead):
    beating = TRUE[TRUE < 15]
    ecg = draw(beating, 40, RATE, noise=0.01) + instead * (beating[-1] + 0.5 < TIMES)
    assert found(ecg) == pytest.approx(beating, abs=0.003)


@pytest.mark.parametrize("name", ["cpsc00014", "cpsc01170", "cpsc01044"])
def test_small_and_varying_clinical_beats(data, name):
    record = cpsc(name)
    assert score(found(record.ecg, record.rate), record.beats).f1 > 0.9


def test_a_real_p_wave_that_is_taller_than_the_qrs(data):
    lead_ii, lead_v = (found(unlabelled("bidmc/bidmc03.hea", lead).ecg, 125) for lead in ("II", "V"))
    assert score(lead_ii, lead_v, 0.07).f1 > 0.97


def test_the_labchart_mouse_has_the_beats_that_its_author_counted(data):
    mouse = unlabelled("animals/mouse_labchart_v4.mat")
    assert len(found(mouse.ecg, mouse.rate, species="mouse")) == pytest.approx(349, abs=2)
