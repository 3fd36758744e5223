import json
import pickle

import numpy as np
import pytest

from pulsegate import Channel, SettingError, Signal, SignalSpec, feed
from pulsegate.nodes.detection.decoder import Decoder

RATE = 10_000.0
TIMES = np.arange(30_000) / RATE
NOISE = np.random.default_rng(0).normal(size=len(TIMES))
SIGNAL = NOISE * np.where((TIMES >= 1) & (TIMES < 2), 4, 2)  # in the band, an RMS of about 2 and 1
MODEL = {
    "format": "pulsegate-decoder",
    "version": 1,
    "rate": "10 kHz",
    "channels": [{"label": "cuff", "unit": "uV"}],
    "features": {"bands": [["800 Hz", "2200 Hz"]], "window": "180 ms", "step": "20 ms"},
    "states": ["empty", "full"],
    "weights": [[0, 0], [20, 0]],
    "offsets": [0, -9],
    "lowest": [-1, -1],
    "highest": [1.5, 1.5],
}


@pytest.fixture
def decode(tmp_path):
    def run(signal=SIGNAL, chunk=None, model=MODEL, rate=RATE, channels=(("cuff", "uV"),), **settings):
        path = tmp_path / "model.json"
        path.write_bytes(model if isinstance(model, bytes) else json.dumps(model).encode())
        spec = SignalSpec(rate, tuple(Channel(*channel) for channel in channels))
        return feed(Decoder(model=path, **settings), signal, specs={"signal": spec}, chunk=chunk)["states"]

    return run


def changes(events):
    return [
        (e["state"], e.known)
        for before, e in zip([None, *events], events, strict=False)
        if not before or before["state"] != e["state"]
    ]


def test_it_follows_the_state_within_200_ms(decode):
    events = decode()
    (_, _), (first, _), (second, up), (third, down) = changes(events)
    assert (first, second, third) == ("empty", "full", "empty")
    assert 1 < up < 1.2
    assert 2 < down < 2.2
    assert events[-1]["confidence"] > 0.99
    assert np.diff([event.known for event in events]).max() == pytest.approx(0.2)
    assert len(events) < 20


@pytest.mark.parametrize("chunk", [7, 200, [1, 0, 1234]])
def test_the_output_does_not_depend_on_chunks(decode, chunk):
    assert decode(chunk=chunk, dwell="100 ms") == decode(dwell="100 ms")


def test_doubt_and_dwell_delay_a_state_s_start_but_never_its_end(decode):
    plain, careful = changes(decode()), changes(decode(confidence="95 %", dwell="300 ms"))
    assert [state for state, _ in careful] == ["unknown", "empty", "unknown", "full", "unknown", "empty"]
    assert careful[3][1] >= plain[2][1] + 0.3
    assert careful[4][1] <= plain[3][1]


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.0, 300 * NOISE], ids=["missing", "infinite", "flat", "swamped"])
def test_a_signal_like_nothing_in_training_is_unknown(decode, fault):
    events = decode(np.where(TIMES > 1.5, fault, SIGNAL))
    assert {(event["state"], event["confidence"]) for event in events if event.known > 1.72} == {("unknown", 0)}


def test_a_gap_ends_the_state(decode):
    after = [e for e in decode(Signal(SIGNAL, TIMES + (TIMES >= 1.5))) if e.known > 2]
    assert after[0]["state"] == "unknown"


def test_its_channel_is_found_by_name_or_given(decode):
    both = np.column_stack([NOISE, SIGNAL])
    assert decode(both, channels=[("ECG", "mV"), ("clean/cuff", "µV")]) == decode()
    assert decode(both, channels=[("a", "uV"), ("b", "uV")], channel="b") == decode()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"rate": 20_000.0}, "trained at 10 kHz, but this stream runs at 20 kHz"),
        ({"channels": [("ECG", "uV")]}, "trained on cuff, but this stream has ECG"),
        ({"channels": [("cuff", "mV")]}, "trained in 'uV'"),
        ({"channel": [0, 0]}, "takes 1"),
        ({"model": pickle.dumps(MODEL)}, "not a decoder's JSON"),
        ({"model": b""}, "not a decoder's JSON"),
        ({"model": [1]}, "not a decoder"),
        ({"model": MODEL | {"version": 2}}, "version 2"),
        ({"model": MODEL | {"weights": [[0], [1]]}}, "need 2 numbers"),
        ({"model": MODEL | {"offsets": [0, float("nan")]}}, "offsets.1"),
        ({"model": MODEL | {"states": ["a", "a"]}}, "must differ"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(decode, given, cause):
    with pytest.raises(SettingError, match=cause):
        decode(**given)


def test_a_misspelt_shipped_model():
    with pytest.raises(SettingError, match="Did you mean 'simulated-bladder'"):
        feed(Decoder(model="simulated-blader"), SIGNAL, rate=RATE)
