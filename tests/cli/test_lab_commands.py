"""`streams` and `doctor`, on the loopback."""

import json
import os
import secrets
import socket
from types import SimpleNamespace

import pylsl
import pytest
from ruamel.yaml import YAML
from serial.tools import list_ports

from pulsegate.cli import stream_list
from pulsegate.cli.doctor import lsl as doctor_lsl
from pulsegate.cli.doctor import machine as doctor_machine
from pulsegate.hardware.links.ble_link import RADIO
from pulsegate.hardware.links.virtual_ble import VirtualAir
from pulsegate.pipeline.lsl import survey
from tests.running import pulsegate, wait_until

PORTS = range(16572, 16700)


def sighting(**changes):
    usual = {"name": "a", "type": "ECG", "source_id": "1", "hostname": "rig", "channels": 1, "rate": 100.0}
    rest = {"format": "float32", "labels": (), "reachable": True, "clock_offset": None}
    return survey.Sighting(**usual | rest | changes)


def test_streams_lists_what_is_there_and_subscribes_to_nothing(cli):
    name = f'[bold] it\'s "odd" {secrets.token_hex(4)}'
    info = pylsl.StreamInfo(name, "EEG", 2, 250, "int16", "amp")
    info.set_channel_labels(["Cz", "EKG"])
    outlet = pylsl.StreamOutlet(info)
    [found] = wait_until(
        lambda: [s for s in json.loads(cli("streams", "--json").stdout)["streams"] if s["name"] == name]
    )
    assert (found["rate"], found["format"], found["labels"], found["reachable"]) == (250, "int16", ["Cz", "EKG"], True)
    assert not outlet.have_consumers()


def test_a_streams_text_stays_text_and_its_graph_line_picks_it(cli, monkeypatch):
    name = '[red]"x": \x1b[2J\x9b'
    found = [sighting(name=name, rate=0.0), sighting(name=name, source_id="2", reachable=False)]
    monkeypatch.setattr(survey, "survey", lambda wait: found)
    printed = cli("streams").stdout
    assert all(line.isprintable() for line in printed.splitlines())
    assert "[red]" in printed.splitlines()[1] and "rig (no answer)" in printed
    line = YAML(typ="safe").load(printed.partition("graph:  ")[2])
    assert line == {"source": {"use": "lsl", "name": name, "source_id": "1", "rate": "250 Hz"}}
    found.clear()
    assert "No LSL stream on this machine. Add --network lab" in cli("streams").stdout


def test_only_a_flag_lets_a_search_off_the_loopback():
    machine, peer, lab = (
        stream_list.Search.from_flags(*flags, "1s").config
        for flags in (("machine", []), ("machine", ["rig"]), ("lab", []))
    )
    assert "Interfaces = {127.0.0.1}" in machine and "KnownPeers = {127.0.0.1}" in machine
    assert "Interfaces = {127.0.0.1}" in peer and "KnownPeers = {127.0.0.1, rig}" in peer
    assert "ResolveScope" not in lab


@pytest.mark.parametrize("command", ["streams", "doctor"])
@pytest.mark.parametrize("flags", [("--wait", "3"), ("--wait", "0s"), ("--peer", "a}\n[multicast]")])
def test_a_mistake_gets_one_message(cli, command, flags):
    result = cli(command, *flags)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert result.stderr.startswith(f"error: {flags[0]}:")


def test_doctor_checks_everything_and_passes_with_no_display_and_no_radio(cli, monkeypatch):
    def no_adapter(*arguments, **options):
        raise FileNotFoundError(2, "No such file or directory")

    monkeypatch.setattr(RADIO, "scanner", no_adapter)
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("clock", "Test", 1, 0, "int8", secrets.token_hex(4)))
    result = cli("doctor", "--wait", "2s")
    verdicts = {subject: verdict for verdict, subject, *_ in map(str.split, result.stdout.splitlines())}
    assert result.returncode == 0, result.stdout
    assert list(verdicts) == ["liblsl", "ports", "discovery", "clocks", "timers", "power", "Qt", "serial", "Bluetooth"]
    assert [verdicts[subject] for subject in ("liblsl", "discovery", "Qt", "Bluetooth")] == ["ok", "ok", "warn", "warn"]
    assert f"{outlet.get_info().hostname()} is " in result.stdout
    assert "Plug in an adapter" in result.stdout


def test_doctor_fails_in_one_line_if_liblsl_is_broken(tmp_path, monkeypatch):
    (broken := tmp_path / "liblsl.so").write_text("no library")
    monkeypatch.setenv("PYLSL_LIB", str(broken))
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    result = pulsegate("doctor")
    assert (result.returncode, result.stderr) == (1, "")
    assert result.stdout.startswith("fail  liblsl") and "can open a window (offscreen)" in result.stdout


def test_ports_peers_and_clocks(monkeypatch):
    verdicts = [doctor_lsl.judge_ports(PORTS, PORTS[taken:]).verdict for taken in (0, 30, 120)]
    assert verdicts == ["ok", "warn", "fail"]
    with socket.socket() as peer:
        peer.bind(("127.0.0.1", 0))
        ports = range(peer.getsockname()[1], peer.getsockname()[1] + 1)
        assert "answers, but has no stream" in doctor_lsl.check_peer("127.0.0.1", ports).text
        peer.listen()
        assert doctor_lsl.check_peer("127.0.0.1", ports).verdict == "ok"
    found = [sighting(clock_offset=-2000.0), sighting(hostname="walled", reachable=False)]
    ahead, walled = doctor_lsl.judge_clocks(found, PORTS)
    assert "rig is +2000.0000 s" in ahead.text and "Open TCP and UDP 16572-16699" in walled.text

    def unknown(name):
        raise socket.gaierror

    monkeypatch.setattr(socket, "gethostbyname", unknown)
    assert doctor_lsl.check_peer("rig", PORTS)[::2] == (
        "fail",
        "the name 'rig' is unknown here. Check it, or give the machine's IP address",
    )


def test_serial_rights_and_a_working_radio(tmp_path, monkeypatch):
    (port := tmp_path / "ttyACM0").touch()
    monkeypatch.setattr(
        list_ports, "comports", lambda: [SimpleNamespace(device=str(port), description="Uno", hwid="USB")]
    )
    assert [finding.verdict for finding in doctor_machine.check_serial()] == ["ok"]
    with VirtualAir():
        assert [finding.verdict for finding in doctor_machine.check_bluetooth()] == ["ok"]
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    [finding] = doctor_machine.check_serial()
    assert finding.verdict == "warn" and "usermod -aG" in finding.text
