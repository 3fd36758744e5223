import ctypes
import math
import struct

import pytest

from pulsegate.hardware.devices.ds8r import codec, wire
from pulsegate.hardware.devices.ds8r.codec import Panel
from pulsegate.hardware.errors import DeviceError
from pulsegate.pipeline.errors import SettingError
from tests.hardware.devices.rig import driver
from tests.hardware.devices.stepped import made, stepped, train

TRIGGER = {"trigger": {"device": "pulse-pal", "port": "virtual"}}


def test_each_train_is_set_and_read_back_before_it_is_triggered_and_its_counters_are_reported():
    with stepped("ds8r", **TRIGGER) as rig:
        assert rig.emulator.panel.enable == codec.OFF
        rig.play("first", amplitude="2.55 mA", pulse_width="215 us", ratio=4.0, gap="50 us")
        assert rig.emulator.panel == Panel(codec.ON, codec.BIPHASIC, codec.NEGATIVE, 25, 210, 25, 50)
        rig.emulator.ohms = 1e6
        rig.play("second", amplitude="4 mA")
        assert [pulse.amplitude for pulse in rig.harness.pulses()] == pytest.approx([2.5e-3] * 5 + [0.4e-3] * 5)
        counts = [(one["pulses"], one["out_of_compliance"], one["too_fast"]) for one in rig.measured()]
        assert counts == [(5, 0, 0), (5, 5, 0)]


def test_a_train_that_comes_before_the_settings_are_in_is_dropped():
    with stepped("ds8r", setting_time="0 s", **TRIGGER) as rig:
        rig.give("early", after=0.02)
        rig.run(0.8)
        rig.give("next", after=0.02)
        rig.run(0.8)
        assert rig.endings() == [(0, "the DS8R was not yet set for it"), (5, "")]


def test_a_new_amplitude_waits_for_the_train_that_is_running():
    with stepped("ds8r", **TRIGGER) as rig:
        rig.give("first", pulses=25)
        rig.give("second", after=2.2, amplitude="3 mA")
        rig.run(3)
        assert [pulse.amplitude for pulse in rig.harness.pulses()] == pytest.approx([1e-3] * 25 + [3e-3] * 5)


@pytest.mark.parametrize("off", [2, 0])
def test_disarming_disables_it_whichever_value_does_that(off):
    with stepped("ds8r", lambda emulator: setattr(emulator, "_off", off), **TRIGGER) as rig:
        rig.play()
        rig.close()
        assert (rig.emulator.panel.enable, rig.faults()) == (codec.OFF, [])


@pytest.mark.parametrize(
    ("mishap", "why"),
    [
        (lambda one, now: setattr(one, "panel", one.panel._replace(demand=900)), "changed by hand"),
        (lambda one, now: setattr(one, "flags", 1), "too much energy"),
    ],
)
def test_a_mishap_in_mid_train_stops_the_triggers_and_disables_it(mishap, why):
    with stepped("ds8r", **TRIGGER) as rig:
        rig.give(pulses=100)
        rig.run(1)
        mishap(rig.emulator, at := rig.now)
        rig.run(1)
        assert why in rig.fault()
        assert rig.times()[-1] < at + 0.2
        assert rig.emulator.panel.enable == codec.OFF


def test_a_pulse_that_something_else_triggered_is_a_fault():
    with stepped("ds8r", **TRIGGER) as rig:
        rig.play()
        rig.emulator.fire(rig.now)
        rig.run(1)
        assert "1 pulses for 0 triggers" in rig.fault()


def test_only_a_real_one_asks_for_its_panel_to_be_confirmed():
    real = made("ds8r", "ds8r", trigger={"device": "trigger", "port": "COM9"})
    assert "2.3 mA, 170 us, biphasic, with the output disabled" in real.to_confirm
    assert made("ds8r", **TRIGGER).to_confirm is None
    assert real.link == "COM9"
    with pytest.raises(SettingError, match="both be real"):
        made("ds8r", "ds8r", **TRIGGER)
    with pytest.raises(SettingError, match="allow_no_timeout"):
        made("ds8r", "ds8r", trigger={"device": "ni", "port": "Dev1/ctr0"})


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"pulse_width": "40 us"}, "50 us to 2 ms"),
        ({"ratio": 0.5}, "ratio"),
        ({"frequency": "100 Hz"}, "50 Hz at most"),
    ],
)
def test_what_it_or_its_trigger_cannot_play_is_refused(changes, why):
    assert why in made("ds8r", trigger={"device": "trigger", "port": "virtual"}).objection(train(**changes))


def test_with_nothing_connected_the_emulated_arduino_triggers_the_emulated_ds8r():
    with driver("ds8r", "virtual", trigger={"device": "arduino", "port": "virtual"}) as device:
        assert device.connection.bench.emulator.edges(-math.inf, math.inf) == []
        trigger = device.trigger._board.connection.bench
        with trigger.turn:
            trigger.emulator.output.play(trigger.now(), [0.0], 1.0)
        assert len(device.connection.bench.emulator.edges(-math.inf, math.inf)) == 1


class Library:
    """D128API.dll's three functions, called through C as the real ones are, with the header's layout written out."""

    def __init__(self, *serials, extra=b""):
        self.state = struct.pack("<i", len(serials))
        for serial in serials:
            self.state += struct.pack("<12i", serial, 1, 0, 1 | 1 << 13, 500, 1000, 100, 1, 7, 2, 1, 0) + extra
        number, pointer, void = ctypes.c_int, ctypes.POINTER(ctypes.c_int), ctypes.c_void_p
        plain = ctypes.CFUNCTYPE(number, pointer, pointer, void, void)
        self.DGD128_Initialise = self.DGD128_Close = plain(lambda *arguments: 0)
        self.DGD128_Update = ctypes.CFUNCTYPE(number, number, pointer, void, number, void, pointer, void, void)(
            self.update
        )

    def update(self, reference, error, new, new_size, current, size, *callback):
        if new:
            self.state = ctypes.string_at(new, new_size)
        if current:
            ctypes.memmove(current, self.state, min(size[0], len(self.state)))
        size[0] = len(self.state)
        return 0


def test_the_library_is_given_the_headers_layout_and_never_a_trigger(monkeypatch):
    library = Library(11, 348)
    monkeypatch.setattr(wire, "load_library", lambda: library)
    session = wire.Ds8rWire().connect("ds8r:348")
    state = codec.State.unpacked(session.exchange(Panel(1, 2, 2, 25, 210, 50, 10).packed()))
    assert (state.serial, state.counters) == (348, (7, 2, 1))
    fields = struct.unpack("<25i", library.state)
    assert (fields[4:7], fields[16:21]) == ((1, 500, 1000), (0b001_010_010_01, 25, 210, 50, 10))


@pytest.mark.parametrize(
    ("library", "why"),
    [(Library(), "no DS8R"), (Library(11, 348), "ds8r:11, ds8r:348"), (Library(11, extra=bytes(4)), "layout")],
)
def test_a_library_that_leaves_doubt_is_refused(library, why, monkeypatch):
    monkeypatch.setattr(wire, "load_library", lambda: library)
    with pytest.raises(DeviceError, match=why):
        wire.Ds8rWire().connect("ds8r")
