import http.server
import threading
import time

import pytest

from pulsegate.hardware.devices.tvns.emulator import TvnsEmulator
from pulsegate.hardware.errors import DeviceError
from pulsegate.pipeline.errors import SettingError
from tests.hardware.devices.rig import driver, until
from tests.hardware.devices.stepped import made, stepped, train
from tests.running import sets

SECOND = {"pulses": 25}


def test_its_count_is_an_upper_bound_and_its_buttons_cannot_raise_the_current():
    with stepped("tvns") as rig:
        ended = rig.play(amplitude="1.26 mA", **SECOND)
        assert (len(rig.times()), ended.at_most, ended.reason) == (25, True, "")
        assert 25 <= ended.pulses <= 29
        assert rig.emulator.intensity == rig.emulator.settings["maxIntensity"] == 1200
        assert rig.started()[0].stimulus.amplitude == pytest.approx(1.2e-3)


def test_a_treatment_begins_only_with_a_train_and_ends_on_disarming():
    with stepped("tvns") as rig:
        assert not rig.emulator.treating
        rig.play("first", **SECOND)
        rig.play("second", amplitude="2 mA", **SECOND)
        assert [pulse.amplitude for pulse in rig.harness.pulses()] == [0.001] * 25 + [0.002] * 25
        rig.withdraw()
        rig.run(0.5)
        assert not rig.emulator.treating


def test_a_stop_that_fails_with_status_200_is_a_fault_and_is_repeated():
    with stepped("tvns") as rig:
        rig.give(**SECOND)
        rig.run(1.2)
        rig.emulator.in_range = False
        rig.run(2)
        assert "switch it off by hand" in rig.fault()
        rig.emulator.in_range = True
        rig.run(2)
        assert not rig.emulator.stimulating
        assert rig.ended().at_most
        assert rig.ended().pulses >= len(rig.times()) > 50


@pytest.mark.parametrize(
    ("changes", "why"),
    [({}, "0.5 s or longer"), ({"amplitude": "50 uA"} | SECOND, "0.1 to 5 mA"), ({"gap": "10 us"} | SECOND, "fixed")],
)
def test_what_it_cannot_play_is_refused(changes, why):
    assert why in made("tvns").objection(train(**changes))


def test_check_refuses_cardiac_gating(cli):
    result = cli("check", "cardiac-gated", *sets("stim.device=tvns", "stim.port=virtual"))
    assert result.returncode == 2
    assert "Bluetooth can shift" in " ".join(result.stderr.split())


@pytest.mark.parametrize("port", ["", "COM3", "https://host/", "http://", "http://host:x/"])
def test_a_port_that_cannot_be_right_is_refused(port):
    with pytest.raises(SettingError, match="Manager's address"):
        made("tvns", port, allow_no_timeout=True)


def test_commands_are_posted_as_plain_text_and_a_manager_that_has_gone_is_named():
    emulator, posted = TvnsEmulator(), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"])).decode()
            posted.append((self.path, body))
            status, text = emulator.obey(body, time.monotonic()).split(" ", 1)
            self.send_response(int(status))
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        port = f"http://127.0.0.1:{server.server_address[1]}/tvnsmanager/"
        with driver("tvns", port, allow_no_timeout=True) as device:
            device.tolerance = 60
            device.schedule("train", train(pulses=2500), time.monotonic() + 0.2, time.monotonic())
            until(lambda: device.poll(time.monotonic()) is None or emulator.stimulating)
            device.cancel("train", "stopped", time.monotonic())
        server.shutdown()
    assert not (emulator.stimulating or emulator.treating)
    assert ("/tvnsmanager/", "intensity 1000") in posted
    with pytest.raises(DeviceError, match="no tVNS Manager answers"), driver("tvns", port, allow_no_timeout=True):
        pass
