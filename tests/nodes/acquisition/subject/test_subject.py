import numpy as np
import pytest

from benchmarks.artifacts_cases import artifacts, delivered
from pulsegate import Event, SettingError, feed
from pulsegate.nodes.acquisition.subject import Subject
from pulsegate.nodes.species import PHYSIOLOGY

CLEAN = {"noise": "0 %", "hum": "0 %", "drift": "0 %", "ectopics": "0 %"}


def run(until, stimuli=None, at=None, **settings):
    return feed(Subject(**{"block": "200 ms", **settings}), stimuli, until=until, at=at)


def beats(output):
    return np.array([event.time for event in output["truth"] if event.kind == "true_beat"])


def train(onset, duration, amplitude=0.5e-3, width=0.5e-3, frequency=20, unit="A"):
    data = {"id": onset, "duration": duration, "pulses": round(duration * frequency), "amplitude": amplitude}
    return Event("train", onset, onset, data | {"unit": unit, "pulse_width": width, "frequency": frequency})


def slowing(stimuli, start, stop, species="mouse", **settings):
    times = beats(run(stop, stimuli, species=species, rate="500 Hz", sinus_arrhythmia="0 %", **CLEAN, **settings))
    return 1 - PHYSIOLOGY[species].resting_interval / np.diff(times[times > start]).mean()


@pytest.mark.parametrize("species", PHYSIOLOGY)
def test_the_signals_agree_with_the_truth(species):
    body = PHYSIOLOGY[species]
    output = run(40 * body.resting_interval, species=species, **CLEAN)
    times, (ecg, ppg, volume) = output["signal"].times, output["signal"].data.T
    step, scale = times[1], body.time_scale

    def lag(values, time, first, last):
        near = (times > time + first) & (times < time + last)
        return times[near][values[near].argmax()] - time

    r_peaks = beats(output)[1:-1]
    assert np.diff(r_peaks).mean() == pytest.approx(body.resting_interval, rel=0.03)
    for r_peak in r_peaks:
        assert abs(lag(ecg, r_peak, -0.3 * scale, 0.4 * scale)) <= step
        assert lag(ecg, r_peak, -0.25 * scale, -0.06 * scale) == pytest.approx(-0.165 * scale, abs=step)
        assert 0.28 < lag(ppg, r_peak, 0, 0.6 * scale) / scale < 0.37
    assert np.corrcoef(np.interp(r_peaks, times, ecg), np.interp(r_peaks, times, volume))[0, 1] < -0.9
    assert np.corrcoef(np.diff(r_peaks), np.interp(r_peaks[:-1], times, volume))[0, 1] < -0.6
    turns = [event for event in output["truth"] if event.kind == "true_breath"]
    assert [turn["phase"] for turn in turns[:4]] == ["inspiration", "expiration"] * 2
    for turn in turns:
        assert np.interp(turn.time, times, volume) == pytest.approx(float(turn["phase"] == "expiration"), abs=0.26)


@pytest.mark.parametrize("block", ["2 ms", "10 ms", "74 ms", "1500 ms"])
def test_the_output_does_not_depend_on_the_block(block):
    settings = {"movement": "40 %", "ectopics": "10 %", "stimuli": [train(1.03, 2), train(5, 0.1)]}
    usual, other = run(9, **settings), run(9, **settings, block=block)
    np.testing.assert_array_equal(other["signal"].data[:4000], usual["signal"].data[:4000])
    assert other["truth"][:12] == usual["truth"][:12]


def test_seeds_differ():
    assert not np.allclose(beats(run(5, seed=1))[:4], beats(run(5, seed=2))[:4])


def test_ectopic_beats_come_early_and_are_followed_by_a_pause():
    output = run(300, ectopics="10 %", rate="100 Hz")
    ectopic = np.flatnonzero([event["ectopic"] for event in output["truth"] if event.kind == "true_beat"][1:-1])
    intervals = np.diff(beats(output))
    assert 0.06 < len(ectopic) / len(intervals) < 0.14
    assert intervals[ectopic].max() < 0.65
    assert intervals[ectopic + 1].min() > 1.0


