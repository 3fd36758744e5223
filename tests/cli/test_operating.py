"""`disarm` and `stop` must work whatever else is going on. The runs here are stand-ins that only answer."""

import io
import sys
import threading
from contextlib import ExitStack, closing

import pytest

from pulsegate.cli.terminal import briefing, console_of_a_run, headline
from pulsegate.pipeline.live import control
from pulsegate.pipeline.live.control import ControlServer
from pulsegate.pipeline.live.registry import RunEntry, registered


@pytest.fixture
def serve():
    with ExitStack() as parts:

        def serve(name, answer):
            server = parts.enter_context(closing(ControlServer(b"key", answer, print)))
            entry = RunEntry(name, name, name, server.port, b"key".hex())
            parts.enter_context(registered(entry, ""))
            return entry

        yield serve


def test_disarm_reaches_every_run_and_a_silent_one_holds_up_no_other(cli, serve, monkeypatch):
    monkeypatch.setattr(control, "_PATIENCE_SECONDS", 1.0)
    asked, over = [], threading.Event()
    silent = serve("a-silent", lambda request: over.wait() and {})
    serve("b-stimulating", lambda request: asked.append(request.get("action")) or {"nodes": ["stim"]})
    serve("c-watching", lambda request: {"nodes": []})
    disarm, stop = cli("disarm"), cli("stop")
    over.set()
    assert (disarm.returncode, "disarm by themselves" in disarm.stdout) == (0, True)
    assert (asked[:2], silent.stop_was_left(), "as soon as it wakes" in stop.stderr) == (["disarm", "stop"], True, True)


def test_a_terminal_that_takes_no_output_blocks_nobody_and_loses_nothing(monkeypatch):
    resumed = threading.Event()

    class Paused(io.StringIO):
        def write(self, text):
            assert resumed.wait(60)
            return super().write(text)

    monkeypatch.setattr(sys, "stdout", terminal := Paused())
    with console_of_a_run() as console:
        console.print("one")
        console.print("two")
        assert terminal.getvalue() == ""
        resumed.set()
    assert terminal.getvalue() == "one\ntwo\n"


@pytest.mark.parametrize(
    ("real", "bench_test", "word"),
    [(True, False, "REAL STIMULATION"), (True, True, "BENCH TEST"), (False, True, "SIMULATION")],
)
def test_the_terminal_says_what_kind_of_run_it_is_and_lists_the_guards(real, bench_test, word):
    guards = {"stim": {"device": "[red]box", "real": real, "active": ["a", "b"], "absent": ["c"]}}
    status = {"name": "g", "state": "running", "duration_s": 1, "nodes": {}, "guards": guards, "bench_test": bench_test}
    assert word in headline(status)
    assert briefing(status).plain == f"stim: {word} (device: [red]box)\n  guards active: a; b\n  guards ABSENT: c\n"
