import numpy as np
import pytest

from benchmarks.scoring import score
from pulsegate import Channel, SettingError, SignalSpec, feed
from pulsegate.nodes.detection.p_wave import PWave
from pulsegate.nodes.detection.qrs import Qrs
from pulsegate.nodes.detection.quality import Quality
from tests.nodes.detection.synthetic_ecg import draw, rhythm

RATE = 250
TRUE = rhythm(50)
TIMES = np.arange(50 * RATE) / RATE
LAG = 0.02
CHEST = [(-0.16, 0.022, 0.12), (-0.008, 0.008, 0.25), (LAG, 0.011, -1.2), (0.27, 0.05, 0.35)]
LEAD_II, LEAD_V = draw(TRUE, 50, RATE), draw(TRUE, 50, RATE, CHEST, seed=1)
HISS = np.random.default_rng(3).normal(size=len(TIMES))
SPECS = {"signal": SignalSpec(RATE, (Channel("II", type="ECG"), Channel("belt"), Channel("V", type="ECG")))}
OFF = TIMES > 20.3


def signal(lead_ii, lead_v):
    return np.column_stack([lead_ii, np.sin(TIMES), lead_v])


def beats_of(lead_ii, lead_v=LEAD_V, chunk=50, version=2, specs=SPECS, **settings):
    return feed(Qrs(**settings), signal(lead_ii, lead_v), specs=specs, chunk=chunk, version=version)["beats"]


def test_stays_with_the_first_of_two_good_leads():
    beats = beats_of(LEAD_II)
    assert [beat.time for beat in beats] == pytest.approx(TRUE, abs=0.003)
    assert {beat["channel"] for beat in beats} == {"II"}
    assert beats[-1]["lags"] == {"V": pytest.approx(LAG, abs=0.003)}


def test_takes_the_clearer_lead():
    beats = beats_of(LEAD_II + 0.15 * HISS)
    assert {beat["channel"] for beat in beats[12:]} == {"V"}
    assert score([beat.time for beat in beats], TRUE, 0.03).f1 == 1


@pytest.mark.parametrize("failed", [0.0, np.nan, HISS], ids=["flat", "missing", "noise"])
def test_changes_over_when_a_lead_fails_and_loses_no_beat(failed):
    beats = beats_of(np.where(OFF, failed, LEAD_II))
    assert score([beat.time for beat in beats], TRUE, 0.03).f1 == 1
    assert {(beat["channel"], beat["late"]) for beat in beats if beat.time > 23} == {("V", False)}
    assert beats_of(np.where(OFF, failed, LEAD_II), chunk=None) == beats


def test_uses_a_later_lead_when_the_first_never_works():
    assert [beat.time for beat in beats_of(0 * TIMES)] == pytest.approx(TRUE + LAG, abs=0.003)


def test_a_lead_that_never_showed_the_heart_does_not_take_over_when_it_stops():
    other_rhythm = draw(rhythm(50, interval=0.61), 50, RATE, CHEST) * (TIMES > 15)
    beats = beats_of(np.where(OFF, 0.005 * HISS, LEAD_II), other_rhythm)
    assert [beat.time for beat in beats] == pytest.approx(TRUE[TRUE < 20.3], abs=0.003)


def test_quality_and_p_wave_follow_the_change():
    lead_ii = np.where(OFF, 0, LEAD_II)
    inputs = {"signal": signal(lead_ii, LEAD_V), "beats": beats_of(lead_ii)}
    verdicts = feed(Quality(), inputs, specs=SPECS, chunk=10)["quality"]
    later = [verdict for verdict in verdicts if verdict.time > 23]
    assert [verdict["good"] for verdict in later] == [True] * np.sum(TRUE + LAG > 23)
    forecasts = feed(PWave(), inputs, specs=SPECS, chunk=10)["forecasts"]
    assert [forecast.time for forecast in forecasts[-10:]] == pytest.approx(TRUE[-10:] + LAG, abs=0.01)


def test_version_1_keeps_to_the_first_lead_unless_several_are_named():
    failing = np.where(OFF, 0, LEAD_II)
    assert beats_of(failing, version=1) == beats_of(failing, channel="II")
    assert beats_of(failing, version=1, channel=["II", "V"]) == beats_of(failing)


def test_a_channel_that_only_shares_the_type_of_its_stream_is_no_lead():
    specs = {"signal": SignalSpec(RATE, tuple(Channel(label, type="ECG") for label in ("ECG", "belt", "Trigger")))}
    lead, pulses = LEAD_II * (TIMES > 3), draw(rhythm(50, interval=0.61), 50, RATE, [(0.0, 0.012, 1.0)])
    assert beats_of(lead, pulses, specs=specs) == beats_of(lead, pulses, specs=specs, channel="ECG")
    assert beats_of(0 * lead, pulses, specs=specs) == []
    assert beats_of(lead, pulses, specs=specs, channel=[0, 2])[-1]["channel"] == "Trigger"


def test_named_leads():
    assert "channel" not in beats_of(LEAD_II, channel="V")[0].data
    assert beats_of(LEAD_II, channel=["V", 0])[-1]["channel"] == "V"
    with pytest.raises(SettingError, match="no channel 'aVF'"):
        Qrs(channel=["II", "aVF"]).describe(SPECS)
