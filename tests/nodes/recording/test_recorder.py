import logging

import numpy as np
import pytest

from pulsegate import Channel, Context, Event, Signal, SignalSpec, Train, feed
from pulsegate.nodes.recording.recorder import Recorder
from pulsegate.nodes.stimulation.stimulator import Stimulator
from pulsegate.pipeline.streams import Stream
from tests.nodes.decision.events import TRAIN, beats
from tests.running import RunFolder

TIMES = 2 + np.arange(1000) / 100
DATA = np.random.default_rng(0).normal(size=(1000, 2))
SPEC = SignalSpec(100, (Channel('<b>&"µ\x01', "mV", "ECG"), Channel("b")))


def record(folder, **inputs):
    feed(Recorder(), {"source": Signal(DATA, TIMES), **inputs}, specs={"source": SPEC}, chunk=7, folder=folder)
    return RunFolder(folder)


def test_pyxdf_reads_back_every_value_without_a_warning(tmp_path, caplog):
    run = record(tmp_path, beats=beats([3, 4]), quiet=[], notes=[Event("note", 5, 5, {"text": "é" * 300})])
    with caplog.at_level(logging.WARNING):
        streams = run.streams()
    assert not caplog.records
    assert np.array_equal(streams["source"]["time_series"], DATA)
    np.testing.assert_allclose(streams["source"]["time_stamps"], TIMES)
    assert streams["source"]["info"]["desc"][0]["channels"][0]["channel"][0]["label"] == ['<b>&"µ\ufffd']
    assert streams["beats"]["time_stamps"].tolist() == [3, 4]
    assert (run.events()["notes"][0]["text"], run.events()["quiet"]) == ("é" * 300, [])


def test_the_tables_count_from_the_first_sample_and_tell_what_was_given(tmp_path):
    train = Train(**TRAIN)
    commands = [
        train.command(3.15, 3, beat=3.0, condition='=SUM(A1), "x"'),
        *(train.changed(duration="3 s").command(5, 4, "long"), Train.cancel("long", 6.005, "lead off")),
    ]
    run = record(tmp_path, beats=beats([3, 4]), delivered=feed(Stimulator(device="simulated"), commands)["delivered"])
    assert run.rows("beats")[0] == {"time_s": "1.000000", "detected_s": "1.040000", "late": "0"}
    first, second = run.rows("stimuli")
    assert list(first.values())[:4] == ["1.150000", "1.150000", "10", "0.5"]
    assert (first["beat_s"], first["condition"]) == ("1.000000", '\'=SUM(A1), "x"')
    assert (second["pulses"], second["charge_uC"], second["cut_short"]) == ("101", "10.1", "lead off")


def test_tables_without_rows_still_have_their_header(tmp_path):
    record(tmp_path, beats=[], delivered=[])
    assert (tmp_path / "beats.csv").read_text() == "time_s,detected_s,late\n"
    assert (tmp_path / "stimuli.csv").read_text().startswith("onset_s,target_s,pulses,amplitude_mA,")


def test_a_gap_stays_a_gap_and_is_marked(tmp_path):
    kept = (TIMES < 5) | (TIMES > 5.3)
    feed(Recorder(), {"source": Signal(DATA[kept], TIMES[kept])}, rate=100, chunk=50, folder=tmp_path)
    run = RunFolder(tmp_path)
    np.testing.assert_allclose(run.streams()["source"]["time_stamps"], TIMES[kept])
    (gap,) = run.events()["node.gaps"]
    assert (gap["time"], gap["duration"]) == pytest.approx((4.99, 0.32), abs=0.011)


def test_without_being_closed_the_file_lacks_less_than_a_second(tmp_path):
    node = Recorder()
    node.context = Context(folder=tmp_path, inputs={"source": Stream("source", "source", "signal", spec=SPEC)})
    node.open({"source": SPEC})
    for i, time in enumerate(TIMES):
        node.on_signal("source", Signal(DATA[i : i + 1], TIMES[i : i + 1]), time)
        if time >= node.wake_at:
            node.on_timer(time)
    assert TIMES[-1] - RunFolder(tmp_path).streams()["source"]["time_stamps"][-1] < 1
    node.close(20)
