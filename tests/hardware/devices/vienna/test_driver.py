"""Vienna's stimulator, and with it what all host-timed devices share."""

import os

import pytest

from pulsegate.hardware.devices.vienna.emulator import ViennaEmulator
from pulsegate.hardware.kit.bench import Bench
from pulsegate.nodes.stimulation.stimulator import Stimulator
from tests.hardware.devices.rig import driver, keep_armed, outline, play, stimulus, until
from tests.running import sets, wait_until

FIRMWARE = {"pulse_width": "500 us", "frequency": "100 Hz"}
REAL = {**FIRMWARE, "step": "1 mV", "byte_order": "big", "allow_no_timeout": True}
WRITTEN = {**FIRMWARE, "amplitude": "1.2345 V", "shape": "triphasic", "duration": "100 ms"}
TRAIN = stimulus(**WRITTEN)


@pytest.fixture
def bench():
    with Bench(ViennaEmulator()) as bench:
        yield bench


@pytest.fixture
def device(bench):
    with driver("vienna", bench.serial_port, **REAL) as device:
        yield device


@pytest.mark.parametrize(("order", "sent"), [("big", b"\x04\xd2"), ("little", b"\xd2\x04")])
def test_a_train_is_a_start_and_a_stop_before_the_pulse_that_would_be_too_many(bench, order, sent):
    with driver("vienna", bench.serial_port, **REAL | {"byte_order": order}) as device:
        device.schedule("a", TRAIN, 1.0, 0.0)
        assert play(device, 0.999) == []
        [started] = play(device, 1.05)
        until(lambda: bench.emulator.stimulating)
        assert 1.0915 < device.next_poll() < 1.1
        assert outline(play(device, 2.0, 1.05)) == [("a", 10, "")]
        until(lambda: not bench.emulator.stimulating)
    assert (started.onset, started.stimulus.amplitude) == (1.0, pytest.approx(1.234))
    assert list(bench.emulator.trains) == [sent]


def test_late_and_cancelled_trains_are_never_sent_and_a_running_one_is_cut(bench, device):
    for id, onset in (("late", 1.0), ("dropped", 2.0), ("cut", 3.0)):
        device.schedule(id, TRAIN, onset, 0.0)
    reports = device.poll(1.03)
    device.cancel("dropped", "moved", 2.001)  # overdue, but not sent yet
    reports += play(device, 3.0, 2.001)
    until(lambda: bench.emulator.stimulating)
    device.cancel("cut", "poor signal", 3.035)
    assert outline(reports + device.poll(3.035)) == [
        ("late", 0, "the host was 30 ms late"),
        ("dropped", 0, "moved"),
        ("cut", "started", 3.0),
        ("cut", 4, "poor signal"),
    ]
    until(lambda: not bench.emulator.stimulating)
    assert len(bench.emulator.trains) == 1


def test_a_stop_that_is_very_late_is_a_fault_and_starts_no_other_train(device):
    device.schedule("a", TRAIN, 1.0, 0.0)
    device.schedule("b", TRAIN, 1.5, 0.0)
    play(device, 1.0)
    ended, fault, dropped = outline(device.poll(1.5))
    assert "so the train may have had more pulses" in fault
    assert (ended, dropped) == (("a", 51, fault), ("b", 0, fault))


def test_unplugged_in_a_train_it_warns_and_is_stopped_when_it_is_back(bench, device):
    device.schedule("a", TRAIN, 1.0, 0.0)
    play(device, 1.0)
    until(lambda: bench.emulator.stimulating)
    bench.unplug()
    [fault] = outline(until(lambda: device.poll(1.01)))
    assert "unplugged. It may still be stimulating" in fault
    device.arm(1.02)
    assert "not connected" in outline(device.poll(1.02))[0]
    bench.plug()
    [ended] = until(lambda: device.poll(61.005))
    assert (ended.pulses, ended.at_most) == (6001, True)  # a minute of it, for all that the host knows
    until(lambda: not bench.emulator.stimulating)
    assert len(bench.emulator.trains) == 1


