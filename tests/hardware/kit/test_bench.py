import os
import queue

import pytest

from pulsegate.hardware.kit.connection import VIRTUAL, Data, Down, Endpoint, Inbox, SerialWire, Up
from pulsegate.hardware.kit.emulator import Emulator


class Echo(Emulator):
    heard = b""

    def receive(self, data, channel, now):
        self.heard += data

    def advance(self, now):
        heard, self.heard = self.heard, b""
        if heard:
            yield "", heard


@pytest.fixture
def wired(monkeypatch):
    monkeypatch.delattr(os, "openpty", raising=False)
    woken = queue.SimpleQueue()
    endpoint, inbox = Endpoint(VIRTUAL, SerialWire(9600), Echo), Inbox(lambda: woken.put(None), lambda data: True)
    connection = endpoint.connect(inbox)
    yield connection, lambda: woken.get(timeout=20) or next(inbox.take())
    endpoint.disconnect(connection, inbox)


def test_an_emulator_is_reached_without_a_pty_and_loses_what_is_sent_while_it_is_unplugged(wired):
    connection, next_item = wired
    connection.link.write(b"one")
    assert next_item().data == b"one"
    connection.bench.unplug()
    assert isinstance(next_item(), Down)
    connection.link.write(b"lost")
    connection.bench.plug()
    assert isinstance(next_item(), Up)
    connection.link.write(b"two")
    item = next_item()
    assert isinstance(item, Data)
    assert item.data == b"two"
