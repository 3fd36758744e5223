import logging

import numpy as np
import pytest
from pydantic import ValidationError

from pulsegate import Channel, Context, SettingError, Signal, SignalSpec, feed
from pulsegate.nodes.acquisition import file
from pulsegate.nodes.acquisition.file import File
from pulsegate.nodes.recording.recorder import Recorder
from pulsegate.pipeline.caller import NodeCaller

VALUES = np.arange(3 * 1003.0).reshape(-1, 3) % 17


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "rest.csv"
    table = np.column_stack([np.arange(len(VALUES)) / 500, VALUES])
    np.savetxt(path, table, "%g", ",", header="time,RESP,II [mV],PLETH", comments="")
    return path


@pytest.mark.parametrize(
    ("settings", "columns"),
    [
        ({}, [1]),
        ({"type": "ppg"}, [2]),
        ({"channel": "resp"}, [0]),
        ({"channel": 2}, [2]),
        ({"channel": ["PLETH", 0]}, [2, 0]),
        ({"channel": "all"}, [0, 1, 2]),
    ],
)
def test_picks_channels(path, settings, columns):
    signal = feed(File(path=path, **settings))["signal"]
    np.testing.assert_array_equal(signal.data, VALUES[:, columns])
    np.testing.assert_array_equal(signal.times, np.arange(len(VALUES)) / 500)


def test_describes_and_says_what_it_took(path, caplog):
    node = File(path=path, delay="84 ms")
    assert node.describe({}) == {"signal": SignalSpec(500, (Channel("II", "mV", "ECG"),), 0.084, 0.01)}
    with caplog.at_level(logging.INFO):
        feed(node)
    assert "II of rest.csv" in caplog.text


@pytest.mark.parametrize("slab", [7, 100, 1 << 18])
@pytest.mark.parametrize(("block", "size"), [("1 us", 1), ("10 ms", 5), ("118 ms", 59), ("1 min", 1003)])
def test_one_block_a_call_when_its_last_sample_is_due(path, monkeypatch, slab, block, size):
    monkeypatch.setattr(file, "SLAB_VALUES", slab)
    node, sent, endings = File(path=path, block=block), [], []
    caller = NodeCaller(node, Context(end_run=endings.append), lambda port, chunk: sent.append(chunk))
    caller.describe()
    caller.open()
    while (due := node.wake_at) is not None:
        assert not endings
        before = len(sent)
        caller.fire_timer(99.0)  # however late
        assert len(sent) == before + 1
        assert sent[-1].times[-1] == due
    assert endings == ["the source ended"]
    assert {len(chunk) for chunk in sent[:-1]} <= {size}
    np.testing.assert_array_equal(np.concatenate([chunk.data[:, 0] for chunk in sent]), VALUES[:, 1])


def test_an_untyped_channel_gets_the_type(tmp_path):
    np.save(tmp_path / "a.npy", VALUES[:, 0])
    spec = File(path=tmp_path / "a.npy", rate="1 kHz", type="respiration").describe({})["signal"]
    assert spec == SignalSpec(1000, (Channel("ch0", "", "Respiration"),), block=0.01)


def test_mistakes_name_their_setting(path, tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    (tmp_path / "ecg.csv").write_text("ECG\n0.5\n0.7\n")
    for settings, key, message in [
        ({"path": tmp_path / "nothing.csv"}, "path", "there is no file"),
        ({"path": path, "channel": "PLET"}, "channel", "Did you mean 'PLETH'"),
        ({"path": path, "channel": 3}, "channel", "no channel number 3"),
        ({"path": path, "rate": "250 Hz"}, "rate", "500 Hz"),
        ({"path": tmp_path / "a.npy"}, "rate", "doesn't state"),
        ({"path": tmp_path / "a.npy", "rate": "1 kHz"}, "channel", "0: ch0, 1: ch1, 2: ch2"),
        ({"path": tmp_path / "ecg.csv", "rate": "1 kHz", "type": "PPG"}, "channel", "looks like ECG"),
    ]:
        with pytest.raises(SettingError, match=message) as caught:
            File(**settings).describe({})
        assert caught.value.key == key


@pytest.mark.parametrize("channel", [True, [], 1.5, [[0]]])
def test_refuses_what_is_no_channel(path, channel):
    with pytest.raises(ValidationError, match="name or number"):
        File(path=path, channel=channel)


def test_markers_go_ahead_of_their_block(tmp_path):
    notes = {105: "on", 250: "off"}
    (tmp_path / "a.csv").write_text(
        "time,ecg,note\n" + "".join(f"{i / 100},{i},{notes.get(i, '')}\n" for i in range(300))
    )
    markers = feed(File(path=tmp_path / "a.csv", block="100 ms"))["markers"]
    assert [(e.kind, e.time, e.known, e["value"]) for e in markers] == [
        ("marker", 1.05, 1.09, "on"),
        ("marker", 2.5, 2.59, "off"),
    ]
    assert [event["value"] for event in feed(File(path=tmp_path / "a.csv", markers="OFF"))["markers"]] == ["off"]
    with pytest.raises(SettingError, match="Did you mean 'off'"):
        File(path=tmp_path / "a.csv", markers="of").describe({})


def test_a_run_replays_with_its_gaps_and_delay(tmp_path):
    times = np.r_[0:333, 500:1170] / 500
    spec = SignalSpec(500, (Channel("a"), Channel("b", "mV", "ECG"), Channel("c")), delay=0.08, block=0.01)
    signals = {"other": Signal(-VALUES, times), "source": Signal(VALUES, times)}
    feed(Recorder(), signals, specs=dict.fromkeys(signals, spec), chunk=50, folder=tmp_path)
    assert File(path=tmp_path).describe({}) == {"signal": spec}
    for settings, expected in [({}, VALUES), ({"channel": "other"}, -VALUES), ({"type": "ECG"}, VALUES[:, 1:2])]:
        signal = feed(File(path=tmp_path, **settings))["signal"]
        np.testing.assert_array_equal(signal.data, expected)
        np.testing.assert_array_equal(signal.times, times)


def test_replays_a_public_record(data):
    signal = feed(File(path=data / "mitdb/100", block="1 s"))["signal"]
    assert signal.data.shape == (650_000, 1)
    assert signal.data[0, 0] == pytest.approx(-0.145)
