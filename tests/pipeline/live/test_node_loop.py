import threading

from pulsegate import Context, Event, EventPort, Node
from pulsegate.pipeline.live.node_loop import NodeLoop
from tests.running import wait_until


class Busy(Node):
    inputs = {"commands": EventPort()}
    actions = ("stop",)

    def __init__(self):
        super().__init__()
        self.handled, self.free = [], threading.Event()

    def on_event(self, port, event, now):
        self.handled.append(event.kind)
        self.free.wait()

    def on_action(self, action, now):
        self.handled.append(action)


def test_stop_goes_ahead_of_commands_that_are_waiting():
    node = Busy()
    loop = NodeLoop(node, Context(), node.handled.append)
    deliver = loop.receiver(["commands"])
    threads = [threading.Thread(target=deliver, args=(Event("train", 0, 0),)) for _ in range(5)]
    for thread in threads:
        thread.start()
    wait_until(lambda: node.handled)
    threads.append(threading.Thread(target=loop.call_first, args=(loop.caller.act, "stop")))
    threads[-1].start()
    wait_until(lambda: loop._urgent)
    node.free.set()
    for thread in threads:
        thread.join()
    assert node.handled == ["train", "stop", *["train"] * 4]
