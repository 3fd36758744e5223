import numpy as np
import pytest

import pulsegate
from pulsegate import Event, EventPort, Node, Signal, SignalPort, Time, feed
from pulsegate.pipeline.caller import ContractError


class Spy(Node):
    class Settings(Node.Settings):
        period: Time = "100 ms"

    inputs = {"signal": SignalPort(optional=True), "events": EventPort(optional=True)}
    outputs = {"calls": EventPort()}
    live_settings = ("period",)
    actions = ("poke",)

    def on_signal(self, port, signal, now):
        yield "calls", Event("signal", now, now, {"samples": len(signal), "after_gap": signal.after_gap})

    def on_event(self, port, event, now):
        self.wake_at = now + self.settings.period
        yield "calls", Event("event", now, now)

    def on_timer(self, now):
        yield "calls", Event("timer", now, now)

    def on_action(self, action, now):
        yield "calls", Event(action, now, now)


def node_that(handler):
    ports = {"inputs": {"signal": SignalPort()}, "outputs": {"signal": SignalPort(), "events": EventPort()}}
    return type("Made", (Node,), {**ports, "on_signal": lambda self, port, signal, now: handler(signal)})()


def test_all_exports_load():
    assert all(getattr(pulsegate, name) is not None for name in pulsegate.__all__)


def test_inputs_timers_actions_and_settings_come_in_order_of_time():
    events = [Event("x", 0, 0.15), Event("x", 0, 0.6)]
    at = {0.3: "poke", 0.35: "not listed", 0.5: {"period": "200 ms"}}
    calls = feed(Spy(), {"signal": np.zeros(4), "events": events}, rate=10, chunk=2, at=at, until=1)["calls"]
    expected = [("signal", 0.1), ("event", 0.15), ("timer", 0.25), ("poke", 0.3), ("signal", 0.3), ("event", 0.6)]
    assert [(call.kind, round(call.time, 9)) for call in calls] == [*expected, ("timer", 0.8)]


@pytest.mark.parametrize("chunk", [None, 3])
def test_a_chunk_is_split_at_a_gap_or_a_step_back(chunk):
    times = np.array([0, 1, 2, 7, 8, 9, 9, 10, 11]) / 10
    calls = feed(Spy(), Signal(np.zeros(9), times), rate=10, chunk=chunk)["calls"]
    assert [(call["samples"], call["after_gap"]) for call in calls] == [(3, False), (3, True), (3, True)]


def test_one_channel_may_be_sent_flat_and_numpy_values_become_json():
    def handler(signal):
        yield "signal", signal.with_data(signal.data[:, 0] * 2)
        yield "events", Event("e", 0, 0, {"n": np.int64(3), "list": np.array([1.0, np.nan])})

    out = feed(node_that(handler), [1, 2], rate=10)
    assert out["signal"].data.tolist() == [[2], [4]]
    assert out["events"][0].data == {"n": 3, "list": [1.0, None]}


@pytest.mark.parametrize(
    ("handler", "complaint"),
    [
        (lambda signal: signal, "must yield"),
        (lambda signal: [("nowhere", signal)], "no output of that kind"),
        (lambda signal: [("events", signal)], "no output of that kind"),
        (lambda signal: [("signal", signal.with_data(np.zeros((2, 3))))], r"\(2, 1\)"),
    ],
)
def test_breaking_the_contract_is_explained(handler, complaint):
    with pytest.raises(ContractError, match=complaint):
        feed(node_that(handler), [1, 2], rate=10)


def test_a_node_cannot_change_what_others_also_hold():
    with pytest.raises(ValueError, match="read-only"):
        feed(node_that(lambda signal: signal.data.fill(0)), [1, 2], rate=10)
