"""The `lsl` node against plain pylsl outlets, on the loopback."""

import secrets
import threading

import numpy as np
import pylsl
import pytest

from pulsegate import Context
from pulsegate.nodes.acquisition.lsl import Lsl
from pulsegate.pipeline.caller import NodeCaller
from pulsegate.pipeline.errors import UserError
from tests.running import wait_until


@pytest.fixture
def name():
    return f'it\'s a "test" <{secrets.token_hex(4)}>'


def outlet(name, channels=1, rate=100, form="float32", kind="EEG", source_id="one", labels=()):
    info = pylsl.StreamInfo(name, kind, channels, rate, form, source_id)
    described = info.desc().append_child("channels")
    for label in labels:
        described.append_child("channel").append_child_value("label", label)
    return pylsl.StreamOutlet(info)


class Reader:
    def __init__(self, **settings):
        self.chunks, self.timing, self.origin = [], [], pylsl.local_clock()
        context = Context(clock_origin=self.origin)
        self.caller = NodeCaller(Lsl(**settings), context, self.keep)
        self.caller.open()

    def keep(self, port, chunk):
        if port != "stamps":
            (self.timing if port == "timing" else self.chunks).append(chunk)

    def until(self, condition, what):
        def check():
            self.caller.fire_timer(pylsl.local_clock() - self.origin)
            return condition()

        wait_until(check, what, 30)

    def told(self, kind):
        return [event for event in self.timing if event.kind == kind]

    def __enter__(self):
        self.caller.fire_timer(0)
        return self

    def __exit__(self, *exception):
        self.caller.close(0)

    def take(self, count):
        self.until(lambda: sum(len(c) if self.caller.specs else 1 for c in self.chunks) >= count, f"{count} samples")
        chunks, self.chunks[:] = list(self.chunks), []
        if not self.caller.specs:
            return chunks
        return np.concatenate([c.data for c in chunks]), np.concatenate([c.times for c in chunks])


@pytest.mark.parametrize("form", ["int8", "int32", "float32"])
def test_any_numeric_format_with_partial_metadata(name, form):
    sender = outlet(name, 3, form=form, labels=["Cz", "EKG"])
    with Reader(name=name, channel=[2, "ekg"], delay="20 ms") as reader:
        spec = reader.caller.specs["signal"]
        assert ([(c.label, c.type) for c in spec.channels], spec.delay) == ([("ch2", "EEG"), ("EKG", "ECG")], 0.02)
        assert sender.wait_for_consumers(30)
        stamps = pylsl.local_clock() - np.arange(20)[::-1] / 100
        sender.push_chunk(np.arange(60).reshape(20, 3), list(stamps))
        data, times = reader.take(20)
    assert data.tolist() == [[3 * i + 2, 3 * i + 1] for i in range(20)]
    np.testing.assert_allclose(times + reader.origin, stamps, atol=0.01)


def test_stamps_from_a_foreign_clock_are_moved_to_their_arrival(name):
    sender = outlet(name)
    with Reader(name=name) as reader:
        assert sender.wait_for_consumers(30)
        before = pylsl.local_clock() - reader.origin
        sender.push_chunk(np.zeros((10, 1)), list(1.8e9 + np.arange(10) / 100))
        _, times = reader.take(10)
    assert before <= times[-1] < pylsl.local_clock() - reader.origin + 0.1
    np.testing.assert_allclose(np.diff(times), 0.01, atol=1e-4)


def test_string_markers_and_irregular_numbers_become_events(name):
    words, numbers = outlet(name, rate=0, form="string"), outlet(name, 2, rate=0, source_id="two")
    with pytest.raises(UserError, match="holds text.*events: markers"):
        Reader(name=name, source_id="one")
    with (
        Reader(name=name, source_id="one", events="markers") as a,
        Reader(name=name, source_id="two", events="beats") as b,
    ):
        assert words.wait_for_consumers(30)
        assert numbers.wait_for_consumers(30)
        words.push_sample([b"go \xff"])
        numbers.push_sample([1, 2])
        assert [(e.kind, e["value"]) for e in (*a.take(1), *b.take(1))] == [("marker", "go \ufffd"), ("beat", [1, 2])]


