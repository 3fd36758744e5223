import pytest

from pulsegate.hardware.devices.ucla.codec import Command
from pulsegate.hardware.devices.ucla.emulator import UclaEmulator
from pulsegate.hardware.kit.bench import Bench
from pulsegate.nodes.decision.presets import PRESETS
from pulsegate.nodes.stimulation.stimulator import Stimulator
from tests.hardware.devices.rig import driver, keep_armed, outline, play, stimulus, until
from tests.running import sets, wait_until

REAL = {"dac_step": "1 uV", "allow_no_timeout": True}
SPARC = PRESETS["SPARC"]["train"] | {"duration": "2 s"}


@pytest.fixture
def bench():
    with Bench(UclaEmulator()) as bench:
        yield bench


def test_every_parameter_is_staged_and_applied_before_the_start(bench):
    with driver("ucla", bench.serial_port, **REAL) as device:
        device.schedule("a", stimulus(**SPARC), 1.0, 0.0)
        times = []
        while (due := device.next_poll()) < 1.0:
            times.append(due)
            assert device.poll(due) == []
        assert min(later - earlier for earlier, later in zip(times, [*times[1:], 1.0], strict=True)) > 0.059
        assert outline(play(device, 1.0, 1.0)) == [("a", "started", 1.0)]
        until(lambda: bench.emulator.stimulating)
        assert 2.672 < device.next_poll() < 2.965  # after the last burst, and well before another
        assert outline(play(device, 5.0, 1.0)) == [("a", 80, "")]
        until(lambda: not bench.emulator.stimulating)
    [applied] = bench.emulator.trains
    assert {command.name: value for command, value in applied.items() if value} == {
        **{"PERIOD": 500_000, "BURST_PERIOD": 9000, "BURST_COUNT": 20, "PULSE_WIDTH": 300, "GAP": 10},
        **{"DAC": 500_000, "RATIO": 10, "APPLY": 1},
    }
    assert applied[Command.RANDOM_WIDTH] == applied[Command.RANDOM_PERIOD] == 0


def test_two_trains_commands_never_mix_and_a_cut_burst_counts_whole(bench):
    with driver("ucla", bench.serial_port, **REAL) as device:
        device.schedule("weak", stimulus(**SPARC | {"amplitude": "0.1 mA"}), 1.2, 0.0)
        play(device, 0.5)
        device.schedule("strong", stimulus(**SPARC), 1.1, 0.5)
        reports = play(device, 1.2, 0.5)
        device.cancel("weak", "disarmed", 1.25)
        reports += play(device, 9.0, 1.25)
        until(lambda: bench.emulator.trains and not bench.emulator.stimulating)
    assert [report[:2] for report in outline(reports)] == [("weak", "started"), ("weak", 20), ("strong", 0)]
    assert [train[Command.DAC] for train in bench.emulator.trains] == [50_000]


def test_a_fast_train_is_stopped_early_rather_than_late_and_reported_so():
    device = Stimulator(device="ucla", port="virtual").device
    plan = device.plan(stimulus(amplitude="2 mA", pulse_width="100 us", frequency="100 Hz", pulses=50))
    assert (len(plan.played.pulses.onsets), plan.ends, plan.played.amplitude) == pytest.approx((47, 0.465, 1.999998e-3))


def test_its_rescue_stops_it(bench):
    bench.emulator.receive(Command.STIMULATE(1), "", 0.0)
    Stimulator(device="ucla", port=bench.serial_port, options=REAL).rescue()
    assert until(lambda: not bench.emulator.stimulating)


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (
            ["protocol.train.amplitude=2.5mA", "stim.limits.amplitude=3mA", "stim.limits.charge_per_phase=1uC"],
            "2 mA at most",
        ),
        (["protocol.train.pulse_width=50us"], "100 us or wider"),
        (["protocol.train.polarity=anodic"], "cathodic first"),
        (["protocol.train.gap=100us"], "gap in us is 99 at most"),
        (["protocol.train.burst.period=1s"], "period in us is 999999 at most"),
        (["protocol.train.pulses=30"], "within a burst"),
        (["protocol.train.random.period=[300ms, 900ms]"], "random"),
        (["protocol.lead=5ms"], "800 ms ahead"),
        (["protocol.rest=100ms"], "Rest at least"),
        (["stim.port=COM3"], "options.dac_step"),
        (["stim.port=COM3", "stim.options.dac_step=1uV"], "allow_no_timeout: true"),
    ],
)
def test_check_refuses_what_it_cant_do(cli, assignments, message):
    result = cli("check", "device-ucla", *sets(*assignments))
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr


def test_live_the_source_shares_its_link_and_records_its_artifacts(start):
    quick = "protocol.baseline=0s", "protocol.train.duration=1s", "protocol.rest=1s", "protocol.count=100"
    run = start("device-ucla", "--no-viewer", *sets(*quick))
    wait_until(lambda: keep_armed(run)["stimuli"] >= 2)
    assert run.node_process("source") == run.node_process("stim")
    assert run.stop() == 0, run.output
    assert run.streams()["source"]["time_series"].max() > 9000
