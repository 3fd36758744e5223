import numpy as np
import pytest

from pulsegate import Event, Train, feed
from pulsegate.nodes.decision.rate_control import RateControl
from tests.nodes.decision.events import TRAIN, delivered, logged
from tests.running import RunFolder, sets

STRONGEST = TRAIN | {"amplitude": "2 mA", "frequency": "40 Hz", "duration": "500 ms"}


def control(rate_at, until, log=(), **settings):
    times = np.arange(0, until, 0.5)
    rates = [Event("heart_rate", t, t + 0.05, {"smoothed_bpm": rate_at(t)}) for t in times if rate_at(t)]
    inputs = {"rate": rates, "stimulator": [Event("state", 0, 0, {"state": "armed"}), *log]}
    return feed(RateControl(train=STRONGEST, **{"drop": "20 %"} | settings), inputs, until=until)


def levels(out):
    return np.array([(event.time, event["level"]) for event in out["log"] if event.kind == "control"]).T


def test_a_heart_that_never_answers_gets_the_strongest_train_no_faster_than_the_slew():
    out = control(lambda t: 100, 60)
    trains = delivered(out["commands"], amplitude="2 mA", frequency="40 Hz")
    amplitudes = np.array([train["amplitude"] for train in trains])
    assert len(trains) == len(out["commands"])
    assert trains[0]["onset"] > 10
    assert amplitudes[-1] == pytest.approx(0.002)
    assert np.diff([0, *amplitudes]).max() <= 0.05 * 0.5 * 0.002 * 1.01


def test_long_saturation_winds_nothing_up():
    times, level = levels(control(lambda t: 100 if t < 300 else 70, 310, gain=1.2, integral_time="3 s"))
    assert level[times < 300][-1] == 1
    assert level[times > 300.5][0] < 0.7


def test_frequency_can_be_adjusted_instead():
    trains = delivered(control(lambda t: 100, 60, adjust="frequency", target="80 bpm")["commands"], frequency="40 Hz")
    assert {train["amplitude"] for train in trains} == {0.002}
    assert (trains[0]["frequency"], trains[-1]["frequency"]) == (pytest.approx(1), 40)


def test_after_a_hold_it_starts_again_from_nothing():
    hold = [Event("hold", t, t, {"reason": reason}) for t, reason in ((40, "no beats"), (50, None))]
    times, level = levels(control(lambda t: 100, 60, hold))
    assert not np.any((times > 40) & (times < 50))
    assert level[times > 50][0] == pytest.approx(0.025)


def test_without_a_heart_rate_it_stops():
    out = control(lambda t: 100 if t < 30 else None, 40)
    assert max(train["onset"] + train["duration"] for train in delivered(out["commands"])) < 32.2
    assert set(logged(out, "withheld", "reason")) == {"no heart rate"}


@pytest.mark.parametrize("sensitivity", [0.5, 2])
def test_the_closed_loop_settles_on_subjects_that_differ_fourfold(cli, tmp_path, sensitivity):
    cli(
        "run",
        "heart-rate-control",
        "--offline",
        "--duration",
        "90s",
        "--out",
        "r",
        *sets(f"source.sensitivity={sensitivity}"),
    )
    beats = RunFolder(tmp_path / "r").column("beats", "time_s")
    resting, held = (np.count_nonzero((beats > start) & (beats < start + 10)) for start in (1, 70))
    assert held == pytest.approx(0.85 * resting, rel=0.03)


@pytest.mark.parametrize("change", [{"train.amplitude": "2 mA"}, {"train.pulse_width": "5 ms"}])
def test_a_stronger_ceiling_is_reached_no_faster_than_the_slew(change):
    train = {"amplitude": "0.2 mA", "pulse_width": "500 us", "frequency": "40 Hz", "duration": "500 ms"}
    rate = [Event("heart_rate", 0.11 * i, 0.11 * i, {"smoothed_bpm": 545.0}) for i in range(1, 400)]
    inputs = {"rate": rate, "stimulator": [Event("state", 0, 0, {"state": "armed"})]}
    out = feed(RateControl(species="mouse", drop="15 %", train=train), inputs, at={40: change})
    charges = np.array([Train(**event["train"]).stimulus.charge() for event in out["commands"]])
    assert charges[-1] > 2e-6 * 2
    assert np.diff(charges).max() <= 1.001 * 0.05 * 0.5 * 20e-6
