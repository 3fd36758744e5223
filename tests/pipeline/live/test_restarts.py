"""What must outlast a crash or a standstill."""

import psutil
import pytest

LEAD = """
from pulsegate import Event, EventPort, Node

class Lead(Node):
    class Settings(Node.Settings):
        off: bool = False

    outputs = {"faults": EventPort("faults")}
    live_settings = ("off",)

    def on_settings(self, old, now):
        yield "faults", Event("fault", now, now, {"name": "lead off", "active": self.settings.off})
"""
GRAPH = """
version: 2
nodes:
  lead: {use: 'lead.py:Lead'}
  gate:
    use: protocol
    in: {stimulator: stim.log}
    train: {amplitude: 1 mA, pulse_width: 200 us, frequency: 25 Hz, duration: 200 ms}
    lead: 100 ms
    rest: 100 ms
    count: 10000
  stim: {use: stimulator, in: {commands: gate, faults: lead}, device: simulated}
  record: {use: recorder}
"""


def test_a_fault_and_the_dose_survive_a_restart_and_the_record_survives_its_recorder(start, tmp_path):
    (tmp_path / "lead.py").write_text(LEAD)
    (tmp_path / "g.yaml").write_text(GRAPH)
    run = start(tmp_path / "g.yaml")
    run.until_node("stim", "stimuli", bool)
    run.ask("set", assignments=["lead.off=true"])
    before = run.until_node("stim", "note", lambda note: note == "held: lead off")["nodes"]["stim"]
    run.node_process("stim").kill()
    run.until(lambda status: (stim := status["nodes"]["stim"])["restarts"] and stim["state"] == "running")
    run.ask("act", action="arm")
    run.until_node("stim", "state", lambda state: state == "armed")
    after = run.until_node("stim", "note", lambda note: note == "held: lead off")["nodes"]["stim"]["status"]
    assert after["dose_uC"] >= before["status"]["dose_uC"] > 0
    run.ask("set", assignments=["lead.off=false"])
    run.until_node("stim", "stimuli", lambda count: count > after["stimuli"])
    run.node_process("record").kill()
    assert run.wait() == 1
    own, stored = run.summary["nodes"]["stim"]["status"], [event["kind"] for event in run.events()["stim"]]
    assert own["stimuli"] == run.summary["stimuli"] == len(run.rows("stimuli")) == stored.count("train")
    doses = [run.summary["dose_uC"], run.column("stimuli", "charge_uC").sum()]
    assert doses == pytest.approx([own["dose_uC"]] * 2)


@pytest.mark.slow
def test_a_run_that_does_not_answer_disarms_and_takes_the_stop_when_it_wakes(start, cli, tmp_path):
    (tmp_path / "lead.py").write_text(LEAD)
    (tmp_path / "g.yaml").write_text(GRAPH)
    run = start(tmp_path / "g.yaml")
    run.until_node("stim", "stimuli", bool)
    (supervisor := psutil.Process(run.process.pid)).suspend()
    assert "as soon as it wakes" in cli("stop").stderr
    supervisor.resume()
    assert (run.wait(), run.summary["reason"]) == (0, "stopped by the operator")
    events = run.events()
    [disarmed] = [event for event in events["stim.log"] if event.get("state") == "disarmed"]
    assert disarmed["time"] < next(event["time"] for event in events["_run"] if event["kind"] == "ended") - 1
