import json

import pytest

PICKY = """
from pulsegate import Node, SettingError, SignalPort

class Picky(Node):
    class Settings(Node.Settings):
        careless: bool = False
        style: str = "old"

    inputs = {"signal": SignalPort()}
    version_2_defaults = {"style": "new"}

    def objections(self, around):
        if self.settings.careless:
            yield SettingError("careless", f"it follows <{', '.join(around.upstream)}>. Take care")

    def status(self):
        return {"knows": [self.context.version, self.context.bench_test, self.settings.style]}
"""
GRAPH = """version: {}
nodes:
  source: {{use: subject}}
  filter: {{use: filter, in: source, band: [1 Hz, 40 Hz]}}
  picky: {{use: 'picky.py:Picky', in: filter, careless: {}}}
  record: {{use: recorder}}
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "picky.py").write_text(PICKY)
    return lambda *values: (tmp_path / "g.yaml").write_text(GRAPH.format(*values))


def test_version_2_refuses_what_a_node_objects_to(cli, write):
    write(2, "true")
    result = cli("check", "g.yaml")
    assert result.returncode == 2
    assert "g.yaml:5: picky.careless: it follows <filter, source>. Take care" in result.stderr


def test_version_1_warns_in_check_the_terminal_and_the_report(cli, write, tmp_path):
    write(1, "true")
    for command in (("check", "g.yaml"), ("run", "g.yaml", "--offline", "--duration", "1s", "--out", "run")):
        result = cli(*command)
        assert result.returncode == 0
        assert "warning: g.yaml:5: picky.careless: it follows <filter, source>" in result.stdout
    assert "it follows &lt;filter, source&gt;" in (tmp_path / "run/report.html").read_text()
    (tmp_path / "run/summary.json").unlink()
    cli("report", "run")
    assert "it follows &lt;filter, source&gt;" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(("version", "style"), [(1, "old"), (2, "new")])
def test_a_node_knows_its_graph(cli, write, tmp_path, version, style):
    write(version, "false")
    cli("run", "g.yaml", "--offline", "--duration", "0.1s", "--out", "run", "--set", "bench_test=true")
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["nodes"]["picky"]["status"]["knows"] == [version, True, style]


def test_new_writes_version_2(cli, tmp_path):
    cli("new", "rig")
    assert "\nversion: 2\n" in (tmp_path / "rig.yaml").read_text()
