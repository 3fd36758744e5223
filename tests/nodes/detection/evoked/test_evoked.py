import numpy as np
import pytest

from benchmarks.artifacts_cases import delivered
from pulsegate import Channel, Event, SettingError, Signal, SignalSpec, feed
from pulsegate.nodes.detection.evoked import Evoked

RATE = 2000.0
TIMES = np.arange(24_000) / RATE
ONSETS = np.arange(1, 11.0)
PULSE = {"pulse_width": "200 us", "frequency": "4 Hz", "pulses": 1}


def responses(onsets=ONSETS, sizes=1.0, noise=0.0):
    """A trough of -2 at 20 ms and a peak of 1 at 30 ms, after an artifact, on an offset."""
    ages = TIMES[:, None] - onsets
    waves = np.exp(-(((ages - 0.03) / 0.002) ** 2)) - 2 * np.exp(-(((ages - 0.02) / 0.002) ** 2))
    signal = (waves * sizes + 50 * ((ages >= 0) & (ages < 0.002))).sum(axis=1)
    return 7 + signal + noise * np.random.default_rng(0).normal(size=len(TIMES))


def markers(onsets=ONSETS, value="go", late=0.0):
    return [Event("marker", time, time + late, {"value": value}) for time in onsets]


def last(signal, chunk=None, specs=None, stimuli=None, marks=None, **settings):
    inputs = {"signal": signal} | ({"stimuli": stimuli} if stimuli else {"markers": marks or markers()})
    out = feed(Evoked(**settings), inputs, rate=RATE, chunk=chunk, specs=specs)
    return {event["condition"]: event for event in out["averages"]}


def test_the_average_and_its_peaks():
    event = last(responses(noise=0.05))["go"]
    assert (event["trials"], event["rejected"], event["start"], event["rate"]) == (10, 0, -0.02, RATE)
    expected = {"trough_latency": 0.02, "trough": -2, "peak_latency": 0.03, "peak": 1, "peak_to_peak": 3}
    assert event["peaks"] == [pytest.approx(expected, rel=0.04)]
    assert np.array(event["average"][0])[[10, 80, 100]] == pytest.approx([0, -2, 1], abs=0.06)


@pytest.mark.parametrize("late", [0.0, 0.5])
@pytest.mark.parametrize("chunk", [7, [1, 300, 0], 5000])
def test_chunks_and_late_markers_change_nothing(chunk, late):
    signal = responses(noise=0.1)
    assert last(signal, chunk, marks=markers(late=late))["go"].data == last(signal)["go"].data


def test_bad_trials_are_rejected():
    signal = responses()
    signal[round(2.05 * RATE)] = 40
    signal[round(3.01 * RATE)] = np.nan
    kept = np.abs(TIMES - 4.05) > 0.002
    event = last(Signal(signal[kept], TIMES[kept]), 100, marks=markers([0.005, *ONSETS, 11.99]), reject=10)["go"]
    assert (event["trials"], event["rejected"]) == (7, 4)
    assert event["peaks"][0]["peak_to_peak"] == pytest.approx(3)


def test_amplitude_against_current():
    currents = np.tile([2.0, 0.5], 5)
    stimuli = [delivered(t, amplitude=f"{size} mA", **PULSE) for t, size in zip(ONSETS, currents, strict=True)]
    out = feed(Evoked(), {"signal": responses(sizes=currents), "stimuli": stimuli}, rate=RATE, chunk=20)
    points = [
        (p["condition"], p["amplitude"], p["trials"], *p["peak_to_peak"]) for p in out["recruitment"][-1]["points"]
    ]
    assert points == [("500 uA", 0.0005, 5, pytest.approx(1.5)), ("2 mA", 0.002, 5, pytest.approx(6))]


@pytest.mark.parametrize(("each", "trials"), [("pulse", 12), ("burst", 4), ("train", 1)])
def test_what_starts_an_epoch(each, trials):
    train = delivered(1, **PULSE | {"amplitude": "1 mA", "pulses": 12, "burst": {"pulses": 3, "period": "1 s"}})
    assert last(responses(), stimuli=[train], each=each)["1 mA"]["trials"] == trials


def test_pulses_that_were_cut_off_are_no_trials_and_events_stay_few():
    train = delivered(1, **PULSE | {"amplitude": "1 mA", "frequency": "50 Hz", "pulses": 500})
    cut = Event("train_cut", 3.99, 3.99, {"id": train["id"], "pulses": 150})
    events = feed(Evoked(), {"signal": responses(), "stimuli": [train, cut]}, rate=RATE, chunk=20)["averages"]
    assert [event["trials"] for event in events] == [1, 51, 101, 150]


def test_marker_values_are_conditions():
    marks = markers(ONSETS[::2], 1.0) + markers(ONSETS[1::2], "b")
    assert set(last(responses(), marks=marks)) == {"1", "b"}
    assert set(last(responses(), marks=marks, marker=1)) == {"1"}


def test_a_known_delay_is_taken_out_and_a_channel_can_be_chosen():
    specs = {"signal": SignalSpec(RATE, (Channel("other"), Channel("soleus", "mV")), delay=0.01)}
    event = last(np.column_stack([TIMES, responses(ONSETS + 0.01)]), specs=specs, channel="soleus")["go"]
    assert (event["channels"], event["unit"], event["peaks"][0]["trough_latency"]) == (["soleus"], "mV", 0.02)


def test_a_long_average_is_thinned_but_its_peaks_are_not():
    event = last(responses(), epoch=["-100 ms", "800 ms"])["go"]
    trace = np.array(event["average"][0])
    assert len(trace) <= 600
    assert event["start"] + trace.argmin() / event["rate"] == pytest.approx(0.02, abs=0.001)
    assert event["peaks"][0]["trough"] == pytest.approx(-2)


@pytest.mark.parametrize(
    "settings", [{"epoch": ["1 s", "0 s"]}, {"peaks": ["0 s", "1 s"]}, {"reject": "1 mV"}, {"channel": "x"}]
)
def test_mistakes_name_their_setting(settings):
    with pytest.raises(SettingError) as caught:
        last(responses(), **settings)
    assert caught.value.key in settings


def test_the_h_reflex(data):
    from benchmarks.nerve import h_reflex

    event = h_reflex()
    peaks = event["peaks"][0]
    assert (event["trials"], peaks["trough_latency"], peaks["peak_latency"]) == (20, 0.034, 0.0375)
    assert peaks["peak_to_peak"] == pytest.approx(7.9, rel=0.02)