def test_disturbances_have_the_size_asked_for():
    def added(**settings):
        return run(120, **CLEAN | settings)["signal"].data - clean

    clean = run(120, **CLEAN)["signal"].data
    assert added(noise="10 %").std(axis=0) == pytest.approx(0.1, rel=0.02)
    assert added(drift="20 %").std(axis=0) == pytest.approx(0.2, rel=0.5)
    assert np.mean(added(movement="30 %")[:, 1] != 0) == pytest.approx(0.3, abs=0.07)
    hum = added(hum="20 %", mains="60 Hz")[:, 0]
    np.testing.assert_allclose(hum, 0.2 * np.sin(2 * np.pi * 60 * np.arange(len(hum)) / 500), atol=1e-9)


def test_a_mouse_slows_with_a_lag_saturates_and_recovers():
    assert 0.10 < slowing([train(1, 30)], 15, 20) < 0.15
    assert slowing([train(1, 30)], 1, 2) < 0.02
    assert 0.40 < slowing([train(1, 30, 5e-3, 1e-3, 200)], 15, 20) < 0.5
    assert slowing([train(1, 10)], 28, 30) < 0.01


def test_a_human_slows_a_little_under_a_train_on_each_beat():
    trains = [train(0.89 * i, 0.1, width=200e-6, frequency=100) for i in range(40)]
    assert 0.04 < slowing(trains, 20, 35, "human") < 0.06


@pytest.mark.parametrize(
    ("key", "values"), [("amplitude", [2e-4, 5e-4, 2e-3]), ("width", [1e-4, 5e-4, 2e-3]), ("frequency", [5, 20, 80])]
)
def test_more_dose_slows_more(key, values):
    low, middle, high = (slowing([train(0, 10, **{key: value})], 6, 8) for value in values)
    assert 0 < low < middle < high


def test_threshold_sensitivity_voltage_and_cuts():
    usual = slowing([train(0, 10)], 6, 8)
    assert slowing([train(0, 10, amplitude=50e-6)], 6, 8) == pytest.approx(0, abs=1e-9)
    assert slowing([train(0, 10)], 6, 8, sensitivity=2) > 1.5 * usual
    assert slowing([train(0, 10, amplitude=-0.5, unit="V"), Event("refused", 1, 1)], 6, 8) == pytest.approx(usual)
    cut = Event("train_cut", 1, 1, {"id": 0, "pulses": 20})
    assert slowing([train(0, 10), cut], 6, 8) == pytest.approx(slowing([train(0, 1)], 6, 8))


def test_the_heart_rate_can_be_set_while_it_runs():
    times = beats(run(30, at={10: {"heart_rate": "120 bpm"}}, ectopics="0 %"))
    assert np.diff(times[times > 12]).mean() == pytest.approx(0.5, rel=0.03)


@pytest.mark.parametrize(("key", "value"), [("heart_rate", "70 bpm"), ("rate", "100 Hz")])
def test_refuses_what_no_mouse_has(key, value):
    with pytest.raises(SettingError) as caught:
        Subject(species="mouse", **{key: value}).describe({})
    assert caught.value.key == key


def test_artifacts_are_those_of_a_randles_cell_worked_out_another_way():
    pulses = {"amplitude": "0.5 mA", "pulse_width": "2 ms", "gap": "100 us", "frequency": "23 Hz", "pulses": 20}
    stimuli = [delivered(0.10037, late=0.003, **pulses)]
    with_them, without = (run(1.5, stimuli, rate="10 kHz", artifact=size)["signal"].data for size in ("4 mV", "0 V"))
    added = with_them[:12_000] - without[:12_000]
    assert not added[:, 1:].any()
    assert added[1018, 0] == pytest.approx(-2 * (3 - 2 * np.exp(-1.3 / 0.44)), rel=0.01)
    assert np.corrcoef(added[:, 0], artifacts(stimuli, 12_000, 10_000.0))[0, 1] > 0.9999


