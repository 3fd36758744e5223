from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from benchmarks.analysis_inputs import as_stimulated
from benchmarks.scoring import score
from pulsegate.analysis import find_beats, madrid, stimuli
from pulsegate.analysis.find_beats import detect_beats
from pulsegate.analysis.stimuli import Stimulation, find_trains
from pulsegate.analysis.stimulus_artifacts import locate_pulses
from pulsegate.formats.recording import Marker
from pulsegate.formats.tracks import LoadedRecording, Pieces, Track, loaded
from pulsegate.pipeline.errors import SettingError

RATE = 5000
TIMES = np.arange(60 * RATE) / RATE
ONSETS = np.array([10.0, 40.0])
NOISE = np.random.default_rng(0).normal(0, 0.005, len(TIMES))
DURING = ((TIMES[:, None] >= ONSETS) & (TIMES[:, None] < ONSETS + 10)).any(axis=1)
PHASE = np.arange(len(TIMES)) % 250
PULSES = DURING * (PHASE < 3) * 1.0


def recording(markers=(), **channels):
    tracks = [Track(name, "V", RATE, Pieces(0, len(values)), loaded(values)) for name, values in channels.items()]
    return LoadedRecording(Path("a"), tracks, None, markers)


FORMS = {
    "clean": PULSES,
    "noisy, with hum and an offset": PULSES + NOISE + 0.02 * np.sin(100 * np.pi * TIMES) + 3,
    "active low": 3.3 - 3.3 * PULSES + NOISE,
    "biphasic with a gap": PULSES - np.roll(PULSES, 4) + NOISE,
    "alternating": PULSES * (-1) ** (np.arange(len(TIMES)) // 250) + NOISE,
    "with a tail": signal.lfilter([1, -1], [1, -0.95], PULSES) + NOISE,
    "two amplitudes": PULSES * np.where(TIMES < 30, 0.15, 1) + NOISE,
    "with missing samples": np.where((TIMES > 2) & (TIMES < 3), np.nan, PULSES + NOISE),
}


@pytest.mark.parametrize("values", FORMS.values(), ids=FORMS)
def test_trains_from_an_analogue_channel(monkeypatch, values):
    monkeypatch.setattr(stimuli, "SLAB", 50_251)  # which cuts a pulse in two
    trains, origin = find_trains(recording(ECG=NOISE, Stim=values), None, None)
    assert origin == "the channel Stim"
    assert [(t.onset, t.pulses, round(t.frequency, 6), round(t.duration)) for t in trains] == [
        (10, 200, 20, 10),
        (40, 200, 20, 10),
    ]


@pytest.mark.parametrize(("gate", "expected"), [(DURING, [(10, 10), (40, 10)]), (TIMES >= 5, [(5, 55)])])
def test_a_gate_shows_trains_but_no_pulses(gate, expected):
    trains, _ = find_trains(recording(TTL=5 * gate + NOISE), None, None)
    assert [(train.onset, train.duration, train.pulses) for train in trains] == [(*one, None) for one in expected]


@pytest.mark.parametrize("values", [NOISE, 0 * NOISE, np.rint(NOISE * 60), np.nan * NOISE], ids=range(4))
def test_noise_is_no_stimulus(caplog, values):
    assert find_trains(recording(Stim=values), None, None)[0] == []
    assert "no pulses stand out" in caplog.text


@pytest.mark.parametrize(
    ("markers", "name", "length"),
    [
        ([Marker(10, "stim", 10), Marker(25, "cough"), Marker(40, "stim", 10)], None, None),
        ([Marker(at + 10 * i, text) for at in (10, 40) for i, text in enumerate(["VNS on", "VNS off"])], None, None),
        ([Marker(at + 10 * i, text) for at in (10, 40) for i, text in enumerate(["go_on", "go_off"])], "go", None),
        ([Marker(10, "S", channel="Keyboard"), Marker(20, "x"), Marker(40, "S", channel="Keyboard")], "s", 10),
        ([Marker(at + i / 20, "Trig") for at in (10, 40) for i in range(201)], None, None),
    ],
)
def test_trains_from_markers(markers, name, length):
    trains, _ = find_trains(recording(markers, ECG=NOISE), name, length)
    assert [(train.onset, train.duration) for train in trains] == [(10, 10), (40, 10)]


def test_what_is_ambiguous_names_the_flag(caplog):
    with pytest.raises(SettingError, match="stimulus: choose the stimulus channel: Stim1, Stim2"):
        find_trains(recording(Stim1=PULSES, Stim2=PULSES, Stim3=NOISE), None, None)
    assert find_trains(recording(Ch1=PULSES, Ch2=PULSES), None, None) == ([], "")
    assert "Give --stimulus: Ch1, Ch2" in caplog.text


def test_an_unnamed_stimulus_channel_is_known_by_its_pulses(mouse):
    assert find_trains(recording(Ch1=mouse[0], Ch2=PULSES + NOISE), None, None)[1] == "the channel Ch2"


@pytest.fixture(scope="module")
def mouse(toy_ecg):
    """A human ECG, sped up to a mouse's pace; and its beats."""
    ecg = signal.resample_poly(toy_ecg[0] - np.median(toy_ecg[0]), 3, 1)[: len(TIMES)]
    return ecg, detect_beats(recording(ECG=ecg), 0, "mouse").beats


@pytest.mark.parametrize("frequency", [10.001, 20.003, 40.01])
@pytest.mark.parametrize("pulses_known", [True, False])
def test_beats_are_found_under_artifacts(monkeypatch, mouse, frequency, pulses_known):
    monkeypatch.setattr(find_beats, "SLAB", 70_000)
    ecg, beats = mouse
    spoilt, pulses = as_stimulated(ecg, 0, RATE, ONSETS, 10, 30 * np.quantile(ecg, 0.995), frequency)
    both = recording(ECG=spoilt, Stim=pulses)
    trains = find_trains(both, None, None)[0] if pulses_known else [Stimulation(onset, 10.0) for onset in ONSETS]
    trains = [locate_pulses(both, 0, train) for train in trains]
    assert [train.frequency for train in trains] == pytest.approx([frequency] * 2, rel=1e-3)
    assert score(detect_beats(both, 0, "mouse").beats, beats, 0.02).f1 < 0.95
    assert score(detect_beats(both, 0, "mouse", trains).beats, beats, 0.02).f1 > 0.98


def test_a_train_without_artifacts_leaves_the_ecg_alone(mouse):
    assert not len(locate_pulses(recording(ECG=mouse[0]), 0, Stimulation(10, 10)).pulse_onsets)


def test_madrids_chain_in_pieces_equals_its_steps_on_the_whole(monkeypatch, mouse):
    monkeypatch.setattr(madrid, "_SLAB", 100_000)
    ecg = as_stimulated(mouse[0], 0, RATE, ONSETS, 10, 1.0, 20)[0] + 0.2 * np.sin(100 * np.pi * TIMES)
    found = madrid.madrid_beats(recording(ECG=ecg), 0, "mouse", [Stimulation(10, 10, frequency=20)], 50, 0.3).beats

    ecg = signal.filtfilt(*signal.iirnotch(50, 200, RATE), ecg)
    for order, cutoff, kind in [(8, 250, "lowpass"), (4, 1, "highpass")]:
        ecg = signal.sosfiltfilt(signal.butter(order, cutoff, kind, fs=RATE, output="sos"), ecg)
    for harmonic in range(20, 501, 20):
        ecg = signal.filtfilt(*signal.iirnotch(harmonic, 200, RATE), ecg)
    energy = np.convolve(signal.filtfilt([1, 2, 0, -2, -1], 8, ecg) ** 2, np.ones(75) / 75, "same")
    height = 0.3 * np.median(energy.reshape(-1, 2000).max(axis=1))
    expected = signal.find_peaks(energy, height, distance=300)[0] / RATE
    assert len(expected) > 200
    assert score(found, expected, 0.001).f1 > 0.99


def marked(values):
    markers = [Marker(10.0 * i, value, channel="StimMarkers") for i, value in enumerate(values, 1)]
    return recording(markers, ECG=NOISE)


@pytest.mark.parametrize(
    ("values", "name", "spans"),
    [
        ("1212", None, [(10, 10), (30, 10)]),
        ("05070", "StimMarkers", [(20, 10), (40, 10)]),
        ("1212", "2,1", [(20, 10), (40, 0)]),
        ("91212", "1,2", [(20, 10), (40, 10)]),
        ("1212", "1", [(10, 0), (30, 0)]),
        ("91212", None, []),
    ],
)
def test_numbers_as_markers_of_on_and_off(values, name, spans):
    assert [(train.onset, train.duration) for train in find_trains(marked(values), name, None)[0]] == spans


def test_wide_pulses_are_counted_but_not_bridged():
    light = np.concatenate([np.zeros(30_000), np.tile(np.arange(1000) < 160, 30), np.zeros(30_000)])
    (train,), _ = find_trains(recording(Laser=light), "Laser", None)
    assert (train.pulses, train.frequency, len(train.pulse_onsets), train.note) == (30, pytest.approx(5), 0, "")
