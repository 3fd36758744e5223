import pytest
from PySide6 import QtWidgets

from pulsegate.cli.graphs import open_graph
from pulsegate.nodes import BUILT_IN
from pulsegate.nodes.viewer.draft import fields_of, load_drafts
from pulsegate.pipeline.graph.catalogue import load_class
from pulsegate.pipeline.graph.load import change_settings

AMPLITUDE = ("train", "amplitude")
LAB_NODE = """
from typing import Annotated
from pydantic import Field
from pulsegate import Node, SignalPort
from pulsegate.pipeline.quantities import Time

class Gain(Node):
    class Settings(Node.Settings):
        factor: Annotated[float, Field(ge=0, le=10)] = 2.0
        '''How much <b>louder</b>.'''
        fade: Time = "1 s"
        label: str = "true"
        fixed: int = 3

    inputs, outputs = {"signal": SignalPort()}, {"signal": SignalPort()}
    live_settings = ("factor", "fade", "label")
"""


def form_of(console):
    sidebar = console.window.sidebar
    sidebar.tabs.setCurrentIndex(1)
    console.until(lambda: sidebar.settings and sidebar.settings.isVisible())
    return sidebar.settings


def write(console, key, text):
    editor = console.window.sidebar.settings.editors[key]
    editor.selectAll()
    console.qtbot.keyClicks(editor, text)


def test_one_apply_sends_the_changes_of_all_nodes_together(scene):
    console = scene()
    form = form_of(console)
    assert (form.editors[AMPLITUDE].text(), form.hints[AMPLITUDE].text()) == ("500 uA", "≤ 2 mA")
    write(console, AMPLITUDE, "1.5 mA")
    assert form.waveform.pulse.getData()[1].min() == pytest.approx(-1.5)
    form.node_choice.setCurrentText("source")
    write(console, ("heart_rate",), "80 bpm")
    assert console.asked == [] and "500 uA → 1.5 mA" in form.message.text()
    console.click(form.apply_button)
    console.until(lambda: form.message.text() == "Applied.")
    assert console.asked == [("set", {"assignments": ["gate.train.amplitude=1.5 mA", "source.heart_rate=80 bpm"]})]
    assert not form.apply_button.isEnabled()


@pytest.mark.parametrize(
    ("text", "complaint"), [("1", "no unit"), ("3 mA", "2 mA"), ("[", "YAML"), ("1,5 mA", "comma")]
)
def test_a_wrong_value_is_explained_and_cannot_be_applied(scene, text, complaint):
    console = scene()
    form = form_of(console)
    write(console, AMPLITUDE, text)
    assert complaint in form.message.text() and not form.apply_button.isEnabled()
    console.click(form.revert_button)
    assert form.editors[AMPLITUDE].text() == "500 uA"


def test_the_runs_refusal_is_shown_and_the_edit_kept(scene):
    console = scene()
    form = form_of(console)
    form.node_choice.setCurrentText("stim")
    write(console, ("limits", "amplitude"), "5 mA")
    console.click(form.apply_button)
    console.until(lambda: "can't be raised" in form.message.text())
    assert form.editors["limits", "amplitude"].text() == "5 mA"


def test_a_change_from_elsewhere_shows_and_spares_what_is_being_typed(scene):
    console = scene()
    form = form_of(console)
    write(console, ("offset",), "30 %")
    console.graph, _ = change_settings(console.graph, ["gate.train.amplitude=1mA"])
    console.send("_run", "set", 0, node="gate", assignments=["gate.train.amplitude=1mA"])
    console.until(lambda: form.editors[AMPLITUDE].text() == "1 mA")
    assert form.editors["offset",].text() == "30 %"


def test_a_labs_own_node_gets_a_form(scene, tmp_path):
    (tmp_path / "gain.py").write_text(LAB_NODE)
    graph = "version: 1\nnodes:\n  source: {use: subject}\n  gain: {use: 'gain.py:Gain', in: source}\n"
    (tmp_path / "graph.yaml").write_text(graph)
    console = scene(tmp_path / "graph.yaml")
    form = form_of(console)
    form.node_choice.setCurrentText("gain")
    assert {key: hint.text() for (key,), hint in form.hints.items()} == {
        "factor": "≥ 0, ≤ 10",
        "fade": "us, ms, s",
        "label": "",
    }
    assert "&lt;b&gt;louder" in form.editors["factor",].toolTip()
    form.show_all.setChecked(True)
    assert isinstance(form.editors["fixed",], QtWidgets.QLineEdit) and not form.editors["fixed",].isEnabled()
    write(console, ("factor",), "0.5")
    console.click(form.apply_button)
    console.settle()
    assert console.graph.nodes["gain"].node.settings.factor == 0.5


def test_an_optional_group_is_added_and_taken_away_as_a_whole():
    graph = open_graph("cardiac-gated")
    for pulses, period in (("2", "50 ms"), ("", "")):
        draft = load_drafts(graph.resolved())[0]["gate"]
        draft.edit(("train", "burst", "pulses"), pulses)
        draft.edit(("train", "burst", "period"), period)
        graph, _ = change_settings(graph, draft.assignments())
        assert graph.nodes["gate"].node.settings == draft.settings()
        assert bool(draft.settings().train.burst) == bool(pulses)


@pytest.mark.parametrize("use", BUILT_IN)
def test_every_setting_of_every_node_has_a_field(use):
    node = load_class(BUILT_IN[use])
    declared = {field.alias or name for name, field in node.Settings.model_fields.items()}
    assert {field.key[0] for field in fields_of(node.Settings, node.live_settings)} == declared
