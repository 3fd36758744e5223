import pytest

from pulsegate.hardware.devices.madrid.codec import PULSE_ON, Parameters, visne_rest
from pulsegate.hardware.devices.madrid.emulator import MadridEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.emulator import Emulator
from pulsegate.hardware.links import ble_link
from pulsegate.nodes.decision.presets import PRESETS
from pulsegate.nodes.stimulation.stimulator import Stimulator
from tests.hardware.devices.rig import driver, outline, play, stimulus, until
from tests.running import sets

REAL = {"firmware": "visne", "allow_no_timeout": True}
LOOSE = [
    "stim.limits.amplitude=2mA",
    *(f"stim.limits.{n}=1C" for n in ("charge_per_phase", "net_charge", "total_charge")),
]
BURSTS = stimulus(
    **PRESETS["B02"]["train"] | {"amplitude": "5 uA", "burst": {"pulses": 5, "period": "150 ms"}, "pulses": 10}
)


@pytest.fixture
def bench():
    with Bench(MadridEmulator(presses=False, stall=0.0)) as bench:
        yield bench


def given(bench):
    with bench.turn:
        return [pulse.amplitude for pulse in bench.emulator.output.until(bench.now())]


def test_a_train_is_loaded_counts_from_the_boards_first_pulse_and_is_unloaded(bench):
    board = bench.emulator
    with driver("madrid", bench.ble_port, **REAL, band=["1 Hz", "5 kHz"]) as device:
        until(lambda: board.parameters == Parameters(low_cutoff_hz=1, high_cutoff_khz=5))  # not its 0.5 mA
        device.schedule("a", BURSTS, 1.0, 0.0)
        assert play(device, 60.0) == []
        until(lambda: board.parameters.steps)
        with bench.turn:
            board.press(bench.now())
        [started] = until(lambda: device.poll(1.0))
        until(lambda: device.poll(1.0) or (len(given(bench)), device._loaded.bursts_heard) == (10, 2))
        device.schedule("b", BURSTS, 1.1, 1.05)
        assert outline(play(device, 60.0, 1.05)) == [("b", 0, "the train before is still running"), ("a", 10, "")]
        until(lambda: not board.parameters.steps)
    assert given(bench) == pytest.approx([5e-6] * 10)
    assert started.stimulus.frequency == pytest.approx(1 / 0.0205)


def test_with_no_press_nothing_is_reported_as_delivered_and_the_button_is_made_harmless(bench):
    with driver("madrid", bench.ble_port, **REAL) as device:
        device.schedule("a", BURSTS, 1.0, 0.0)
        device.schedule("b", BURSTS, 9.0, 0.0)
        assert outline(play(device, 60.0)) == [("a", 0, "the button was not pressed")]
        until(lambda: bench.emulator.parameters.steps)
        device.cancel("b", "disarmed", 10.0)
        assert outline(device.poll(10.0)) == [("b", 0, "disarmed")]
        until(lambda: not bench.emulator.parameters.steps)
    assert not given(bench)


def test_a_pulse_that_was_not_asked_for_is_answered_with_a_current_of_zero(bench):
    board = bench.emulator
    with driver("madrid", bench.ble_port, **REAL) as device:
        until(lambda: not board.parameters.steps)
        with bench.turn:
            board.parameters = MadridEmulator().parameters  # as after a reset
            board.press(bench.now())
        until(lambda: device.poll(1.0) or not board.parameters.steps)
        assert not board.parameters.steps


def test_visnes_rest_is_counted_in_passes_of_its_sampling_loop():
    passes = 898 * 8_000_000 // (22 * 200_000)  # as the firmware works it out
    assert visne_rest(898, 2877) == pytest.approx(passes * 10 / 2877, abs=0.004) == pytest.approx(5.67, abs=0.01)


@pytest.mark.parametrize(("true_rate", "pulses", "sure"), [(2877, 50, True), (2700, 50, True), (1000, 20, False)])
def test_the_record_says_when_the_board_reported_fewer_bursts_than_were_loaded(true_rate, pulses, sure):
    device = Stimulator(device="madrid", port="virtual", options={"firmware": "visne"}).device
    harness, reports = device.harness(), []
    harness.emulator = MadridEmulator(rate=true_rate)
    device.open(lambda: None)
    device.schedule("a", stimulus(**PRESETS["B02"]["train"] | {"duration": "10 s"}), 0.0, 0.0)
    for step in range(600):
        harness.advance(step / 50)
        reports += device.poll(harness.now)
    device.close()
    ended = reports[-1]
    assert (len(harness.pulses()), ended.pulses, ended.at_most) == (pulses, 50, not sure)
    assert ended.reason == ("" if sure else "the board reported 20 of 50 pulses. Check options.rate")


