import pytest

from pulsegate import Event, feed
from pulsegate.nodes.decision.cardiac_gate import CardiacGate
from tests.nodes.decision.events import TRAIN, beats, onsets


@pytest.mark.parametrize("deed", [{"mode": "sham"}, "calibrate", "a lost signal"])
@pytest.mark.parametrize("time", [25.2, 25.3, 25.5])
def test_no_ungated_train_outlasts_sham_mode_a_calibration_or_a_lost_signal(deed, time):
    heard = beats(range(1, 26 if deed == "a lost signal" else 30))
    verdicts = [Event("quality", beat.time, beat.known, {"good": True, "beat": True}) for beat in heard]
    if deed == "a lost signal":
        verdicts.append(Event("quality", time, time, {"good": False, "beat": False, "reason": "flat line"}))
    gate, at = CardiacGate(offset="150 ms", train=TRAIN, mode="ungated", seed=4), {time: deed}
    out = feed(gate, {"beats": heard, "quality": verdicts}, at=None if deed == "a lost signal" else at, until=31)
    assert 24 < onsets(out).max() < time
