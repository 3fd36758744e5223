import json
import subprocess
import sys

import pytest

from pulsegate.cli.graphs import shipped
from pulsegate.nodes import BUILT_IN


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["check", "cardiac-gatd"], "Did you mean 'cardiac-gated'?"),
        (["check", "cardiac-replay"], "--set source.path=VALUE"),
        (["run", "cardiac-replay", "--set", "source.path=none.hea"], "none.hea"),
        (["check", "."], "can't read the graph"),
        (["demo", "--duration", "60"], "60 has no unit"),
        (["demo", "--duration", "0s"], "above zero"),
        (["demo", "--out", "taken"], "never overwrites"),
        (["demo", "--out", "taken/file/below"], "can't write"),
        (["new", "taken/file.yaml", "--from", "mouse"], "Did you mean 'mouse-vns'?"),
        (["nodes", "filtre"], "Did you mean 'filter'?"),
        (["draw", "mouse-vns", "--out", "x.doc"], "must end in"),
        (["status"], "no run is live"),
        (["set", "gate.offset=1ms"], "no run is live"),
        (["stop"], "no run is live"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(cli, tmp_path, arguments, words):
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/file").write_text("kept")
    result = cli(*arguments)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert words in result.stderr
    assert [path.name for path in tmp_path.rglob("*")] == ["taken", "file"]


def test_new_writes_a_graph_that_checks_and_never_overwrites(cli, tmp_path):
    assert all(name in cli("new").stdout for name in shipped())
    assert cli("new", "my: rig", "--from", "mouse-vns").returncode == 0
    assert "my: rig is valid" in cli("check", "my: rig.yaml").stdout
    assert cli("new", "my: rig").returncode == 2
    assert "A01" in (tmp_path / "my: rig.yaml").read_text()


def test_check_counts_the_streams_that_other_programs_could_miss(cli, tmp_path):
    nodes = "".join(f"  s{i}: {{use: subject}}\n" for i in range(17))
    (tmp_path / "g.yaml").write_text(f"version: 1\nnodes:\n{nodes}")
    assert "only 32 of the 36 streams" in cli("check", "g.yaml").stdout


def test_nodes_lists_every_node_and_explains_each(cli):
    listing = cli("nodes").stdout
    for name in BUILT_IN:
        assert f"\n{name} " in f"\n{listing}"
        assert cli("nodes", name).returncode == 0
    assert "train.amplitude: current or voltage (required, live)" in cli("nodes", "cardiac_gate").stdout


def test_the_schema_accepts_every_shipped_graph_and_catches_a_typo(cli):
    from jsonschema import Draft202012Validator
    from ruamel.yaml import YAML

    validator = Draft202012Validator(json.loads(cli("schema").stdout))
    for path in shipped().values():
        graph = YAML(typ="safe").load(path)
        validator.validate(graph)
    graph["nodes"]["source"]["nonsense"] = 1
    assert not validator.is_valid(graph)


def test_draw_shows_the_waveform_and_the_timeline_and_keeps_names_as_text(cli, tmp_path):
    conditions = "protocol.conditions={'$a_{': {shape: triphasic}, '<b>': {ramp_up: 5 s}}"
    assert cli("draw", "mouse-vns", "--set", conditions, "--out", "d.svg").returncode == 0
    drawing = (tmp_path / "d.svg").read_text()
    assert "600 triphasic pulse(s) in 29.95" in drawing
    assert "protocol: 10 train(s)" in drawing
    assert "<b>" not in drawing


def test_help_and_stop_load_nothing_heavy():
    program = "import sys, pulsegate.cli.main, pulsegate.cli.operating; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "set()\n"
    )
