import os
import signal
import subprocess
from contextlib import closing, contextmanager
from unittest import mock

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage

from benchmarks.running import COMMAND, PATIENCE, pulsegate, run_offline, sets, wait_until
from pulsegate.cli.viewing import open_playback
from pulsegate.nodes.viewer import banner, guide
from pulsegate.nodes.viewer.display import start_qt
from pulsegate.nodes.viewer.feed import LiveFeed
from pulsegate.nodes.viewer.window import Window
from pulsegate.pipeline.lsl.watching import Watch, find_runs

GRAPH = """
version: 1
name: it's "watched"
nodes:
  source: {use: subject}
  protocol:
    use: protocol
    count: 10000
    rest: 100 ms
    train: {amplitude: 1 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 1}
  stim: {use: stimulator, in: protocol, device: simulated}
"""
# Says when the window is up, which nothing else shows from outside.
ANNOUNCING = (
    "from pulsegate.nodes.viewer.window import Window; show = Window.show;"
    "Window.show = lambda self: (show(self), print('shown', flush=True));"
    "from pulsegate.cli.main import main; main()"
)


@pytest.fixture(scope="session")
def qapp():
    with mock.patch.dict(os.environ, QT_QPA_PLATFORM="offscreen"):
        return start_qt()


@pytest.fixture(autouse=True)
def platform_restored():
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("view") / "run"
    return run_offline("cardiac-gated", folder, "--duration", "30s", *sets("gate.calibration=8s"))


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def mood_of(picture):
    corner = QImage(str(picture)).pixelColor(3, 3).name().upper()
    moods = {**banner.MOODS, "armed in a simulation": banner._SIMULATED_ARMED}
    return next(mood for mood, (background, _) in moods.items() if background == corner)


def test_a_finished_run_scrolls_with_its_beats_stimuli_and_log(finished, qtbot):
    window = Window(open_playback(finished.folder), 10.0)
    qtbot.addWidget(window)
    window.show()
    window.refresh()
    assert not window.banner.stop_button.isVisible() and window.banner.title.text() == "PLAYBACK"
    assert window.banner.figures["stimuli"].text() == str(sum(finished.column("stimuli", "onset_s") <= 10))
    qtbot.keyClick(window.scope.position, Qt.Key.Key_End)
    qtbot.waitUntil(lambda: window.scope.traces.shown == pytest.approx((20, 30), abs=0.02), timeout=60_000)
    assert window.banner.figures["stimuli"].text() == str(len(finished.rows("stimuli")))
    assert window.sidebar.lines.findItems("calibration passed", Qt.MatchFlag.MatchContains)
    beat = finished.column("beats", "time_s")[-3] + window.feed.origin
    times, _, high = window.feed.samples["filter"].envelope(beat - 0.3, beat + 0.3, 600, [0])
    assert times[high.argmax()] == pytest.approx(beat, abs=0.006)
    window.beneath.setCurrentIndex(1)
    window.refresh()
    assert window.graph.nodes["gate"].feeders == ["beats", "quality"]


def test_a_screenshot_needs_no_display(finished, tmp_path):
    result = pulsegate("view", finished.folder, "--at", "15s", "--screenshot", tmp_path / "run.png")
    assert (result.returncode, result.stderr) == (0, "")
    assert QImage(str(tmp_path / "run.png")).size().toTuple() == (1366, 768)
    assert mood_of(tmp_path / "run.png") == "past"
    result = pulsegate("view", finished.folder)
    assert result.returncode == 2 and "no display. --screenshot FILE needs none" in result.stderr


@pytest.mark.parametrize("samples", [1, 5000])
def test_any_recording_is_shown(cli, qapp, tmp_path, samples):
    np.save(tmp_path / "plain.npy", np.sin(np.arange(samples) / 20))
    assert cli("view", "plain.npy", "--rate", "100Hz", "--screenshot", "plain.png").returncode == 0
    assert mood_of(tmp_path / "plain.png") == "past"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.edf", "there is no file"),
        ("plain.npy", "--rate: plain.npy doesn't state its sampling rate"),
        ("plain.npy --rate 100", "--rate: 100 has no unit"),
        ("plain.npy --rate 100Hz --at 1min", "lies outside"),
        ("plain.npy --rate 100Hz --screenshot a.doc", "must end in one of .png"),
        ("plain.npy --rate 100Hz --screenshot nowhere/a.png", "can't write"),
        ("plain.npy --run x", "for a live run"),
        ("--at 3s", "for a recording"),
        ("--peer a}b", "not a host name"),
        ("--run no'such", "no live run is called"),
    ],
)
def test_a_mistake_gets_one_message(cli, qapp, tmp_path, arguments, words):
    np.save(tmp_path / "plain.npy", np.zeros(500))
    result = cli("view", *arguments.split())
    assert result.returncode == 2 and words in result.stderr and result.stderr.count("\n") == 1


def test_a_live_run_is_watched_without_its_key_and_operated_with_it(start, tmp_path):
    (tmp_path / "graph.yaml").write_text(GRAPH)
    run = start(tmp_path / "graph.yaml")
    run_id = run.until_node("stim", "stimuli", bool)["run_id"]
    stranger = os.environ | {"PULSEGATE_STATE": str(tmp_path / "no keys")}
    offscreen = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    with (
        running([*COMMAND, "view", "--run", run_id, "--screenshot", tmp_path / "a.png"], env=stranger) as picture,
        running([COMMAND[0], "-P", "-c", ANNOUNCING, "view"], env=offscreen, stdout=subprocess.PIPE) as console,
        closing(Watch(run_id)) as watch,
    ):
        wait_until(lambda: ('it\'s "watched"', run_id) in [(seen.name, seen.run_id) for seen in find_runs()])
        feed = LiveFeed("watched", watch.streams)
        watch.start(feed.put)

        def shows(title):
            return guide.headline(feed, feed.catch_up()).title == title

        wait_until(lambda: shows("ARMED") and len(feed.log.trains) and feed.samples["source"].newest > 0)
        assert feed.samples["source"].spec.channels[0].unit == "mV"
        assert feed.samples["source"].newest <= feed.catch_up() + 0.5, "the samples are in run time"
        assert picture.wait(PATIENCE) == 0 and mood_of(tmp_path / "a.png") in ("armed in a simulation", "unknown")
        assert run.ask("status")["nodes"]["stim"]["status"]["state"] == "armed"

        assert console.stdout.readline() == b"shown\n"
        console.send_signal(signal.SIGSTOP)  # all that follows must work with a frozen console attached
        run.node_process("stim").kill()
        wait_until(lambda: shows("DISARMED"))
        trains = len(feed.log.trains)
        run.ask("act", action="arm")
        wait_until(lambda: shows("ARMED") and len(feed.log.trains) > trains)

        console.send_signal(signal.SIGCONT)
        console.send_signal(signal.SIGTERM)
        assert console.wait(PATIENCE) == 0
    assert run.until_node("stim", "state", lambda state: state == "disarmed")["state"] == "running"
