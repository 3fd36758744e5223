import os

OFFSCREEN = {"QT_QPA_PLATFORM": "offscreen"}
GRAPH = """
version: 1
nodes:
  source: {use: subject}
  protocol:
    use: protocol
    count: 10000
    rest: 100 ms
    train: {amplitude: 1 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 1}
  stim: {use: stimulator, in: protocol, device: simulated}
  record: {use: recorder}
  view: {use: viewer}
  second: {use: 'closing.py:ClosedByANote'}
"""
CLOSING = """
from pulsegate.nodes.viewer.viewer import Viewer

class ClosedByANote(Viewer):
    def on_event(self, port, event, now):
        from PySide6.QtCore import QMetaObject, Qt

        if event.kind == "note":
            QMetaObject.invokeMethod(self.window, "close", Qt.ConnectionType.QueuedConnection)
        return super().on_event(port, event, now)
"""


def test_a_frozen_or_killed_viewer_holds_nothing_but_closing_its_window_disarms(start, tmp_path):
    (tmp_path / "graph.yaml").write_text(GRAPH)
    (tmp_path / "closing.py").write_text(CLOSING)
    run = start(tmp_path / "graph.yaml", env=os.environ | OFFSCREEN)

    def ten_more_stimuli():
        before = run.until_node("stim", "stimuli", bool)["nodes"]["stim"]["status"]["stimuli"]
        return run.until_node("stim", "stimuli", lambda count: count >= before + 10)

    run.until(lambda status: status["nodes"]["view"]["state"] == "running")
    viewer = run.node_process("view")
    viewer.suspend()
    ten_more_stimuli()
    viewer.kill()
    run.until(lambda status: status["nodes"]["view"]["state"] == "absent")
    assert ten_more_stimuli()["nodes"]["stim"]["status"]["state"] == "armed"

    run.ask("note", text="close")
    assert run.until_node("stim", "state", lambda state: state == "disarmed")["state"] == "running"
    assert run.stop() == 0
    assert "the window was closed, which disarms" in run.output
    assert not [event for event in run.events()["stim.log"] if "view" in str(event.get("reason"))]


def test_without_a_display_the_run_goes_on_and_says_why(start, tmp_path):
    (tmp_path / "graph.yaml").write_text("version: 1\nnodes:\n  source: {use: subject}\n  view: {use: viewer}\n")
    run = start(tmp_path / "graph.yaml", "--duration", "0.2s")
    assert run.wait() == 0
    assert "no window, because there is no display. The run goes on without it" in run.output
