"""A lab's own stimulator, from the manual's example to its rescue."""

import subprocess
import sys
from dataclasses import replace

import psutil
import pytest

from pulsegate import Device, DeviceError, Emulator, Fault, Instrument, SettingError, Train, check_device
from pulsegate.nodes.stimulation.stimulator import Stimulator
from tests.hardware.conformance_cases import TRAIN
from tests.running import sets, wait_until
from tests.test_docs import blocks

LIMITS = "{amplitude: 2 mA, pulse_width: 1 ms, frequency: 50 Hz, train_length: 60 s, charge_per_phase: 2 uC}"
LIBRARY = """
from pathlib import Path
from pulsegate import Instrument

class Logged(Instrument):
    def start(self, stimulus):
        self.note("start")

    def stop(self):
        self.note("stop")

    def note(self, text):
        with Path(self.port).open("a") as file:
            print(text, file=file)
"""


@pytest.fixture
def lab(tmp_path):
    folder = tmp_path / "lab"
    folder.mkdir()
    for body in blocks("own-device.md", "python") + blocks("own-device.md", "yaml"):
        (folder / body.split()[1]).write_text(body, encoding="utf-8")
    (folder / "library.py").write_text(LIBRARY)
    return folder


def test_the_manuals_driver_passes_the_conformance_test(lab):
    result = subprocess.run(
        [sys.executable, "test_bench_stim.py"], cwd=lab, capture_output=True, text=True, check=False
    )
    assert "lost link" in result.stdout, result.stderr


@pytest.mark.parametrize("where", [[], ["hosts={bench: {}}", "stim.host=bench"]], ids=["here", "on another host"])
def test_the_manuals_graph_delivers(lab, start, where):
    run = start(lab / "bench.yaml", *sets("gate.count=50", *where))
    assert run.until_node("stim", "stimuli", bool)


def test_its_trains_are_checked_against_the_limits_and_its_own_objections(lab, cli):
    over = cli("check", "lab/bench.yaml", *sets("stim.limits.amplitude=0.5mA"))
    assert (over.returncode, "stim.limits.amplitude" in over.stderr) == (2, True)
    assert "5 mA at most" in cli("check", "lab/bench.yaml", *sets("gate.train.amplitude=6mA")).stderr


def test_a_real_port_needs_limits_and_the_timeout_accepted(lab, cli):
    real = sets("stim.port=/dev/none")
    assert "allow_no_timeout" in cli("check", "lab/bench.yaml", *real).stderr
    assert "needs limits" in cli("check", "lab/bench.yaml", *real, *sets("stim.options.allow_no_timeout=true")).stderr


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("bench_stim.py", "name the class too"),
        ("bench_stim.py:Bench", "Did you mean 'BenchStim'"),
        ("none.py:Box", "there is no file"),
        ("vienne", "unknown device 'vienne'. Did you mean 'vienna'"),
    ],
)
def test_a_wrong_name_is_explained_with_its_line(lab, cli, name, complaint):
    graph = lab / "bench.yaml"
    graph.write_text(graph.read_text().replace("bench_stim.py:BenchStim", name))
    result = cli("check", graph)
    assert (result.returncode, "bench.yaml:9" in result.stderr, complaint in result.stderr) == (2, True, True)


def test_an_entry_point_names_a_device(lab):
    (lab / "bench-1.dist-info").mkdir()
    (lab / "bench-1.dist-info/METADATA").write_text("Name: bench\nVersion: 1\n")
    (lab / "bench-1.dist-info/entry_points.txt").write_text("[pulsegate.devices]\nbench = bench_stim:BenchStim\n")
    command = [sys.executable, "-m", "pulsegate", "check", "bench.yaml", "--set", "stim.device=bench"]
    assert subprocess.run(command, cwd=lab, capture_output=True, check=False).returncode == 0


def test_a_driver_with_its_own_library_is_real_on_any_port(lab):
    with pytest.raises(SettingError, match="allow_no_timeout"):
        Stimulator(device=f"{lab / 'library.py'}:Logged", port="virtual")


def test_it_waits_to_be_armed_and_is_stopped_when_its_process_dies(lab, start):
    log = lab / "calls.txt"
    changes = [f"stim.device={lab / 'library.py'}:Logged", f"stim.port={log}", f"stim.limits={LIMITS}"]
    changes += ["stim.options.allow_no_timeout=true", "stim.on_crash=end_run"]
    changes += ["gate.trigger=manual", "gate.count=1000", "gate.train.duration=60s", "gate.baseline=0s"]
    run = start(lab / "bench.yaml", *sets(*changes))
    stim = run.until_node("stim", "state", bool)["nodes"]["stim"]
    assert stim["status"]["state"] == "disarmed"
    run.ask("act", action="arm")
    run.until_node("stim", "state", lambda state: state == "armed")
    wait_until(lambda: run.ask("act", action="trigger") and log.read_text().endswith("start\n"), "a train")
    psutil.Process(stim["pid"]).kill()
    wait_until(lambda: log.read_text().endswith("stop\n"), "the rescue")


