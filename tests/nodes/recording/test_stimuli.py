"""stimuli.csv, summary.json, the report and run.xdf tell the same, whenever a correction comes."""

import json

from pulsegate import Event, Train, feed
from pulsegate.analysis.report.report import write_report
from pulsegate.analysis.run import Run
from pulsegate.analysis.run_results import delivered
from pulsegate.nodes.recording.mending import mend_record
from pulsegate.nodes.recording.recorder import Recorder
from pulsegate.nodes.recording.stimuli import StimulusTable
from pulsegate.nodes.stimulation.stimulator import Stimulator
from tests.running import RunFolder

TRAIN = Train(amplitude="1 mA", pulse_width="100 us", frequency="100 Hz", pulses=50)
FIRST, SECOND, THIRD = feed(
    Stimulator(device="simulated"), [TRAIN.command(time, time - 0.5, str(time)) for time in (1, 2, 3)], until=5
)["delivered"]


def cut(train, known, pulses, upper_bound):
    amounts = {"pulses": pulses, "duration": pulses / 100, "charge": pulses * 1e-7, "dose": pulses * 1e-7}
    return Event(
        "train_cut", train.time, known, {"id": train["id"], "reason": "why", "upper_bound": upper_bound, **amounts}
    )


def record(folder, **inputs):
    (folder / "graph.yaml").write_text("nodes: {}")
    recorder = Recorder()
    feed(recorder, inputs, folder=folder, until=100)
    return recorder.status()["totals"]


def pulses(folder):
    in_table = [int(row["pulses"]) for row in RunFolder(folder).rows("stimuli")]
    assert in_table == [train["pulses"] for train in delivered(Run(folder))]
    return in_table


def test_a_correction_that_comes_long_after_reaches_every_file(tmp_path):
    corrections = [cut(FIRST, 30, 7, False), cut(SECOND, 60, 6000, True)]
    totals = record(tmp_path, delivered=[FIRST, SECOND, THIRD, *corrections])
    assert pulses(tmp_path) == [7, 6000, 50]
    assert RunFolder(tmp_path).column("stimuli", "upper_bound").tolist() == [0, 1, 0]
    assert [totals[key] for key in ("stimuli", "pulses", "dose_uC", "upper_bounds")] == [3, 6057, 605.7, 1]
    report = write_report(tmp_path).read_text(encoding="utf-8")
    assert ("≤ 6057" in report, "≤ 605.7 µC" in report, "at most 6000 pulses: why" in report) == (True,) * 3


def test_what_the_supervisor_settles_after_a_crash_is_stored_once(tmp_path):
    owed = [["delivered", json.loads(event.to_json())] for event in (FIRST, SECOND, cut(SECOND, 2.5, 90, True))]
    straggler = Event("train", SECOND.time, 9, SECOND.data)
    journal = [Event("settled", time, time, {"events": owed}) for time in (2.5, 20)]
    record(tmp_path, delivered=[FIRST, straggler, cut(SECOND, 10, 800, True)], journal=journal)
    assert pulses(tmp_path) == [50, 800]


def test_the_trains_that_a_dead_recorder_missed_are_added(tmp_path):
    record(tmp_path, delivered=[FIRST, cut(FIRST, 1.2, 20, False), SECOND])
    last = [SECOND, cut(SECOND, 2.1, 10, False), THIRD]
    assert mend_record(tmp_path, {"delivered": last}, 0.0, 0.0)["pulses"] == 80
    assert pulses(tmp_path) == [20, 10, 50]
    assert len(RunFolder(tmp_path).events()["delivered"]) == 5


def test_a_row_is_on_disk_while_its_train_runs_and_takes_what_the_device_measured(tmp_path):
    table = StimulusTable(tmp_path / "stimuli.csv")
    for train in (FIRST, SECOND):
        table.add("stim", train)
        table.write(0.0)
    table.add_measured("stim", Event("measured", 3, 3, {"id": "1", "phases_mA": [1.0]}))
    table.write(0.0)
    assert [row["measured"] for row in RunFolder(tmp_path).rows("stimuli")] == ['{"phases_mA": [1.0]}', ""]
    table.close()