def test_several_matches_or_none_are_refused_with_a_list(name):
    senders = [outlet(name, source_id=source_id) for source_id in ("left", "right")]
    with pytest.raises(UserError, match="several LSL streams.*'left'.*'right'"):
        Reader(name=name)
    with pytest.raises(UserError, match="no LSL stream with name.*These are there.*'left'"):
        Reader(name="x' or name!='x", timeout="200 ms")
    assert not any(sender.have_consumers() for sender in senders)


def test_twins_get_advice_that_can_be_followed(name):
    senders = [outlet(name), outlet(name)]
    with pytest.raises(UserError, match="Nothing tells them apart. Close all but one"):
        Reader(name=name)
    assert not any(sender.have_consumers() for sender in senders)


def test_a_signal_that_declares_no_rate_can_be_given_one(name):
    sender = outlet(name, rate=0)
    with pytest.raises(UserError, match="declares no rate.*'rate: 250 Hz'.*'events: markers'"):
        Reader(name=name)
    wait_until(lambda: sender.push_sample([1]) or not sender.have_consumers())
    with Reader(name=name, rate="200 Hz") as reader:
        assert reader.caller.specs["signal"].rate == 200
        assert sender.wait_for_consumers(30)
        sender.push_chunk(np.arange(20.0)[:, None])
        data, times = reader.take(20)
    assert data[:, 0].tolist() == list(range(20))
    np.testing.assert_allclose(np.diff(times), 0.005, rtol=0.35)


def test_a_source_may_appear_late_and_restart_and_one_that_comes_back_different_ends_nothing(name):
    senders = []
    late = threading.Timer(0.3, lambda: senders.append(outlet(name)))
    late.start()
    with Reader(name=name, timeout="30 s", jitter="0 ms") as reader:
        node = reader.caller.node
        late.join()
        for value, rate in ((1, 100), (2, 200), (3, None)):
            assert senders[0].wait_for_consumers(30)
            senders[0].push_sample([value])
            assert reader.take(1)[0].tolist() == [[value]]
            assert (node.doubt or "").startswith("the stream came back at 200 Hz") == (value == 3)
            senders.clear()
            senders.append(outlet(name, rate=rate) if rate else outlet(name, channels=2))
        reader.until(lambda: "other channels" in (node.doubt or ""), "the refusal")
        senders.append(outlet(name))
        reader.until(lambda: node.doubt is None, "the return")
    assert [(told["name"], told["rate"]) for told in reader.told("stream")] == [(name, r) for r in (100, 100, 200, 100)]
    assert "<source_id>one</source_id>" in reader.told("stream")[0]["header"]


def test_a_signal_that_goes_quiet_is_looked_up_again(name):
    hung = outlet(name)
    with Reader(name=name, jitter="0 ms") as reader:
        assert hung.wait_for_consumers(30)
        successor = outlet(name)
        assert successor.wait_for_consumers(30)
        successor.push_sample([7])
        assert reader.take(1)[0].tolist() == [[7]]
    assert "went quiet" in reader.told("absent")[0]["reason"]


def test_a_zero_is_a_marker_unless_its_stream_closes_on_it(name):
    sender = outlet(name, rate=0, form="int32")
    with Reader(name=name, events="markers") as reader:
        assert sender.wait_for_consumers(30)
        sender.push_sample([0])
        assert reader.take(1)[0]["value"] == 0
        reader.caller.node._stream._still_answers = lambda: False
        sender.push_chunk([[7], [0]])
        reader.until(lambda: reader.told("phantom"), "the phantom")
        assert [event["value"] for event in reader.take(1)] == [7]


def test_another_programs_stream_can_never_be_commands():
    with pytest.raises(ValueError, match="not as 'commands'"):
        Lsl(name="x", events="commands")