class HeldButton(Emulator):
    """As VISNE's loop: after each burst, a button that is down begins the count again. A packet takes 50 ms."""

    def __init__(self, held):
        self.held, self.packets, self.coming, self.left, self.free_at, self.rested_at = held, [], [], 0, 1.0, 0.0

    def receive(self, data, channel, now):
        self.packets.append((now + 0.05, Parameters.from_packet(data)))

    def advance(self, now):
        if now >= self.free_at:
            given = [parameters for time, parameters in self.packets if time <= now][-1]
            if now < 1 + self.held:
                self.left, self.rested_at = given.trains + 1, now
            if given.steps and self.left and now >= self.rested_at:
                offsets = [0.0205 * index for index in range(5)]
                self.output.play(now, offsets, 1.0)
                self.coming = [now + offset for offset in offsets]
                self.left, self.free_at, self.rested_at = self.left - 1, now + 0.1025, now + 1
        while self.coming and self.coming[0] <= now:
            del self.coming[0]
            yield "", PULSE_ON


@pytest.mark.parametrize(("duration", "held", "pulses"), [("10 s", 60.0, 55), ("10 s", 0.3, 50), ("1 s", 60.0, 10)])
def test_a_held_button_is_stopped_at_the_planned_dose_and_the_record_says_so(duration, held, pulses):
    device = Stimulator(device="madrid", port="virtual", options={"firmware": "visne"}).device
    harness, reports = device.harness(), []
    harness.emulator = HeldButton(held)
    device.open(lambda: None)
    device.schedule("a", stimulus(**PRESETS["B02"]["train"] | {"duration": duration}), 0.0, 0.0)
    for step in range(2400):
        harness.advance(step / 200)
        reports += device.poll(harness.now)
    device.close()
    assert (len(harness.pulses()), reports[-1].pulses) == (pulses, pulses)
    assert "Press the button briefly" in reports[-1].reason


def test_it_advertises_only_once_and_the_message_says_to_reset_it(bench, monkeypatch):
    with driver("madrid", bench.ble_port, **REAL):
        pass
    monkeypatch.setattr(ble_link.BleLink.__init__, "__defaults__", ((), "", 0.2))
    with pytest.raises(DeviceError, match="advertises only once: reset it"), driver("madrid", bench.ble_port, **REAL):
        pass


def test_its_rescue_unloads_it(bench):
    bench._radio.stay_connected()  # as a crash leaves it, and as it must be, since it never advertises again
    Stimulator(device="madrid", port=bench.ble_port, options=REAL).rescue()
    assert until(lambda: not bench.emulator.parameters.steps)


@pytest.mark.parametrize(
    ("firmware", "preset", "fields"),
    [
        ("strike", "A01", "1,1,30,500,50,0,250,0,2000"),
        ("strike", "A04", "1,1,30,500,50,1,200,200,5000"),
        ("strike", "B01", "1,1,60,500,1000,0,4,0,10"),
        ("visne", "B02", "59,142,0,500,20,0,4,0,10"),
        ("visne", "B03", "59,154,0,500,5,0,4,0,10"),
    ],
)
def test_the_published_protocols_as_packets(firmware, preset, fields):
    device = Stimulator(device="madrid", port="virtual", options={"firmware": firmware}).device
    assert device.plan(stimulus(**PRESETS[preset]["train"])).packet.decode().split(",", 12)[-1] == fields


@pytest.mark.parametrize(
    ("graph", "assignments", "message"),
    [
        ("cardiac-gated", ["stim.device=madrid", "stim.port=virtual", "stim.options.firmware=visne"], "can't gate it"),
        ("device-madrid", ["protocol.train.duration=100s", "stim.limits.train_length=1h", *LOOSE], "100 or more"),
        ("device-madrid", ["protocol.train.burst.pulses=4"], "bursts of five"),
        ("device-madrid", ["protocol.train.polarity=cathodic"], "polarity: anodic"),
        ("device-madrid", ["protocol.train.pulse_width=200us"], "0.5 to 65 ms"),
        ("device-madrid", ["protocol.train.amplitude=1.3mA", *LOOSE], "1.275 mA at most"),
        ("device-madrid", ["stim.options.firmware=strike"], "whole seconds"),
        ("device-madrid", ["stim.options.band=[1Hz, 4kHz]"], "in place of 4 kHz"),
        ("device-madrid", ["stim.port=ble:ESP32"], "allow_no_timeout: true"),
    ],
)
def test_check_refuses_what_it_cant_do(cli, graph, assignments, message):
    result = cli("check", graph, *sets(*assignments))
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
