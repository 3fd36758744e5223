import socketserver
import threading
import time

import numpy as np
import pytest

from pulsegate.hardware.devices.am4100.codec import Condition, Item
from pulsegate.hardware.devices.am4100.emulator import Am4100Emulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.pipeline.errors import SettingError
from tests.hardware.devices.rig import driver
from tests.hardware.devices.stepped import made, stepped


def test_nothing_of_its_last_users_settings_is_played_and_its_relay_is_open_while_disarmed():
    with stepped("am4100") as rig:
        assert Condition.RELAY_OPEN in rig.emulator.condition
        rig.play(gap="50 us")
        menu = rig.emulator.menu
        assert [menu[item] for item in (Item.MODE, Item.LEVEL, Item.AMPLITUDE, Item.GAP)] == [1, 0, -1000, 50]
        assert np.diff(rig.times()) == pytest.approx([0.04] * 4)
        rig.withdraw()
        rig.run(0.1)
        assert rig.emulator.condition == Condition.ENABLED | Condition.RELAY_OPEN


def test_a_knob_that_was_turned_between_trains_is_turned_back():
    with stepped("am4100") as rig:
        rig.play("first")
        rig.emulator.turn_knob(Item.AMPLITUDE, 50_000)
        rig.play("second")
        assert [pulse.amplitude for pulse in rig.harness.pulses()] == [0.001] * 10


def test_a_cancelled_train_does_not_stay_loaded():
    with stepped("am4100") as rig:
        rig.give()
        rig.run(0.4)
        assert Condition.LOADED in rig.emulator.condition
        rig.device.cancel("train", "cancelled", rig.now)
        rig.run(0.1)
        assert Condition.LOADED not in rig.emulator.condition


@pytest.mark.parametrize(
    ("condition", "why"), [(Condition.ENABLED | Condition.FREE_RUN, "free run"), (Condition(0), "enable button")]
)
def test_a_panel_that_would_spoil_the_train_is_a_fault(condition, why):
    with stepped("am4100") as rig:
        rig.emulator.condition = condition
        assert rig.play().pulses == 0
        assert why in rig.fault()
        assert not rig.times()


def test_a_wrong_pin_is_named():
    with pytest.raises(DeviceError, match="options.pin"), stepped("am4100", lambda one: setattr(one, "_pin", "1204")):
        pass


def test_it_is_reached_over_tcp():
    emulator = Am4100Emulator()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.sendall(b"welcome\r\n*")
            while data := self.request.recv(100):
                emulator.receive(data, "", time.monotonic())
                for _, answer in emulator.advance(time.monotonic() + 1):
                    self.request.sendall(answer)

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with driver("am4100", f"tcp:127.0.0.1:{server.server_address[1]}", allow_no_timeout=True):
            assert (emulator.menu[Item.LEVEL], emulator.menu[Item.TRAINS]) == (0, 1)


@pytest.mark.parametrize("port", ["tcp:", "tcp:host:port", "tcp:host/path", "ble:4100"])
def test_a_port_that_cannot_be_right_is_refused(port):
    with pytest.raises(SettingError, match="port"):
        made("am4100", port, allow_no_timeout=True)
