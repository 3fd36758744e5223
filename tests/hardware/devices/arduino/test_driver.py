from functools import partial

import numpy as np
import pytest

from pulsegate.hardware.board.frames import encode_frame
from pulsegate.hardware.devices.arduino import codec
from pulsegate.hardware.devices.arduino.emulator import BOOT_SECONDS, ArduinoEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.bench import Bench
from pulsegate.hardware.kit.emulator import Emulator
from tests.hardware.devices.arduino.rig import PULSE, Rig, train
from tests.hardware.devices.rig import driver, until
from tests.running import sets


def test_nothing_is_sent_to_the_bootloader_even_if_old_words_wait_in_the_adapter():
    class WithOldWords(ArduinoEmulator):
        def __init__(self, plays):
            super().__init__(plays)
            self._outbox += [codec.Status(7, 0, 0, False, 0, codec.Cause.NONE, 0, 0, codec.Progress())] * 3

    rig = Rig(WithOldWords)
    assert (rig.uno.eaten, rig.board.ready) == (b"", True)


@pytest.mark.parametrize(
    ("sent", "message"),
    [(b"512\r\n", "nothing on the emulator answers"), (encode_frame(b"\x81\x63"), "another version")],
)
def test_another_sketch_is_explained_and_is_sent_nothing(sent, message):
    class Other(Emulator):
        def receive(self, data, channel, now):
            pytest.fail("on a trigger box, any byte may be a pulse")

        def advance(self, now):
            yield "", sent

    with pytest.raises(DeviceError, match=f"{message}.*pulsegate firmware"):
        Rig(lambda plays: Other())


def test_it_is_reached_through_a_real_serial_port_and_left_disarmed():
    uno = ArduinoEmulator()
    uno.reset(-BOOT_SECONDS)
    with Bench(uno) as bench:
        with driver("arduino", bench.serial_port, plays=PULSE) as device:
            assert (device.real, device.rescue) == (True, None)
            until(lambda: device.arm(0.0) or (device.poll(0.0), uno.armed)[1])
        until(lambda: not uno.armed)


@pytest.mark.parametrize("drift", [-0.005, 0.005])
def test_a_long_train_keeps_the_hosts_time_on_a_poor_resonator_and_across_the_clocks_wrap(drift):
    rig = Rig(partial(ArduinoEmulator, drift=drift, first_tick=codec.WRAP - codec.ticks(5)), sync="pulse")
    onset = rig.arm(frequency=20.0, train_length=3.9502).schedule(stimulus := train(80, frequency="20 Hz"), 2.0)
    rig.run(6.1)
    assert (rig.endings, rig.faults) == ({"a": (80, "")}, "")
    assert np.array(rig.pulses) == pytest.approx(onset + stimulus.pulses.onsets, abs=0.002)  # uncorrected, 20 ms


def test_after_a_reset_in_mid_train_no_pulse_goes_uncounted_and_it_can_be_armed_again():
    rig = Rig().arm()
    rig.schedule(train(200))
    rig.run(0.1)
    rig.uno.reset(rig.now)
    rig.run(BOOT_SECONDS + 1.5)
    pulses, reason = rig.endings["a"]
    assert (len(rig.pulses) <= pulses < 200, "unconfirmed" in reason, "does not answer" in rig.faults) == (True,) * 3
    rig.arm().schedule(train())
    rig.run(0.1)
    assert (rig.endings, rig.faults) == ({"a": (5, "")}, "")


@pytest.mark.parametrize("slept", [3.0, 1500.0])
def test_after_the_computer_has_slept_it_is_disarmed_and_then_on_time_again(slept):
    rig = Rig().arm()
    rig.uno._booted -= slept  # its clock has run on, and the host's has not
    rig.run(2.0)
    assert "heard nothing" in rig.faults
    onset = rig.arm().schedule(train(), 0.1)
    rig.run(0.2)
    assert (rig.endings, rig.pulses[0]) == ({"a": (5, "")}, pytest.approx(onset, abs=0.002))


def test_reports_that_were_lost_are_made_up_for():
    rig = Rig().arm()
    rig.schedule(train(3))
    rig.run(0.01)
    with rig.losing():
        rig.run(0.04, polled=False)
    rig.run(0.15)
    assert rig.endings == {"a": (3, "")}


def test_a_stimulator_whose_output_is_off_is_a_fault_and_its_train_says_so():
    rig = Rig(sync="pulse").arm()
    rig.uno.plays = None
    rig.schedule(train())
    rig.run(0.15)
    assert rig.endings == {"a": (5, "the stimulator's sync output confirmed 0 of 5 pulses")}
    assert "output is on" in rig.faults


def test_a_panel_that_gives_more_than_plays_says_is_stopped_at_the_first_extra_pulse():
    rig = Rig(sync="pulse").arm()
    rig.uno.plays = train(2, frequency="500 Hz")
    rig.schedule(train(50))
    rig.run(0.1)
    assert ("not asked for" in rig.faults, len(rig.pulses)) == (True, 2)


@pytest.mark.parametrize(("sync", "fault"), [("none", False), ("pulse", True)])
def test_a_stimulator_that_fires_by_itself_is_a_fault(sync, fault):
    rig = Rig(sync=sync).arm()
    rig.uno.fire(rig.now)
    rig.run(0.02)
    assert ("not asked for" in rig.faults) == fault


@pytest.mark.parametrize("sync", ["pulse", "trigger"])
def test_a_train_that_one_trigger_sets_off_counts_in_full(sync):
    rig = Rig(plays=PULSE | {"pulses": 10}, sync=sync).arm()
    rig.uno.syncs_each_pulse = sync == "pulse"
    rig.schedule(train(10))
    rig.run(0.05)
    rig.device.cancel("a", "disarmed", rig.now)
    rig.run(0.15)
    assert (rig.endings, len(rig.pulses), rig.faults) == ({"a": (10, "")}, 10, "")


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["gate.train.amplitude=0.4mA"], "options.plays"),
        (["gate.train.frequency=1.2kHz", "stim.limits.frequency=2kHz"], "1 kHz at most"),
        (["stim.options.width=10ms"], "run into the next"),
        (["stim.options.width=20us"], "100 us to 10 ms"),
        (["gate.lead=2ms"], "4 ms ahead"),
        (["source.rate=3kHz"], "100 Hz to 2.5 kHz"),
        (["source.channels.Belt.pin=A0"], "same pin"),
        (["source.channels.Belt.pin=A7"], "A5"),
    ],
)
def test_check_refuses_what_it_cant_do(cli, assignments, message):
    result = cli("check", "device-arduino", *sets(*assignments))
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
