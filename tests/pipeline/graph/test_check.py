from pathlib import Path

import pytest

from pulsegate.cli.graphs import CATALOGUE, open_graph
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.graph.catalogue import Catalogue
from pulsegate.pipeline.graph.load import change_settings, load_graph

GRAPH = """\
version: 1
name: test
nodes:
  source: {use: subject, rate: 500 Hz}
  filter: {use: filter, in: source, band: [0.5 Hz, 40 Hz]}
  beats: {use: qrs, in: filter}
  gate:
    use: cardiac_gate
    in: {beats: beats}
    offset: 150 ms
    train:
      amplitude: 0.5 mA
      pulse_width: 200 us
      frequency: 100 Hz
      duration: 100 ms
  stim: {use: stimulator, in: gate, device: simulated, limits: {amplitude: 2 mA}}
"""

LAB_NODE = """\
from pathlib import Path
from pulsegate import Node, SignalPort

class Mine(Node):
    class Settings(Node.Settings):
        table: Path | None = None
    inputs = {"signal": SignalPort()}
    outputs = {"signal": SignalPort()}
"""


@pytest.fixture
def load(tmp_path):
    def load(text=GRAPH, *assignments):
        (tmp_path / "g.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_graph(tmp_path / "g.yaml", CATALOGUE, assignments)

    return load


@pytest.mark.parametrize(
    ("right", "wrong", "line", "words"),
    [
        ("use: qrs", "use: qrz", 6, "unknown node 'qrz'. Did you mean 'qrs'?"),
        ("offset:", "ofset:", 10, "Did you mean 'offset'?"),
        ("pulse_width:", "pulsewidth:", 13, "Did you mean 'pulse_width'?"),
        ("    in: {beats", "    inn: {beats", 9, "Did you mean 'in'?"),
        ("name: test", "nmae: test", 2, "Did you mean 'name'?"),
        ("nodes:", "node:", 3, "Did you mean 'nodes'?"),
        ("{beats: beats}", "{beat: beats}", 9, "no input 'beat'. Did you mean 'beats'?"),
        ("in: filter", "in: filtre", 6, "no node 'filtre'. Did you mean 'filter'?"),
        ("in: gate", "in: gate.comands", 16, "Did you mean 'commands'?"),
        ("    offset: 150 ms\n", "    offset: 150 ms\n    offset: 1 ms\n", 11, "duplicate key 'offset'"),
        ("  beats: {use", "  filter: {use", 6, "already on line 5"),
        ("0.5 mA", "0.5", 12, "0.5 has no unit"),
        ("{amplitude: 2 mA}", "{amplitude: 2,5 mA}", 16, "with a point, not a comma"),
        ("0.5 mA", "0.5 ms", 12, "is not a current"),
        ("150 ms", "150", 10, "has no unit"),
        ("150 ms", "150 s", 10, "Did you mean ms?"),
        ("40 Hz]", "40]", 5, "has no unit"),
        ("[0.5 Hz, 40 Hz]", "[0.5 Hz]", 5, "too short"),
        ("40 Hz]", "300 Hz]", 5, "250 Hz, the Nyquist frequency"),
        ("{beats: beats}", "{beats: filter}", 9, "gives a signal, but this input takes 'beats' events"),
        ("in: gate", "in: beats", 16, "These would fit: gate"),
        (", in: filter", "", 6, "'signal' is not wired"),
        ("in: source", "in: filter", 5, "loop of signals"),
        ("      frequency: 100 Hz\n", "", 11, "frequency: this setting is required"),
        ("0.5 mA", "3 mA", 12, "amplitude 3 mA is over the limit of 2 mA"),
        ("0.5 mA", "-3 mA", 12, "amplitude 3 mA is over the limit of 2 mA"),
        ("200 us", "6 ms", 11, "the next may start after 10 ms"),
        ("version: 1", "version: 3", 1, "reads graphs of version 1 and 2"),
        ("version: 1\n", "", 1, "write 'version: 2'"),
        ("name: test", "species: cat", 2, "'mouse'"),
        ("name: test", "peers: [a]", 2, "network: lab"),
        ("    offset", "\toffset", 10, "spaces, not tabs"),
        ("in: filter}", "in: filter", 7, "from line 6"),
        ("name: test", "name: !!python/object/apply:os.getcwd []", 2, "has no meaning"),
        ("  beats: {use", "  be.ats: {use", 6, "a node's name"),
        ("device: simulated", "device: simulted", 16, "Did you mean 'simulated'?"),
        ("use: qrs", "use: qrs, on_crash: retsart", 6, "Did you mean 'restart'?"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, right, wrong, line, words):
    assert right in GRAPH
    with pytest.raises(UserError) as error:
        load(GRAPH.replace(right, wrong))
    assert f"g.yaml:{line}: " in str(error.value)
    assert words in str(error.value)


@pytest.mark.parametrize(
    "saved",
    [
        GRAPH.replace("\n", "\r\n").encode("utf-8-sig"),
        GRAPH.encode("utf-16"),
        GRAPH.replace("200 us", "200µs").replace("0.5 mA", "500uA").encode(),
        GRAPH.replace(
            "train:\n      amplitude: 0.5 mA", "train:\n      <<: {amplitude: 0.5 mA, duration: 1 s}"
        ).encode(),
    ],
)
def test_other_ways_to_write_it_read_alike(load, saved):
    assert load(saved).resolved() == load().resolved()


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GRAPH + "#" * 1_000_000, "larger than 1 MB"),
        (GRAPH + "".join(f"  n{i}: {{use: qrs, in: filter}}\n" for i in range(200)), "205 nodes are too many"),
        (BOMB, "expand to over"),
        ("a: &a [*a]", "refer to itself"),
        ("a: " + "[" * 3000, "nest more than"),
        ("", "a graph is a mapping"),
        ("- 1", "a graph is a mapping"),
        (GRAPH.replace("us", "µs").encode("cp1252"), "Save the graph as UTF-8"),
        (b"a: \x00\x01", "not valid YAML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_no_graph_is_refused(load, text, words):
    with pytest.raises(UserError, match=words):
        load(text)


def test_set_nests_and_is_blamed_for_its_own_mistakes(load):
    assert load(GRAPH, "gate.train.amplitude=1mA").nodes["gate"].node.settings.train.amplitude == 0.001
    assert load(GRAPH, "filter.band.1=30Hz").nodes["filter"].node.settings.band == (0.5, 30)
    assert load(GRAPH, "species=dog").nodes["beats"].node.settings.species == "dog"
    with pytest.raises(UserError, match=r"g.yaml:10 \(set gate.offset=1\): gate.offset: 1 has no unit"):
        load(GRAPH, "gate.offset=1")
    with pytest.raises(UserError, match="no node 'gat'. Did you mean 'gate'"):
        load(GRAPH, "gat.offset=1ms")
    with pytest.raises(UserError, match="sets nothing"):
        load(GRAPH, "gate.offset")


def test_paths_are_relative_to_the_graph_but_in_set_to_the_working_directory(load, tmp_path):
    (tmp_path / "pipeline.py").write_text(LAB_NODE)
    text = GRAPH + "  mine: {use: 'pipeline.py:Mine', in: filter, table: t.csv}\n"
    assert load(text).nodes["mine"].node.settings.table == tmp_path / "t.csv"
    assert load(text, "mine.table=a: #1.csv").nodes["mine"].node.settings.table == Path.cwd() / "a: #1.csv"


@pytest.mark.parametrize(
    ("source", "use", "words"),
    [
        (LAB_NODE, "lab.py:Min", "Did you mean 'Mine'"),
        (LAB_NODE, "lab.py", "name the class too"),
        (LAB_NODE, "other.py:Mine", "there is no file"),
        ("\n\nimport nothing_of_this_name", "lab.py:Mine", r"lab.py:3: ModuleNotFoundError"),
        (LAB_NODE.replace("table", "host"), "lab.py:Mine", "graphs use that key"),
    ],
)
def test_a_labs_file_that_does_not_load_says_why(load, tmp_path, source, use, words):
    (tmp_path / "lab.py").write_text(source)
    with pytest.raises(UserError, match=f"g.yaml:17: .*{words}"):
        load(GRAPH + f"  mine: {{use: '{use}', in: filter}}\n")


def test_a_node_from_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_package.py").write_text(LAB_NODE)
    (tmp_path / "lab-1.0.dist-info").mkdir()
    (tmp_path / "lab-1.0.dist-info/METADATA").write_text("Name: lab\nVersion: 1.0\n")
    (tmp_path / "lab-1.0.dist-info/entry_points.txt").write_text("[pulsegate.nodes]\nmine = lab_package:Mine\n")
    (tmp_path / "g.yaml").write_text("version: 1\nnodes:\n  s: {use: subject}\n  m: {use: mine, in: s}\n")
    monkeypatch.syspath_prepend(tmp_path)
    graph = load_graph(tmp_path / "g.yaml", Catalogue({"subject": CATALOGUE.references["subject"]}))
    assert graph.streams["m"].spec == graph.streams["s"].spec


def test_feedback_is_ordered_from_the_source():
    assert list(open_graph("cardiac-gated").nodes) == "source filter beats quality gate stim record view".split()  # noqa: SIM905


def test_live_changes_are_taken_together_or_not_at_all(load):
    graph = load()
    changed, names = change_settings(graph, ["gate.train.pulse_width=6ms", "gate.train.frequency=10Hz"])
    assert (names, changed.nodes["gate"].node.settings.train.frequency) == (["gate"], 10)
    for assignment, words in {
        "gate.train.amplitude=5mA": "over the limit",
        "stim.limits.amplitude=3mA": "can't be raised",
        "stim.limits=null": "must be a mapping",
        "stim.limits={}": "can't be raised",
        "stim.limits.allow_unbalanced=true": "can't be raised",
        "filter.order=4": "can't change during a run",
        "gate.in.beats=beats": "can't change during a run",
        "species=dog": "can't change during a run",
        "gate.ofset=1ms": "Did you mean 'offset'",
    }.items():
        with pytest.raises(UserError, match=words):
            change_settings(graph, ["gate.offset=1ms", assignment])
    assert graph.resolved() == load().resolved()
    assert change_settings(graph, ["stim.limits.amplitude=1mA"])[1] == ["stim"]
