"""How well two machines agree: `python -m benchmarks.hosts`, as root."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.running import RunFolder, loopback_scratch, sets
from benchmarks.scoring import distance_to_nearest
from benchmarks.two_machines import CLOCK_GAP, Lab, lab, why_not
from pulsegate.pipeline.lsl.config import lsl_config

SECONDS = 60
# An outside program on the rig, whose every sample holds its own time on the other machine's clock.
SENDER = f"""
import pylsl, time
pylsl.set_config_content({lsl_config()!r})
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("clock", "Time", 1, 100, "double64", "clock"))
due = pylsl.local_clock()
while True:
    due += 0.01
    time.sleep(max(due - pylsl.local_clock(), 0))
    outlet.push_sample([due - {CLOCK_GAP}], due)
"""
ALIGNMENT = """
version: 1
hosts: {rig: {}}
nodes:
  source: {use: lsl, name: clock, host: rig, timeout: 60 s}
  record: {use: recorder}
"""


def alignment_errors(machines: Lab, seconds: float) -> np.ndarray:
    machines.on_rig(sys.executable, "-c", SENDER)
    (machines.folder / "alignment.yaml").write_text(ALIGNMENT)
    run = machines.start(machines.folder / "alignment.yaml", machines.folder / "aligned", "--duration", f"{seconds}s")
    assert run.wait() == 0, run.output
    source = run.streams()["source"]
    return source["time_stamps"] - source["time_series"][:, 0]


def onset_errors(run: RunFolder, stimulator: str) -> np.ndarray:
    """On the true clock: the source is on the rig, so an error in the rig's offset counts against a stimulator here."""
    events = run.events()
    origins = events["_run"][0]["clock_origins"]
    clock_error = origins["rig"] - origins[""] - CLOCK_GAP if stimulator == "here" else 0.0
    beats = [event["time"] + clock_error for event in events["source.truth"] if event["kind"] == "true_beat"]
    return distance_to_nearest(run.column("stimuli", "onset_s") - 0.15, beats)


def main() -> None:
    if reason := why_not():
        raise SystemExit(reason)
    with loopback_scratch() as scratch, lab(scratch) as machines:
        errors = 1000 * np.abs(alignment_errors(machines, SECONDS))
        print(f"Streams align within {errors.max():.3f} ms (median {np.median(errors):.3f} ms)")
        for title, stimulator, changes in (
            ("one host", "", ("source.host=null", "stim.host=null")),
            ("source and stimulator on the rig", "rig", ()),
            ("source on the rig, stimulator here", "here", ("stim.host=null",)),
        ):
            arguments = "--duration", f"{SECONDS}s", "--no-viewer", *sets(*changes)
            run = machines.start("two-hosts", Path(scratch, f"run-{stimulator}"), *arguments)
            assert run.wait() == 0, run.output
            errors = 1000 * onset_errors(run, stimulator)
            print(f"{title}: {len(errors)} trains, median onset error {np.median(errors):.3f} ms")


if __name__ == "__main__":
    main()
