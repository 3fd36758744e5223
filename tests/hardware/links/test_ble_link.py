"""Through bleak's own client, onto Bumble's virtual link."""

import queue
import sys
from contextlib import closing

import pytest
from bleak.exc import BleakError, BleakGATTProtocolError

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links import ble_link
from pulsegate.hardware.links.ble_link import BleLink, scan
from pulsegate.hardware.links.virtual_ble import VirtualAir
from tests.running import wait_until

SERVICE, DATA, CONTROL = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3))
HEART_RATE = "00002a37-0000-1000-8000-00805f9b34fb"


@pytest.fixture
def air(monkeypatch):
    monkeypatch.setattr(ble_link, "_STALE_WRITE_SECONDS", 60)  # a busy machine must not change the outcome
    with VirtualAir() as air:
        yield air


@pytest.fixture
def written():
    return queue.SimpleQueue()


@pytest.fixture
def strap(air, written):
    services = {SERVICE: [DATA, CONTROL], "180d": ["2a37"]}
    return air.add("Strap 12AB", services, lambda *write: written.put(write), indicated=[CONTROL])


def test_any_characteristics_can_be_heard_and_written(strap, ear, written):
    with closing(BleLink("strap", notify=[DATA, CONTROL, "2A37"], write=CONTROL)) as link:
        link.open(ear)
        for uuid, heard_as in ((DATA, DATA), (CONTROL, CONTROL), ("2a37", HEART_RATE)):
            strap.notify(uuid, b"\1\2")
            assert ear.next() == (heard_as, b"\1\2")
        link.write(bytes(300))
        link.write(b"whole", DATA, whole=True)
        link.write(b"stop")  # still goes out, although the link is closed at once
    writes = [written.get(timeout=60) for _ in range(4)]
    assert writes == [(CONTROL, bytes(244)), (CONTROL, bytes(56)), (DATA, b"whole"), (CONTROL, b"stop")]


def test_it_comes_back_to_the_same_device_and_not_to_a_namesake(air, strap, ear, written):
    with closing(BleLink("Strap", notify=[DATA], write=CONTROL)) as link:
        link.open(ear)
        strap.leave()
        assert ear.next() == "down"
        link.write(b"start")
        air.add("Strap 34CD", {SERVICE: [DATA, CONTROL]})
        strap.come_back()
        assert ear.next() == "up"
        link.write(b"later")
        assert written.get(timeout=60) == (CONTROL, b"later")


def test_no_match_several_matches_and_the_wrong_kind_are_explained(air, strap, ear, monkeypatch):
    monkeypatch.setattr(ble_link, "_RIVAL_SECONDS", 1.5)
    other = air.add("Strap 34CD", {SERVICE: [DATA]})
    assert wait_until(lambda: {seen.name for seen in scan(0.1)} == {"Strap 12AB", "Strap 34CD"})
    with pytest.raises(DeviceError, match="no Bluetooth device called 'Polar'"):
        BleLink("Polar", patience=0.05).open(ear)
    with pytest.raises(DeviceError, match=f"several.*{strap.address}.*{other.address}"):
        BleLink("Strap").open(ear)
    with pytest.raises(DeviceError, match="another kind of device"):
        BleLink(other.address).open(ear)


def test_it_pairs_on_demand_and_has_the_sender_start_afresh(air, ear, written):
    air.add("Strap", {SERVICE: [DATA, CONTROL]}, lambda *write: written.put(write), secured=[CONTROL])
    with closing(BleLink("Strap", notify=[DATA], write=CONTROL)) as link:
        link.open(ear)
        link.write(b"too late by then", whole=True)
        assert ear.next() == "up"
        link.write(b"start", whole=True)
        assert written.get(timeout=60) == (CONTROL, b"start")


def test_a_refused_command_is_not_called_out_of_range(strap, ear, monkeypatch):
    async def refuse(*arguments):
        raise BleakGATTProtocolError(3)

    reasons = queue.SimpleQueue()
    ear.on_down = reasons.put
    monkeypatch.setattr(ble_link.RADIO.client, "write_gatt_char", refuse)
    with closing(BleLink(strap.address, notify=[DATA], write=CONTROL)) as link:
        link.open(ear)
        link.write(b"start")
        assert "Write Not Permitted" in reasons.get(timeout=60)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps the connection")
def test_a_device_that_a_crash_left_connected_is_taken_over_but_one_in_use_is_not(air, strap, ear, written):
    strap.stay_connected()
    assert [(seen.name, seen.connected) for seen in scan(0.1)] == [("Strap 12AB", True)]
    held = dict(air.left_open)
    with closing(BleLink("Strap", notify=[DATA], write=CONTROL)) as link:
        link.open(ear)
        air.left_open |= held  # the system lists it still
        with pytest.raises(DeviceError, match="in use by another run"):
            BleLink(strap.address, notify=[DATA]).open(ear)
        link.write(b"stop")
        assert written.get(timeout=60) == (CONTROL, b"stop")


@pytest.mark.parametrize("error", [BleakError("No Bluetooth adapters found."), FileNotFoundError(2, "no system bus")])
def test_no_adapter_says_what_to_do(air, ear, monkeypatch, error):
    async def start(scanner):
        raise error

    monkeypatch.setattr(ble_link.RADIO.scanner, "start", start)
    for attempt in (lambda: scan(1), lambda: BleLink("Strap").open(ear)):
        with pytest.raises(DeviceError, match="Plug in an adapter"):
            attempt()
