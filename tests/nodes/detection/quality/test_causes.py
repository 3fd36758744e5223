"""`quality` tells the heart's troubles from the sensor's."""

import numpy as np
import pytest
from scipy import signal

from pulsegate import Event, feed
from pulsegate.nodes.detection.quality import Quality
from tests.nodes.detection.synthetic_ecg import NORMAL, P_WAVE, QRS_AND_T, VENTRICULAR, beat_events, draw, rhythm

RATE = 250
TIMES = np.arange(40 * RATE) / RATE
TRUE = rhythm(40)
HISS = np.random.default_rng(5).normal(size=len(TIMES))


def judged(ecg, beats, **inputs):
    return feed(Quality(), {"signal": ecg, "beats": beat_events(beats), **inputs}, rate=RATE, chunk=100)["quality"]


def reasons(events):
    return [event["reason"] for event in events if event["beat"]]


def trigeminy(ectopic_waves):
    first = np.arange(0.5, 37, 2.1)
    normal, early = np.sort([*first, *first + 0.7]), first + 1.12
    ecg = draw(normal, 40, RATE) + sum(draw([beat], 40, RATE, ectopic_waves(), noise=0) for beat in early)
    ecg[round(15.0 * RATE)] = np.nan
    return reasons(judged(ecg, np.sort([*normal, *early])))


def test_normal_beats_between_premature_ones_recover_from_a_fault():
    assert trigeminy(lambda: VENTRICULAR)[-18:] == ["", "", "premature beat"] * 6


def test_early_deflections_that_never_repeat_keep_the_hold():
    random = np.random.default_rng(0)
    found = trigeminy(lambda: [(random.uniform(-0.15, 0.03), 0.02, random.normal()) for _ in range(8)])
    assert set(found[-18:]) <= {"recovering", "noisy", "unlike template"}


def test_fibrillation_is_named_and_noise_is_not_called_that():
    beats = np.cumsum(np.random.default_rng(1).uniform(0.45, 0.95, 52))
    ecg = draw(beats, 40, RATE, QRS_AND_T)
    assert set(reasons(judged(ecg + 0.12 * np.sin(38 * TIMES) * (TIMES > 8), beats))[20:]) - {""} == {
        "irregular rhythm"
    }
    assert "irregular rhythm" not in reasons(judged(ecg + HISS * (TIMES > 8), beats))[20:]


def alarms_after_20_s(instead):
    beating = TRUE[TRUE < 19.5]
    ecg = np.where(TIMES < 20, draw(beating, 40, RATE, noise=0) + 0.004 * HISS, instead)
    band = np.vstack(
        [signal.butter(2, (0.5, 40), "bandpass", fs=RATE, output="sos"), signal.tf2sos(*signal.iirnotch(50, 30, RATE))]
    )
    return {
        event["reason"]: event.known - 20 for event in judged(signal.sosfilt(band, ecg), beating) if not event["beat"]
    }


@pytest.mark.parametrize(
    ("instead", "reason"),
    [(0.0, "flat line"), (5.0, "flat line"), (0.5 * np.sin(120 * np.pi * TIMES) + 0.1 * HISS, "interference")],
    ids=["flat", "rail", "open"],
)
def test_a_lost_lead_is_told_within_3_s_behind_a_filter(instead, reason):
    assert alarms_after_20_s(instead)[reason] < 3


@pytest.mark.parametrize(
    "instead",
    [0.0, draw(TRUE, 40, RATE, P_WAVE, noise=0), 0.4 * np.sin(35 * TIMES + np.sin(5 * TIMES))],
    ids=["asystole", "P waves", "fibrillation"],
)
def test_a_stopped_heart_is_no_lost_lead(instead):
    assert alarms_after_20_s(instead + 0.002 * HISS).keys() <= {"no activity"}


def test_a_new_qrs_is_not_learnt_once_stimulation_has_begun_until_calibrate():
    inverted = [(offset, width, -height) for offset, width, height in NORMAL]
    ecg = draw(TRUE[:12], 40, RATE) + draw(TRUE[12:], 40, RATE, inverted, noise=0)
    train = {"amplitude": "1 mA", "pulse_width": "200 us", "frequency": "100 Hz", "duration": "50 ms"}
    stimuli = [Event("train", TRUE[9] + 0.2, TRUE[9] + 0.2, {"id": 1, "train": train})]
    assert set(reasons(judged(ecg, TRUE, stimuli=stimuli))[12:]) == {"unlike template"}
    inputs = {"signal": ecg, "beats": beat_events(TRUE), "stimuli": stimuli}
    assert feed(Quality(), inputs, rate=RATE, chunk=100, at={25.0: "calibrate"})["quality"][-1]["good"]
