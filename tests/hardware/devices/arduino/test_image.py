"""What only the real image can show, under simavr: its bootloaders, its edges, its converter, and the IDE's build."""

import shutil
import subprocess
from functools import partial

import numpy as np
import pytest

from benchmarks import arduino
from benchmarks.arduino_simavr import HZ, SimulatedUno
from pulsegate.hardware.board.frames import Deframer
from pulsegate.hardware.devices.arduino import build, codec
from pulsegate.hardware.devices.arduino.codec import Block, Cause, Edges, Sampling
from pulsegate.hardware.kit.connection import Inbox
from tests.hardware.devices.arduino.rig import Rig, needs_simavr, train

pytestmark = [needs_simavr, pytest.mark.slow]


def overhear(rig, kind, seconds, meanwhile=lambda: None):
    inbox = Inbox(lambda: None, lambda data: True)
    rig.board.connection.listen(inbox)
    meanwhile()
    rig.run(seconds)
    bodies = Deframer().feed(b"".join(data.data for data in inbox.take()))
    return [message for message in map(codec.decode_message, bodies) if isinstance(message, kind)]


@pytest.mark.parametrize("bootloader", ["optiboot/optiboot_atmega328.hex", "atmega/ATmegaBOOT_168_atmega328.hex"])
def test_the_trigger_is_quiet_through_reset_and_bootloader(bootloader):
    rig = Rig(partial(SimulatedUno, bootloader=bootloader))
    assert (1 in rig.uno.lamp, rig.now > 2, rig.uno.edges) == (True, True, [])  # the bootloader did run
    rig.arm().schedule(train(200))
    rig.run(0.045)
    rig.uno.call("reset")
    rig.run(2.0)
    assert (len(rig.pulses), rig.uno.edges[-1][1]) == (3, 0)
    assert (rig.board.restarts, rig.board.status.armed) == (1, False)


def test_edges_fall_on_their_ticks_while_two_channels_sample():
    found = arduino.measure(1.5, 0.0, 0.0, 0.004096, 0.0003)  # counted in the simulator's cycles, so not a speed
    assert len(found["edges"]) > 100
    assert np.abs(found["edges"]).max() < 20e-6
    assert found["deaf"] < 80e-6  # or a real serial port would lose bytes


def test_samples_and_edges_are_stamped_on_the_clock_of_the_triggers():
    rig = Rig(SimulatedUno).arm()
    zero = rig.uno.timer_started / HZ
    for sampling in (Sampling(0b101, 5, 2000), Sampling(0b10, 24, 400), Sampling(0b111111, 4, 2400)):
        rig.board.sample(sampling)
        rig.run(0.02)
        given = len(rig.uno.edges)
        heard = overhear(rig, Block | Edges, 0.2, lambda: rig.schedule(train(100, frequency="1 kHz")))
        blocks = [message for message in heard if isinstance(message, Block)]
        assert set(np.diff([block.time for block in blocks])) == {sampling.scans * sampling.period}
        volts = np.concatenate([block.codes for block in blocks]) * codec.VOLTS_A_STEP
        times = zero + (blocks[0].time + sampling.period * np.arange(len(volts))) / codec.TICKS_A_SECOND
        for column, pin in enumerate(pin for pin in range(6) if sampling.inputs >> pin & 1):
            radians = 2 * np.pi * 10 * (pin + 1)
            expected = 2.5 + 2 * np.sin(radians * (times + column * 115e-6))
            assert volts[:, column] == pytest.approx(expected, abs=0.01 + 2 * radians * 80e-6)
        stamps = [zero + time / codec.TICKS_A_SECOND for one in heard if isinstance(one, Edges) for time in one.times]
        assert stamps == pytest.approx([cycle / HZ + 50e-6 for cycle, _ in rig.uno.edges[given::2]], abs=2e-6)
        assert len(stamps) == 100


def test_a_lab_can_lower_the_ceilings(tmp_path):
    sketch = shutil.copytree(build.SKETCH, tmp_path / "sketch")
    (sketch / "ceilings.h").write_text((sketch / "ceilings.h").read_text().replace("HZ 1000", "HZ 50"))
    rig = Rig(partial(SimulatedUno, image=build.image(".hex", sketch).decode())).arm(frequency=200.0)
    rig.schedule(train())
    rig.run(0.04)
    assert rig.endings == {"a": (0, Cause.TOO_FAST.text)}


@pytest.mark.skipif(not shutil.which("arduino-builder"), reason="apt install arduino-builder")
@pytest.mark.parametrize("board", ["uno", "nano:cpu=atmega328old"])
def test_the_ides_own_builder_makes_a_working_image_of_the_sketch(cli, tmp_path, board):
    assert cli("firmware", "--board", "arduino", "sketches").returncode == 0
    (built := tmp_path / "built").mkdir()
    places = "-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"
    # Debian's core needs this constant, which its compiler lacks.
    flags = "-fqbn", f"arduino:avr:{board}", "-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9", "-build-path", built
    sketch = tmp_path / "sketches/pulsegate_arduino/pulsegate_arduino.ino"
    subprocess.run(["arduino-builder", *places, *flags, sketch], check=True)
    rig = Rig(partial(SimulatedUno, image=(built / "pulsegate_arduino.ino.hex").read_text()), sync="pulse").arm()
    rig.schedule(train())
    rig.run(0.12)
    assert (rig.endings, len(rig.pulses), rig.faults) == ({"a": (5, "")}, 5, "")
