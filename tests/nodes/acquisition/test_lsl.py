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
        self.chunks, self.origin = [], pylsl.local_clock()
        context = Context(clock_origin=self.origin)
        self.caller = NodeCaller(Lsl(**settings), context, lambda port, chunk: self.chunks.append(chunk))
        self.caller.open()

    def __enter__(self):
        self.caller.fire_timer(0)
        return self

    def __exit__(self, *exception):
        self.caller.close(0)

    def take(self, count):
        def enough():
            self.caller.fire_timer(pylsl.local_clock() - self.origin)
            return sum(len(chunk) if self.caller.specs else 1 for chunk in self.chunks) >= count

        wait_until(enough, f"{count} samples", 30)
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


def test_a_source_may_appear_late_and_restart_but_not_come_back_different(name):
    senders = []
    late = threading.Timer(0.3, lambda: senders.append(outlet(name)))
    late.start()
    with Reader(name=name, timeout="30 s") as reader:
        late.join()
        for value in (1, 2):
            assert senders[0].wait_for_consumers(30)
            senders[0].push_sample([value])
            assert reader.take(1)[0].tolist() == [[value]]
            senders.clear()
            senders.append(outlet(name, rate=100 * value))
        with pytest.raises(UserError, match="came back with another rate"):
            reader.take(1)


def test_another_programs_stream_can_never_be_commands():
    with pytest.raises(ValueError, match="not as 'commands'"):
        Lsl(name="x", events="commands")