@pytest.mark.parametrize(("late", "pulses", "at_most"), [(0.004, 10, False), (0.005, 11, True), (0.019, 12, True)])
def test_a_stop_that_is_a_little_late_counts_the_pulses_that_it_let_through(device, late, pulses, at_most):
    device.schedule("a", TRAIN, 1.0, 0.0)
    device.poll(1.0)
    [ended] = device.poll(device.next_poll() + late)
    assert (ended.pulses, ended.at_most) == (pulses, at_most)


def test_a_stop_counts_from_when_it_has_gone_out_and_not_from_when_it_was_due(device):
    device.schedule("a", TRAIN, 1.0, 0.0)
    device.poll(1.0)
    device.clock = lambda: 1.155
    assert device.poll(device.next_poll())[0].pulses == 16


def test_a_stop_that_took_long_to_go_out_leaves_an_upper_bound(device):
    device.schedule("a", TRAIN, 1.0, 0.0)
    device.poll(1.0)
    device.clock = lambda: 1.055
    device.cancel("a", "disarmed", 1.025)
    [ended] = device.poll(1.055)
    assert (ended.pulses, ended.at_most) == (6, True)


def test_a_port_that_takes_nothing_is_a_fault_and_the_stop_is_repeated(bench, device):
    termios = pytest.importorskip("termios")
    device.schedule("a", TRAIN, 1.0, 0.0)
    device.poll(1.0)
    until(lambda: bench.emulator.stimulating)
    with open(
        bench.serial_port, "rb", buffering=0, opener=lambda path, flags: os.open(path, flags | os.O_NOCTTY)
    ) as port:
        termios.tcflow(port, termios.TCOOFF)
        [fault] = outline(play(device, 1.125, 1.0))
        assert "takes no data. It may still be stimulating" in fault
        termios.tcflow(port, termios.TCOON)
    [ended] = device.poll(1.505)
    assert (ended.pulses, ended.at_most, device.next_poll()) == (51, True, None)
    until(lambda: not bench.emulator.stimulating)


def test_opening_stops_a_device_that_was_left_on(bench):
    bench.emulator.stimulating = True
    with driver("vienna", bench.serial_port, **REAL):
        assert until(lambda: not bench.emulator.stimulating)


def test_only_the_emulator_is_not_real():
    virtual = Stimulator(device="vienna", port="virtual", options=FIRMWARE)
    real = Stimulator(device="vienna", port="COM3", options=REAL)
    assert (virtual.device.real, virtual.rescue, real.device.real, callable(real.rescue)) == (False, None, True, True)


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["gate.train.frequency=50Hz"], "firmware gives 500 us at 100 Hz"),
        (["gate.train.shape=biphasic"], "only 'shape: triphasic'"),
        (["gate.train.ramp_up=20ms"], "no ramps"),
        (["stim.options.step=1uV"], "0.065535 V at most"),
        (["stim.port=COM3"], "options.step: a wrong guess"),
        (["stim.port=COM3", "stim.options.step=1mV", "stim.options.byte_order=big"], "allow_no_timeout: true"),
        (["stim.port=ble:x"], "needs a serial port"),
    ],
)
def test_check_refuses_what_it_cant_do(cli, assignments, message):
    result = cli("check", "device-vienna", *sets(*assignments))
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr


def test_the_supervisor_stops_it_when_the_stimulators_process_dies(bench, start, tmp_path):
    graph = tmp_path / "long.yaml"
    graph.write_text(f"""
        version: 1
        name: long
        nodes:
          protocol: {{use: protocol, in: {{stimulator: stim.log}}, rest: 100 ms, count: 1000,
                      train: {WRITTEN | {"duration": "2 s"}}}}
          stim: {{use: stimulator, in: protocol, device: vienna, port: {bench.serial_port}, options: {REAL},
                  on_crash: end_run,
                  limits: {{amplitude: 2 V, pulse_width: 1 ms, frequency: 1 kHz, train_length: 1 h}}}}
    """)
    run = start(graph)
    process = run.node_process("stim")

    def frozen_in_a_train():
        keep_armed(run)
        process.suspend()
        return bench.emulator.stimulating or process.resume()

    wait_until(frozen_in_a_train)
    process.kill()
    assert run.wait() == 1  # so no restarted node can have sent the stop
    until(lambda: not bench.emulator.stimulating)
    assert "its device was told to stop" in run.output
