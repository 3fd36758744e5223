import numpy as np
import pytest
import sleepecg

from benchmarks.labelled import animal, mitdb, noise
from benchmarks.scoring import distance_to_nearest, score
from pulsegate import Channel, SettingError, Signal, SignalSpec, feed
from pulsegate.nodes.detection.qrs import Qrs
from pulsegate.nodes.species import PHYSIOLOGY
from tests.nodes.detection.synthetic_ecg import NORMAL, P_WAVE, VENTRICULAR, draw, rhythm

RATE = 360
TRUE = rhythm(40)
ECG = draw(TRUE, 40, RATE)
TIMES = np.arange(len(ECG)) / RATE
WHITE = np.random.default_rng(1).normal(size=120 * RATE)


def beats_of(ecg, rate=RATE, chunk=None, **settings):
    return feed(Qrs(**settings), ecg, rate=rate, chunk=chunk)["beats"]


def times_of(beats):
    return np.array([beat.time for beat in beats])


@pytest.mark.parametrize(
    ("species", "rate"),
    [
        ("human", 100),
        ("human", 20_000),
        ("dog", 250),
        ("rabbit", 500),
        ("rat", 1000),
        ("mouse", 1000),
        ("mouse", 20_000),
    ],
)
def test_finds_every_r_peak_under_offset_drift_and_mains(species, rate):
    scale, duration = PHYSIOLOGY[species].time_scale, 30 * PHYSIOLOGY[species].resting_interval
    true = rhythm(duration, species)
    ecg = draw(true, duration, rate, species=species)
    times = np.arange(len(ecg)) / rate
    beats = beats_of(ecg + 50 + 0.5 * np.sin(2 * times) + 0.3 * np.sin(100 * np.pi * times + 1), rate, species=species)
    assert score(times_of(beats), true, 0.02 * scale).f1 == 1
    assert np.median(distance_to_nearest(times_of(beats), true)) < 0.002 * scale
    assert np.median([beat.known - beat.time for beat in beats]) < 0.05 * scale


@pytest.mark.parametrize("interval", [0.28, 0.5, 2.0])
def test_follows_fast_and_slow_hearts_with_tall_t_waves(interval):
    true = rhythm(40, interval=interval, variation=0.02)
    ecg = draw(true, 40, RATE, [*NORMAL[:-1], (0.26, 0.035, 1.2)])
    assert score(times_of(beats_of(ecg)), true).f1 == 1


def test_finds_the_beats_that_sleepecg_finds_in_a_real_ecg(toy_ecg):
    ecg, rate = toy_ecg
    agreement = score(times_of(beats_of(ecg, rate)), sleepecg.detect_heartbeats(ecg, rate) / rate)
    assert agreement.sensitivity > 0.98
    assert agreement.precision > 0.93  # SleepECG misses some of this recording's ventricular beats


@pytest.mark.parametrize("gain", [-1, 1e-9, -1e9])
def test_gain_and_polarity_make_no_difference(toy_ecg, gain):
    ecg, rate = toy_ecg
    assert times_of(beats_of(ecg * gain, rate)) == pytest.approx(times_of(beats_of(ecg, rate)), abs=1e-6)


@pytest.mark.parametrize("rate", [360, 2000])
@pytest.mark.parametrize("chunk", [1, 7, [0, 3, 1000]])
def test_chunks_make_no_difference(rate, chunk):
    ecg = draw(rhythm(12), 12, rate, noise=0.05)
    ecg[5 * rate] = ecg[7 * rate : 8 * rate] = np.nan
    whole = beats_of(ecg, rate)
    assert len(whole) > 8
    assert beats_of(ecg, rate, chunk) == whole


def test_a_beat_needs_the_sample_it_is_known_at_and_none_after(toy_ecg):
    ecg, rate = toy_ecg
    beats = beats_of(ecg[: round(60 * rate)], rate)
    assert any(beat["late"] for beat in beats)
    for beat in beats:
        last = round(beat.known * rate)
        assert beats_of(ecg[: last + 1], rate) == [other for other in beats if other.known <= beat.known]
        assert beat not in beats_of(ecg[:last], rate)


def test_the_first_beats_are_found_by_looking_back():
    beats = beats_of(ECG)
    assert [beat["late"] for beat in beats[:4]] == [True, True, False, False]
    assert beats[0]["interval"] is None
    assert [beat["interval"] for beat in beats[1:]] == pytest.approx(np.diff(TRUE), abs=0.003)


def test_takes_out_the_known_delay_and_picks_the_ecg_channel():
    spec = SignalSpec(RATE, (Channel("belt"), Channel("II", type="ECG")), delay=0.03)
    node = Qrs()
    beats = feed(node, np.column_stack([np.sin(TIMES), ECG]), specs={"signal": spec})["beats"]
    assert times_of(beats) == pytest.approx(TRUE - 0.03, abs=0.002)
    assert node.status() == {"beats": len(TRUE), "heart_rate_bpm": pytest.approx(70.6, abs=3)}
    with pytest.raises(SettingError, match="no channel 'V5'"):
        Qrs(channel="V5").describe({"signal": spec})


