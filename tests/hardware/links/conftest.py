import queue

import pytest


class Ear:
    """A link's listener that a test can wait on."""

    def __init__(self):
        self.events = queue.SimpleQueue()

    def on_data(self, data, arrived, channel):
        self.events.put((channel, data))

    def on_down(self, reason):
        self.events.put("down")

    def on_up(self):
        self.events.put("up")

    def on_tick(self):
        pass

    def next(self):
        return self.events.get(timeout=60)

    def read(self, size):
        data = b""
        while len(data) < size:
            data += self.next()[1]
        return data


@pytest.fixture
def ear():
    return Ear()
