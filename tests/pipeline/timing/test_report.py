from pulsegate import Channel, Context, Node, SignalPort, SignalSpec
from pulsegate.pipeline.live import health
from pulsegate.pipeline.live.node_loop import NodeLoop


class Source(Node):
    outputs = {"signal": SignalPort()}

    def describe(self, inputs):
        return {"signal": SignalSpec(100, (Channel("ECG"),), block=0.05)}


def test_a_doubt_holds_what_depends_on_the_source_at_once_and_a_measured_block_is_not_stale():
    node = Source()
    loop = NodeLoop(node, Context(), print)
    loop.caller.describe()
    loop.now = lambda: 0.6

    def trouble():
        return health.trouble({"source": 1.0}, {"source": health.SignOfLife(0.0, **loop.timing())}, 0.0)

    assert trouble() == "the signal from source is stale"
    node.measured_block = 0.57
    assert trouble() is None
    loop.call(lambda now: setattr(node, "doubt", "samples were lost"))
    loop.await_news(3600)
    assert trouble() == "the timing of source is in doubt: samples were lost"