class Stubborn(Instrument):
    refusals = stops = 0

    def start(self, stimulus):
        pass

    def stop(self):
        if self.refusals:
            self.refusals -= 1
            raise TimeoutError("no answer")
        self.stops += 1


def test_a_stop_that_fails_is_a_fault_and_is_repeated():
    device = Stubborn("", None)
    device.open(lambda: None)
    device.schedule("a", Train(amplitude="1 mA", pulse_width="1 ms", frequency="10 Hz", pulses=50).stimulus, 1.0, 0.0)
    device.poll(1.0)
    device.refusals, device.stops, now = 3, 0, 2.0
    device.cancel("a", "disarmed", now)
    reports = device.poll(now)
    while (due := device.next_poll()) is not None:
        reports += device.poll(now := max(now, due))
    [fault] = [report for report in reports if isinstance(report, Fault)]
    assert "Stubborn.stop() failed: TimeoutError: no answer" in fault.reason
    assert (bool(device.stops), now < 2.1) == (True, True)
    device.close()


def test_an_instrument_that_cannot_be_stopped_does_not_open():
    device = Stubborn("", None)
    device.refusals = 1
    with pytest.raises(DeviceError, match="no answer"):
        device.open(lambda: None)


def test_the_manuals_library_driver_conforms_and_a_wrong_width_or_text_is_named(lab):
    assert "crash" in check_device(f"{lab / 'acme_stim.py'}:AcmeStim", TRAIN)
    right = (lab / "bench_stim.py").read_text()
    (lab / "wide.py").write_text(right.replace("pulse_width * 1e6", "pulse_width * 1e7"))
    with pytest.raises(AssertionError, match="it reported the width"):
        check_device(f"{lab / 'wide.py'}:BenchStim", TRAIN)
    (lab / "text.py").write_text(right.replace('write(b"GO', 'write("GO'))
    with pytest.raises(AssertionError, match="takes bytes"):
        check_device(f"{lab / 'text.py'}:BenchStim", TRAIN)


def test_the_conformance_test_starts_no_train_on_a_real_library():
    class Forgetful(Stubborn):
        emulator = Emulator

        def start(self, stimulus):
            pytest.fail("a real train")

    with pytest.raises(DeviceError, match=r"must take `self\.emulated`"):
        check_device(Forgetful, TRAIN)


@pytest.mark.parametrize(
    ("amplitude", "playable", "complaint"),
    [
        ("1 V", lambda train: train, "needs the amplitude in A"),
        ("1 mA", lambda train: None, "must return the train"),
        ("1 mA", lambda train: 1 / 0, "playable() failed: ZeroDivisionError"),
        ("1 mA", lambda train: replace(train, amplitude=0.0), "smallest step"),
        ("1 mA", lambda train: replace(train, count=11), "added pulses"),
        ("1 mA", lambda train: replace(train, frequency=10.0), "would last longer"),
        ("1 mA", lambda train: replace(train, frequency=14.9), None),
    ],
)
def test_playable_can_give_no_more_than_the_limits_saw(amplitude, playable, complaint):
    device = Stubborn("", None)
    device.playable = playable
    objection = device.objection(Train(amplitude=amplitude, pulse_width="1 ms", frequency="15 Hz", pulses=10).stimulus)
    assert complaint in objection if complaint else objection is None


def test_an_instrument_that_was_unplugged_is_set_up_again():
    class Ranged(Emulator):
        low_range = False

        def receive(self, data, channel, now):
            self.low_range |= data == b"LOW"

    class SetsRange(Stubborn):
        baud, emulator = 9600, Ranged

        def connect(self):
            self.write(b"LOW")

    harness = (device := SetsRange("virtual", None)).harness()
    device.open(lambda: None)
    harness.set_cable(plugged=False)
    device.poll(1.0)
    harness.emulator.low_range = False
    harness.set_cable(plugged=True)
    device.poll(2.0)
    device.close()
    assert harness.emulator.low_range


def test_a_library_whose_handle_has_died_is_connected_afresh_to_stop_it():
    class Handled(Stubborn):
        def connect(self):
            self.refusals = 0

    (device := Handled("", None)).open(lambda: None)
    device.refusals, device.stops = 10**6, 0
    device.disarm(1.0)
    device.poll(1.1)
    assert (device.stops, device.next_poll()) == (1, None)
    device.close()


def test_two_devices_on_one_port_have_one_output():
    class Timed(Device):
        schedule = cancel = poll = next_poll = None

    assert (Timed("COM3").output_name, Timed().output_name) == ("COM3", None)