@pytest.mark.parametrize("block", ["1 ms", "37 ms"])
def test_pulses_and_the_nerve_do_not_depend_on_the_block(block):
    stimuli = [delivered(0.2003, late=0.002, amplitude="1 mA", pulse_width="200 us", frequency="30 Hz", pulses=9)]
    settings = {"artifact": "1 mV", "evoked": "100 uV", "bladder": "1 s"}
    usual, other = (run(0.9, stimuli, block=size, **settings)["signal"].data[:7000] for size in ("200 ms", block))
    np.testing.assert_allclose(other, usual, atol=1e-4)


def test_the_evoked_response_grows_with_the_current_and_stops_with_a_cut():
    def response(amplitude, *more):
        stimuli = [delivered(0.1, amplitude=amplitude, pulse_width="200 us", frequency="5 Hz", pulses=2), *more]
        return run(0.7, stimuli, evoked="10 mV")["signal"].data[1000:5000, 3].reshape(2, -1)

    assert np.ptp(response("0.1 mA")) < 100
    assert np.ptp(response("1.05 mA"), axis=1) == pytest.approx(5000, rel=0.02)
    first, second = response("1.05 mA", Event("train_cut", 0.2, 0.2, {"id": "0.1", "pulses": 1}))
    assert (first.argmin(), first.argmax()) == pytest.approx((120, 200), abs=4)
    assert np.ptp(second) < 100


def test_the_nerve_follows_the_bladder_and_stimulation_puts_off_voiding():
    output = run(12, bladder="10 s", rate="5 kHz")
    states = [(event["value"], event.time) for event in output["states"]]
    expected = [("empty", 0), ("full", 6), ("voiding", 10), ("empty", 11)]
    assert states == [(state, pytest.approx(time, abs=0.45)) for state, time in expected]
    early, late, full, voiding = (
        output["signal"].data[5000 * t + 2000 : 5000 * t + 5000, 3].std() for t in (0, 4, 8, 10)
    )
    assert 2.4 < early < late < 0.8 * full < 0.8 * voiding
    assert run(15, [train(0, 15)], bladder="10 s", rate="5 kHz")["states"][2].time > 13


@pytest.mark.parametrize(
    ("rhythm", "bpm"),
    [
        *(("asystole", 0), ("complete_block", 0), ("ventricular_fibrillation", 0), ("pacing_spikes", 0)),
        *(("av_block", 35), ("bradycardia", 34), ("pauses", 35), ("bundle_branch_block", 71)),
        *(("ventricular_tachycardia", 165), ("supraventricular_tachycardia", 165), ("atrial_fibrillation", 83)),
    ],
)
def test_a_rhythm_in_trouble_begins_and_ends_when_it_is_told(rhythm, bpm):
    out = run(32, rate="100 Hz", block="1 s", rhythm=rhythm, rhythm_from="4 s", rhythm_until="26 s", **CLEAN)
    changes = [(event["rhythm"], event.time) for event in out["truth"] if event.kind == "true_rhythm"]
    assert changes == [(rhythm, pytest.approx(4.5, abs=0.5)), ("sinus", pytest.approx(27, abs=1))]
    times, signal = beats(out), out["signal"]
    assert 3 * np.count_nonzero((times > 6) & (times < 26)) == pytest.approx(bpm, rel=0.15)
    ecg, ppg, _ = np.ptp(signal.data[(signal.times > 10) & (signal.times < 25)], axis=0)
    assert (ecg > 0.1, ppg > 0.1) == (rhythm != "asystole", bpm > 0)


@pytest.mark.parametrize(("frequency", "rhythms"), [(40, []), (75, ["av_block"]), (200, ["av_block", "asystole"])])
def test_high_doses_block_and_then_stop_the_heart_until_they_end(frequency, rhythms):
    out = run(9, [train(1, 5, 5e-3, 1e-3, frequency)], species="mouse", rate="500 Hz", vagal_block=True)
    changes = [event["rhythm"] for event in out["truth"] if event.kind == "true_rhythm"]
    assert changes == (rhythms and [*rhythms, *rhythms[-2::-1], "sinus"])
