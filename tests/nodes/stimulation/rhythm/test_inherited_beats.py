"""A stimulator watches the beats that its commands rest on, although the graph wires them only to the decision."""

import pytest

from pulsegate.cli.graphs import open_graph

LIMITS = "{allow_unbalanced: true}"


@pytest.mark.parametrize(
    ("graph", "wired", "inherited"),
    [
        ("cardiac-gated", "gate", {"beats": ["beats"], "quality": ["quality"]}),
        ("cardiac-gated", "{commands: gate, quality: null}", {"beats": ["beats"]}),
        ("cardiac-gated", "{commands: gate, beats: null, quality: null}", {}),
        ("heart-rate-control", "control", {"beats": ["beats"]}),
        ("mouse-vns", "protocol", {}),
    ],
)
def test_beats_that_reach_a_decision_reach_its_stimulator(graph, wired, inherited):
    stim = open_graph(graph, [f"stim={{use: stimulator, in: {wired}, device: simulated, limits: {LIMITS}}}"]).nodes[
        "stim"
    ]
    assert {port: names for port, names in stim.inputs.items() if port != "commands"} == inherited


def test_the_stored_graph_says_what_was_inherited_and_what_was_declined():
    graph = open_graph("cardiac-gated", ["stim.in={commands: gate, quality: null}"])
    assert graph.resolved()["nodes"]["stim"]["in"] == {"commands": "gate", "beats": "beats", "quality": None}
