"""Injects faults into live runs of the host-timed devices, and judges the record by the bytes on their port.

`python -m benchmarks.fault_record [RUNS]`; each run takes 21 injections. Linux only.
"""

import json
import math
import random
import re
import sys
import time
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks import fault_witness
from benchmarks.fault_witness import Byte, Played, Witness
from benchmarks.running import LiveRun, loopback_scratch, pulsegate, wait_until
from pulsegate.pipeline.errors import UserError

CURRENT = {"amplitude": "1 mA", "pulse_width": "200 us", "frequency": "25 Hz", "pulses": 10}
FIRMWARE = {"pulse_width": "500 us", "frequency": "100 Hz"}


class Rig(NamedTuple):
    device: str
    options: dict[str, Any]
    train: dict[str, Any]
    decode: Callable[[list[Byte], float], list[Played]]


RIGS = {
    "vienna": Rig(
        "vienna",
        FIRMWARE | {"step": "1 mV", "byte_order": "big", "allow_no_timeout": True},
        FIRMWARE | {"amplitude": "1.2345 V", "shape": "triphasic", "pulses": 40},
        fault_witness.vienna,
    ),
    "ucla": Rig(
        "ucla", {"dac_step": "1 uV", "command_interval": "5 ms", "allow_no_timeout": True}, CURRENT, fault_witness.ucla
    ),
    "a trigger for each pulse": Rig(
        "trigger", {"plays": CURRENT | {"pulses": 1}}, CURRENT, lambda heard, _: fault_witness.triggers(heard, 1, 1e-3)
    ),
    "a trigger for each train": Rig(
        "trigger", {"plays": CURRENT}, CURRENT, lambda heard, _: fault_witness.triggers(heard, 10, 1e-3)
    ),
}
# A node that crashes more than three times a minute is not started again.
SURVIVED = (
    *["SIGSTOP stim"] * 5,
    *["port takes nothing"] * 3,
    *["unplugged"] * 3,
    *("SIGKILL stim", "stim frozen for good", "port takes nothing, SIGKILL stim", "unplugged, SIGSTOP stim"),
    *("SIGSTOP gate", "SIGSTOP record", "SIGSTOP supervisor", "disarm", "disarm"),
)
FATAL = (
    *("SIGKILL gate", "SIGKILL record", "SIGKILL supervisor", "full disk"),
    *("unplugged for good", "unplugged for good, SIGKILL stim"),
)


def graph(rig: Rig, port: str) -> dict[str, Any]:
    volts = rig.train["amplitude"].endswith("V")
    limits = {"amplitude": "2 V" if volts else "2 mA", "pulse_width": "1 ms", "frequency": "200 Hz"}
    limits |= {"train_length": "1 s", "impedance": "1 kohm"}
    timing = {"baseline": "100 ms", "lead": "250 ms", "rest": "300 ms", "count": 10_000}
    stim = {"device": rig.device, "port": port, "options": rig.options, "limits": limits}
    nodes = {
        "gate": {"use": "protocol", "in": {"stimulator": "stim.log"}, "train": rig.train, **timing},
        "stim": {"use": "stimulator", "in": "gate", **stim},
        "record": {"use": "recorder"},
    }
    return {"version": 2, "name": "fault-record", "nodes": nodes}