DURING = (TIMES >= 15) & (TIMES < 25)
FAULTS = {
    "flat line": np.where(DURING, 0, ECG),
    "rail": np.where(DURING, 8, ECG),
    "swinging between the rails": np.where(DURING, np.clip(80 * np.sin(3 * TIMES), -5, 5), ECG),
    "NaN": np.where(DURING, np.nan, ECG),
    "infinity": np.where(DURING, np.inf, ECG),
    "hiss": np.where(DURING, 0.05 * WHITE[: len(ECG)], ECG),
    "loud hiss": np.where(DURING, WHITE[: len(ECG)], ECG),
    "mains": np.where(DURING, 3 * np.sin(100.2 * np.pi * TIMES), ECG),
    "gap": Signal(ECG[~DURING], TIMES[~DURING]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_is_silent_in_a_fault_and_back_within_3_s(fault):
    beats = beats_of(FAULTS[fault], chunk=50)
    assert not [beat for beat in beats if 15.1 < beat.time < 24.9]
    assert next(beat for beat in beats if beat.time > 25)["interval"] is None
    prompt = times_of(beat for beat in beats if beat.time > 28 and not beat["late"])
    assert prompt == pytest.approx(TRUE[TRUE > 28], abs=0.003)


@pytest.mark.parametrize("gain", [0.1, 10])
def test_is_back_within_3_s_of_a_tenfold_change(gain):
    beats = beats_of(np.where(TIMES < 20, ECG, gain * ECG))
    prompt = times_of(beat for beat in beats if beat.time > 23 and not beat["late"])
    assert prompt == pytest.approx(TRUE[TRUE > 23], abs=0.003)


def test_one_lost_sample_costs_no_beat():
    ecg = ECG.copy()
    ecg[::100] = np.nan
    assert score(times_of(beats_of(ecg)), TRUE).f1 == 1


def test_beats_stay_in_order_when_the_clock_steps_back():
    found = times_of(beats_of(Signal(ECG, np.where(TIMES < 20, TIMES, TIMES - 5))))
    assert np.all(np.diff(found) > 0.1)
    assert found[-1] == pytest.approx(TRUE[-1] - 5, abs=0.003)


@pytest.mark.parametrize(
    "samples",
    [
        pytest.param(WHITE, id="white"),
        pytest.param(WHITE.cumsum(), id="brown"),
        pytest.param(np.convolve(WHITE, np.hanning(15)), id="in the QRS band"),
        pytest.param(np.round(0.17 * WHITE), id="last bit"),
        pytest.param(0.01 * WHITE + (WHITE[::-1] > 2.8), id="crackle"),
        pytest.param(np.sin(100 * np.pi * TIMES), id="mains"),
        pytest.param(np.sign(np.sin(7 * TIMES)), id="square wave"),
        pytest.param(np.full(len(TIMES), 3.3), id="constant"),
    ],
)
def test_finds_no_beats_in_noise(samples):
    assert beats_of(samples) == []


def test_p_waves_in_a_pause_are_not_beats():
    conducted = (TRUE < 15) | (TRUE > 30)
    ecg = draw(TRUE[conducted], 40, RATE) + draw(TRUE[~conducted], 40, RATE, P_WAVE, noise=0)
    assert score(times_of(beats_of(ecg)), TRUE[conducted]).f1 == 1


def test_finds_paced_beats_at_their_spike():
    ecg = draw(TRUE, 40, RATE, [(0, 0.007, 0.8), (0.13, 0.025, -1.2), (0.4, 0.08, 0.3)])
    assert score(times_of(beats_of(ecg)), TRUE, 0.01).f1 == 1


def test_finds_ventricular_beats():
    early = TRUE[10::5] - 0.3
    normal = np.setdiff1d(TRUE, TRUE[10::5])
    ecg = draw(normal, 40, RATE) + draw(early, 40, RATE, VENTRICULAR, noise=0)
    assert score(times_of(beats_of(ecg)), np.sort([*normal, *early])).f1 == 1


@pytest.mark.parametrize("offset", [0.1, 0.15])
def test_a_stimulus_artifact_after_each_beat_does_not_take_over(offset):
    artifact = draw(TRUE[10:] + offset, 40, RATE, [(0, 0.006, 3), (0.015, 0.006, -3)], noise=0)
    assert score(times_of(beats_of(ECG + artifact)), TRUE, 0.01).f1 == 1


@pytest.mark.parametrize("kind", ["EM", "MA", "BW"])
def test_finds_no_beats_in_recorded_noise(data, kind):
    assert beats_of(noise(kind, 0)) == beats_of(noise(kind, 1)) == []


@pytest.mark.parametrize(("number", "least"), [(100, 0.999), (107, 0.99), (108, 0.98), (119, 0.998), (203, 0.975)])
def test_labelled_human_records(data, number, least):
    record = mitdb(number)
    assert score(times_of(beats_of(record.ecg)), record.beats).f1 >= least


@pytest.mark.parametrize(("name", "species", "least"), [("Mouse_24", "mouse", 0.9995), ("Dog_example", "dog", 0.995)])
def test_labelled_animal_records(data, name, species, least):
    record = animal(name)
    assert score(times_of(beats_of(record.ecg, record.rate, species=species)), record.beats, 0.02).f1 >= least
