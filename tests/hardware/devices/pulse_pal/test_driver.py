import numpy as np
import pytest

from pulsegate.hardware.devices.pulse_pal.codec import Op, Parameter
from pulsegate.hardware.devices.pulse_pal.emulator import PulsePalEmulator
from pulsegate.hardware.devices.voltage_output import Gain, Isolator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.pipeline.errors import SettingError
from tests.hardware.devices.rig import until
from tests.hardware.devices.stepped import TRAIN, made, stepped, train

GAIN = {"gain": "1 mA/V"}
UNITY = Isolator(Gain.parse("1 V/V"))


def test_a_value_is_sent_as_the_firmware_reads_it():
    assert Parameter.LEVEL(2, 0x8CCD) == bytes([213, 74, 2, 2, 0xCD, 0x8C])
    assert Parameter.PAUSE(1, 792) == bytes([213, 74, 7, 1, 0x18, 3, 0, 0])
    assert Parameter.LINK_1(4, 0) == bytes([213, 74, 12, 4, 0])


def test_a_train_is_played_cathodic_first_on_its_output_alone_and_ends_in_a_pause():
    with stepped("pulse-pal", output=2, gain="0.5 mA/V") as rig:
        onset = rig.give(gap="100 us", ratio=2.0)
        rig.run(1, lambda: rig.started())
        volts = [rig.emulator.volts(2, onset + time * 1e-6) for time in (100, 250, 500, 750)]
        assert volts == pytest.approx([-2, 0, 1, 0], abs=1e-3)
        assert [rig.emulator.volts(output, onset + 1e-4) for output in (1, 3, 4)] == [0, 0, 0]
        rig.run(1)
        assert np.diff(rig.times()) == pytest.approx([0.04] * 4)
        assert (rig.endings(), rig.emulator.unbalanced) == ([(5, "")], 0)


def test_what_falls_between_its_steps_is_played_and_reported_weaker_and_slower():
    with stepped("pulse-pal", **GAIN) as rig:
        rig.play(pulse_width="240 us", frequency="30 Hz")
        played = rig.started()[0].stimulus
        assert (played.pulse_width, played.frequency) == pytest.approx((200e-6, 20_000 / 667))
        assert np.diff(rig.times()) == pytest.approx([667 * 50e-6] * 4)


def test_an_edge_on_its_trigger_input_starts_nothing():
    with stepped("pulse-pal", **GAIN) as rig:
        rig.emulator.trigger(rig.now)
        assert [rig.emulator.volts(output, rig.now + 1e-4) for output in (1, 2, 3, 4)] == [0] * 4


def test_trains_back_to_back_are_whole_and_leave_no_start_behind():
    with stepped("pulse-pal", **GAIN) as rig:
        for index in range(3):
            rig.give(str(index), after=0.1 + 0.2 * index)
        rig.run(2)
        assert np.diff(rig.times()) == pytest.approx([0.04] * 14, abs=1e-4)


def test_a_train_ends_without_its_host_even_if_loop_mode_was_left_on():
    with stepped("pulse-pal", lambda emulator: emulator.loops.__setitem__(0, True), **GAIN) as rig:
        rig.give()
        rig.run(1, lambda: rig.started())
        rig.harness.advance(rig.now + 10)
        assert len(rig.times()) == 5


def test_a_cancel_within_a_pulse_waits_for_its_second_phase():
    with stepped("pulse-pal", **GAIN) as rig:
        onset = rig.give(frequency="10 Hz", pulse_width="1 ms")
        rig.run(1, lambda: rig.started())
        rig.run(0.05)
        rig.harness.advance(onset + 0.1005)
        rig.device.cancel("train", "cancelled", rig.now)
        rig.run(1)
        assert (len(rig.times()), rig.endings(), rig.emulator.unbalanced) == (2, [(2, "cancelled")], 0)


def test_a_stop_on_the_heels_of_the_start_ends_the_train():
    with stepped("pulse-pal", **GAIN) as rig:
        onset = rig.give(pulses=50)
        rig.run(0.5)
        rig.harness.advance(onset)
        assert rig.device.poll(onset)[0].onset == pytest.approx(onset)
        rig.device.cancel("train", "cancelled", onset)
        rig.run(3)
        assert rig.endings() == [(1, "cancelled")]
        assert len(rig.times()) <= 1


def test_a_device_that_has_failed_is_a_fault_and_is_never_started():
    with stepped("pulse-pal", **GAIN) as rig:
        rig.emulator.failed = True
        rig.give()
        rig.run(2)
        assert "click the joystick" in rig.fault()
        assert not rig.started()


def test_model_1_is_refused():
    with (
        pytest.raises(DeviceError, match="Pulse Pal 1"),
        stepped("pulse-pal", lambda emulator: setattr(emulator, "_version", 5), **GAIN),
    ):
        pass


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"pulse_width": "40 us"}, "50 us or longer"),
        ({"amplitude": "11 mA"}, "10 mA at most"),
        ({"amplitude": "6 mA", "ratio": 0.5}, "10 mA at most"),
        ({"amplitude": "1 V"}, "1 mA/V"),
        ({"frequency": "2300 Hz"}, "between pulses"),
    ],
)
def test_what_it_cannot_play_is_refused(changes, why):
    assert why in made("pulse-pal", **GAIN).objection(train(**changes))


@pytest.mark.parametrize("options", [{}, GAIN | {"plays": TRAIN}, {"gain": "1 mA"}, {"gain": "-1 mA/V"}, {"gain": 1}])
def test_what_the_output_drives_must_be_stated(options):
    with pytest.raises(SettingError, match="1 mA/V"):
        made("pulse-pal", **options)


def test_the_emulator_has_the_firmwares_hazards():
    missed, again, frozen, endless = (PulsePalEmulator(1, UNITY) for _ in range(4))
    missed.receive(Op.START(1) + Op.ABORT(), "", 0.0)
    assert missed.output.until(0.5)[-1].time > 0.4
    again.receive(Op.START(1) * 2, "", 0.0)
    again.receive(Op.ABORT(), "", 0.1)
    assert again.output.until(0.5)[-1].time > 0.4
    frozen.receive(Op.START(1), "", 0.0)
    frozen.receive(bytes([213]), "", 0.0005)
    frozen.receive(Op.ABORT(), "", 0.6)
    assert (frozen.volts(1, 5.0), frozen.failed) == (5.0, True)
    endless.receive(Parameter.WIDTH(1, 0) + Op.START(1), "", 0.0)
    assert endless.volts(1, 0.9) == 5.0


def test_pypulsepal_drives_the_emulator():
    pypulsepal = pytest.importorskip("pypulsepal")
    with Bench(PulsePalEmulator(2, UNITY)) as bench:
        client = pypulsepal.PulsePal()
        client.connect(bench.serial_port, timeout=30)
        assert (client.model, client.firmware_version) == (2, 21)
        config = client.channel_configs[1]
        config.phase1Voltage, config.phase1Duration, config.interPulseInterval = -2.0, 0.001, 0.009
        assert client.sync_all_params()
        assert client.program_one_param(1, "pulseTrainDuration", 0.045)
        client.trigger_selected_channels(channel_2=True)
        until(lambda: len(bench.emulator.output.until(bench.now())) == 5)
        client._arcom.close()
    times, volts = zip(*bench.emulator.output.until(np.inf), strict=True)
    assert (np.diff(times), volts) == (pytest.approx([0.01] * 4, abs=1e-4), pytest.approx([2] * 5, abs=1e-3))