class Trial:
    def __init__(self, run: LiveRun, rig: Rig, witness: Witness, seed: int) -> None:
        self._run, self._rig, self._witness, self._random = run, rig, witness, random.Random(seed)
        self.injections: list[tuple[float, str]] = []

    def _await_a_train(self) -> None:
        """Returns at any point from a train's start to just after its end."""

        def began() -> bool:
            status = self._run.until(lambda status: all(n["state"] == "running" for n in status["nodes"].values()))
            if status["nodes"]["stim"]["status"].get("state") != "armed":
                self._run.ask("act", action="arm")
            return any(train.start > since for train in self._rig.decode(self._witness.bytes, since)[-1:])

        since = time.monotonic()
        wait_until(began, "a train")
        time.sleep(self._random.uniform(0, 0.4))

    def _process(self, name: str) -> psutil.Process:
        return psutil.Process(self._run.process.pid) if name == "supervisor" else self._run.node_process(name)

    def inject(self, fault: str) -> None:
        run, witness = self._run, self._witness
        self._await_a_train()
        run.processes()
        name = next((name for name in ("stim", "gate", "supervisor") if name in fault), "record")
        victim = self._process(name)
        self.injections.append((time.monotonic(), fault))
        if "takes nothing" in fault:
            witness.set_stalled(True)
        if "unplugged" in fault:
            witness.set_unplugged(True)
        if "SIGKILL" in fault:
            victim.kill()
        elif "SIGSTOP" in fault or "frozen" in fault:
            victim.suspend()
        elif fault == "disarm":
            run.ask("act", action="disarm")
        elif fault == "full disk":
            room = (run.folder / "run.xdf").stat().st_size + self._random.randrange(2000)
            victim.rlimit(psutil.RLIMIT_FSIZE, (room, room))
        time.sleep(self._random.uniform(0.01, 0.6))
        if fault in FATAL:
            if fault == "unplugged for good":
                run.stop()
            run.wait()
            wait_until(lambda: not run.processes(), "the run's processes to end")
            return
        if "takes nothing" in fault:
            witness.set_stalled(False)
        if "unplugged" in fault:
            witness.set_unplugged(False)
        if "SIGSTOP" in fault:
            with suppress(psutil.NoSuchProcess):
                victim.resume()
        elif "SIGKILL" in fault or "frozen" in fault:
            run.until(lambda status: status["nodes"][name]["pid"] != victim.pid)

    def judge(self) -> dict[str, Counter[str]]:
        """By fault. A train counts towards the last one that was injected before the next train began."""
        run, rows = self._run, self._run.rows("stimuli")
        events = run.events()
        origin = events["_run"][0]["clock_origins"][""]
        end = origin + max(event["time"] for event in events["_run"])
        onsets = [origin + float(row["onset_s"]) for row in rows]
        on_the_port: dict[int, list[Played]] = defaultdict(list)
        for train in self._rig.decode(self._witness.bytes, end):
            on_the_port[bisect_right(onsets, train.start + 1e-5) - 1].append(train)
        verdicts: dict[str, Counter[str]] = defaultdict(Counter)
        for _, fault in self.injections:
            verdicts[fault]["injections"] += 1
        for index, (row, following) in enumerate(zip(rows, [*onsets[1:], math.inf], strict=True)):
            counts = verdicts[self.injections[max(bisect_right(self.injections, (following,)) - 1, 0)][1]]
            played, pulses, bounded = on_the_port.pop(index, []), int(row["pulses"]), row["upper_bound"] == "1"
            amplitude = float(row["amplitude_V"] or float(row["amplitude_mA"]) / 1000)
            fewest, most = sum(train.fewest for train in played), sum(train.most for train in played)
            understated = pulses < fewest or any(train.amplitude > amplitude * (1 + 1e-6) for train in played)
            counts.update(trains=1, bounds=int(bounded), understated=int(understated))
            counts.update(unflagged=int(pulses > most and not bounded), overran=int(fewest > self._rig.train["pulses"]))
            if understated or (pulses > most and not bounded):
                print(f"{run.folder.name}: {row} against {played}", file=sys.stderr)
        last = verdicts[self.injections[-1][1]]
        last.update(understated=len(on_the_port), disagreeing=int(not self._files_agree(rows, events["stim"])))
        return verdicts

    def _files_agree(self, rows: list[dict[str, str]], stored: list[dict[str, Any]]) -> bool:
        run, trains = self._run, {}
        for event in stored:
            trains[event["id"]] = event["pulses"], event["dose"]
        pulses, dose = sum(int(row["pulses"]) for row in rows), sum(float(row["dose_uC"]) for row in rows)
        same = [(len(rows), len(trains)), (pulses, sum(count for count, _ in trains.values()))]
        same.append((dose, 1e6 * sum(charge for _, charge in trains.values())))
        if (run.folder / "summary.json").exists():
            summary, own = run.summary, run.summary["nodes"]["stim"]["status"]
            same += [(len(rows), summary["stimuli"]), (len(rows), own["stimuli"]), (pulses, summary["pulses"])]
            same += [(dose, summary["dose_uC"]), (dose, own["dose_uC"])]
        else:  # the supervisor was killed
            pulsegate("report", run.folder)
        reported = re.search(rf"<td[^>]*>(≤ )?{pulses}</td>", (run.folder / "report.html").read_text())
        if not (agree := bool(reported) and all(math.isclose(*pair, rel_tol=1e-6) for pair in same)):
            print(f"{run.folder.name}: {same}, in the report: {bool(reported)}", file=sys.stderr)
        return agree


def trial(folder: Path, rig: Rig, faults: list[str], seed: int = 0) -> dict[str, Counter[str]]:
    """The last fault must end the run."""
    with closing(Witness()) as witness:
        (path := folder.with_suffix(".yaml")).write_text(json.dumps(graph(rig, witness.path)))
        with LiveRun([path], folder) as run:
            one = Trial(run, rig, witness, seed)
            try:
                for fault in faults:
                    one.inject(fault)
            except (RuntimeError, UserError, psutil.NoSuchProcess):
                run.stop()  # on a busy machine the stimulator can crash once too often. That record is judged too
                print(f"{folder.name} ended early: {run.summary['reason']}", file=sys.stderr)
            return one.judge()


def main() -> None:
    runs, rigs = int(sys.argv[1]) if sys.argv[1:] else 28, list(RIGS)

    def numbered(seed: int) -> dict[str, Counter[str]]:
        faults = [*random.Random(seed).sample(SURVIVED, len(SURVIVED)), FATAL[seed // len(rigs) % len(FATAL)]]
        return trial(scratch / f"run{seed}", RIGS[rigs[seed % len(rigs)]], faults, seed)

    totals: dict[str, Counter[str]] = defaultdict(Counter)
    with loopback_scratch() as scratch, ThreadPoolExecutor(3) as side_by_side:
        for seed, verdicts in enumerate(side_by_side.map(numbered, range(runs))):
            for fault, counts in verdicts.items():
                for heading in (fault, rigs[seed % len(rigs)], "all"):
                    totals[heading].update(counts)
    columns = ("injections", "trains", "overran", "bounds", "understated", "unflagged")
    print(
        "| | Injections | Trains | Ran beyond their plan | Marked as upper bounds | Understated | Too high, unmarked |"
    )
    print("|---" * 7 + "|")
    for heading in (*dict.fromkeys(SURVIVED), *FATAL, *rigs, "all"):
        print(f"| {heading} | {' | '.join(str(totals[heading][column]) for column in columns)} |")
    print(f"\nIn {totals['all']['disagreeing']} of {runs} runs the files disagree.")


if __name__ == "__main__":
    main()
