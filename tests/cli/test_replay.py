import numpy as np
import pytest

from benchmarks.running import RunFolder, run_offline

MARKED = """
version: 1
nodes:
  source: {use: file, path: a.csv, block: 50 ms}
  protocol:
    use: protocol
    in: {markers: source.markers}
    trigger: marker
    count: 9
    offset: 100 ms
    train: {amplitude: 1 mA, pulse_width: 100 us, frequency: 50 Hz, duration: 100 ms}
  stim: {use: stimulator, in: protocol, device: simulated}
  record: {use: recorder}
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_offline("cardiorespiratory", tmp_path_factory.mktemp("replay") / "run", "--duration", "40s")


def test_an_unchanged_graph_does_the_same_again(cli, run, tmp_path):
    assert cli("replay", run.folder, "--out", "again").returncode == 0
    assert len(run.rows("stimuli")) > 5
    for table in ("beats", "stimuli"):
        assert RunFolder(tmp_path / "again").rows(table) == run.rows(table)


def test_a_changed_setting_is_compared(cli, run, tmp_path):
    result = cli("replay", run.folder, "gate.train.amplitude=1mA", "--out", "again")
    table = result.stdout.rpartition("replayed")[2].splitlines()
    recorded, replayed = map(float, next(line for line in table if "charge" in line).split()[-2:])
    assert replayed == 2 * recorded > 0
    assert "Did you mean 'offset'" in cli("replay", run.folder, "gate.ofset=1ms").stderr


def test_a_run_replays_through_another_graph(cli, run, tmp_path):
    assert cli("run", "cardiac-replay", "--offline", "--set", f"source.path={run.folder}", "--out", "b").returncode == 0
    assert RunFolder(tmp_path / "b").rows("beats") == run.rows("beats")


def test_markers_trigger_again_but_the_old_trains_do_not(cli, tmp_path):
    rows = "".join(f"{i / 100},{i % 7},{'go' * (i % 200 == 50)}\n" for i in range(600))
    (tmp_path / "a.csv").write_text(f"time,ecg,note\n{rows}")
    (tmp_path / "g.yaml").write_text(MARKED)
    cli("run", "g.yaml", "--offline", "--out", "first")
    cli("replay", "first", "protocol.offset=200ms", "--out", "second")
    np.testing.assert_allclose(RunFolder(tmp_path / "second").column("stimuli", "onset_s"), [0.7, 2.7, 4.7])
