import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from unittest.mock import Mock

import pytest
import serial
from serial.tools import list_ports

from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.pty import Pty
from pulsegate.hardware.links.serial_link import SerialLink
from pulsegate.hardware.links.shared import Shared
from pulsegate.hardware.links.usb import same_port

EVERY_BYTE = bytes(range(256))


@pytest.fixture
def pty():
    with Pty() as pty:
        yield pty


@pytest.fixture
def link(pty, ear):
    with closing(SerialLink(pty.path, 115200)) as link:
        link.open(ear)
        yield link


def test_every_byte_passes_unchanged_both_ways(pty, link, ear):
    pty.write(EVERY_BYTE)
    assert ear.read(256) == EVERY_BYTE
    link.write(EVERY_BYTE)
    assert pty.read(60) == EVERY_BYTE


def test_it_comes_back_after_unplugging_and_sends_nothing_from_meanwhile(pty, link, ear):
    pty.unplug()
    assert ear.next() == "down"
    link.write(b"start")
    with pytest.raises(DeviceError, match="not connected"):
        link.set_lines(dtr=True)
    pty.plug()
    assert ear.next() == "up"
    link.write(b"later")
    assert pty.read(60) == b"later"


def test_a_device_that_takes_nothing_does_not_block_the_writer(pty, link):
    link.write(bytes(1_000_000))
    assert 0 < len(pty.read(60)) < 1_000_000
    with pytest.raises(DeviceError, match="takes no data"):
        link.confirm()


def test_a_command_that_was_cut_off_is_finished_before_the_next(pty, link, monkeypatch):
    write, room = os.write, [1]

    def tight(fd, data):
        if not room:
            raise BlockingIOError
        return write(fd, data[: room.pop()])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", tight)
        link.write(b"s12")
        link.write(b"dropped")
    link.write(b"f00")
    heard = pty.read(60)
    while len(heard) < 6:
        heard += pty.read(60)
    assert heard == b"s12f00"


def test_bytes_that_the_system_cannot_pass_on_are_a_failure_and_are_taken_back(link, monkeypatch):
    monkeypatch.setattr(serial.Serial, "out_waiting", 3)
    monkeypatch.setattr(serial.Serial, "reset_output_buffer", taken_back := Mock())
    link.write(b"s12")
    with pytest.raises(DeviceError, match="takes no data"):
        link.confirm()
    taken_back.assert_called_once()


def test_a_usb_identity_finds_its_port_wherever_it_is_and_never_guesses(pty, ear, monkeypatch):
    def adapter(device, number):
        return Mock(device=device, vid=0x403, pid=0x6001, serial_number=number)

    monkeypatch.setattr(list_ports, "comports", lambda: [adapter("/dev/other", "A12"), adapter(pty.path, "A1")])
    with closing(SerialLink("usb:0403:6001:a1", 9600)) as link:
        link.open(ear)
        link.write(b"x")
        assert pty.read(60) == b"x"
    assert same_port("usb:0403:6001:A1", pty.path)
    assert not same_port("usb:0403:6001:A1", "usb:0403:6001:A12")
    for name, words in (
        ("usb:0403:6001", "fits several ports"),
        ("usb:0403:6001:A", "not plugged in. These are: usb:0403:6001:A1, usb:0403:6001:A12"),
        ("usb:ftdi", "no USB identity"),
    ):
        with pytest.raises(DeviceError, match=words):
            SerialLink(name, 9600).open(ear)


def test_the_modem_lines_start_low_and_can_be_set(pty, ear, monkeypatch):
    states = []
    for line in ("dtr", "rts"):
        record = lambda port, line=line: states.append((line, getattr(port, line)))  # noqa: E731
        monkeypatch.setattr(serial.Serial, f"_update_{line}_state", record)
    with closing(SerialLink(pty.path, 9600)) as link:
        link.open(ear)
        link.set_lines(rts=True)
    assert states == [("dtr", False), ("rts", False), ("rts", True)]


def test_a_port_without_modem_lines_says_so(link):
    with pytest.raises(DeviceError, match="can't set DTR"):
        link.set_lines(dtr=True)


def test_each_failure_to_open_says_what_to_do(pty, link, ear, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for path, remedy in (
        (tmp_path / "no", "pulsegate devices"),
        (tmp_path / "file", "can't be used"),
        (pty.path, "in use"),
    ):
        with pytest.raises(DeviceError, match=remedy):
            SerialLink(str(path), 9600).open(ear)
    # Permissions don't bind root, which the tests may run as.
    monkeypatch.setattr(serial.Serial, "open", Mock(side_effect=serial.SerialException(errno.EACCES, "denied")))
    with pytest.raises(DeviceError, match="usermod -aG"):
        SerialLink(pty.path, 9600).open(ear)


def test_users_that_come_at_once_share_one_connection_and_the_last_closes_it():
    connect, together = Mock(side_effect=[DeviceError("not yet"), Mock(), Mock()]), threading.Barrier(4)
    shared = Shared(connect)
    with pytest.raises(DeviceError):
        shared.acquire("a")
    with ThreadPoolExecutor(4) as pool:
        (connection,) = set(pool.map(lambda _: (together.wait(), shared.acquire("a"))[1], range(4)))
    for _ in range(4):
        connection.close.assert_not_called()
        shared.release("a")
    connection.close.assert_called_once()
    assert shared.acquire("a") is not connection
