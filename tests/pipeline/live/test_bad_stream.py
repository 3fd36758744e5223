"""Another program's stream whose process keeps crashing ends a run only if a stimulator depends on it."""

import secrets
import threading

import pylsl
import pytest

GRAPH = """
version: 1
name: extra
nodes:
  source: {use: subject}
  record: {use: recorder}
"""
FILTERED = "  smooth: {use: filter, in: extra, band: [1 Hz, 40 Hz]}\n"
GATED = """\
  beats: {use: qrs, in: extra}
  gate:
    use: cardiac_gate
    in: {beats: beats}
    offset: 150 ms
    train: {amplitude: 0.1 mA, pulse_width: 100 us, frequency: 100 Hz, duration: 50 ms}
  stim: {use: stimulator, in: {commands: gate}, device: simulated}
"""

pytestmark = pytest.mark.slow


@pytest.fixture
def graph(tmp_path):
    name, over = f"extra-{secrets.token_hex(4)}", threading.Event()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "ECG", 1, 250, "float32", name))

    def send():
        while not over.wait(0.04):
            outlet.push_chunk([[1.0]] * 10)

    sender = threading.Thread(target=send)
    sender.start()

    def write(consumers):
        path = tmp_path / "extra.yaml"
        path.write_text(f"{GRAPH}  extra: {{use: lsl, name: {name}, timeout: 60 s}}\n{consumers}")
        return path

    yield write
    over.set()
    sender.join()


def crash_four_times(run):
    for restarts in range(4):
        run.until(
            lambda s, n=restarts: (s["nodes"]["extra"]["restarts"], s["nodes"]["extra"]["state"]) == (n, "running")
        )
        run.node_process("extra").kill()


@pytest.mark.parametrize("consumers", ["", FILTERED], ids=["alone", "filtered"])
def test_the_recording_goes_on_without_it(start, graph, consumers):
    run = start(graph(consumers))
    crash_four_times(run)
    given_up = run.until(lambda status: status["nodes"]["extra"]["state"] == "absent")["duration_s"]
    run.until(lambda status: status["duration_s"] > given_up + 1)
    assert run.stop() == 0
    assert "The run goes on without it" in run.output
    origin = run.events()["_run"][0]["clock_origins"][""]
    assert run.streams()["source"]["time_stamps"][-1] - origin > given_up + 0.5


def test_it_ends_the_run_of_a_stimulator_that_depends_on_it(start, graph):
    run = start(graph(GATED))
    crash_four_times(run)
    assert run.wait() == 1
    assert "goes on without it" not in run.output
