"""Injects faults into live runs and judges what the device played: `python -m benchmarks.faults [ROUNDS]`.

Linux only.
"""

import json
import logging
import random
import signal
import sys
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from benchmarks.fault_nodes import Unreliable
from benchmarks.running import LiveRun, loopback_scratch, wait_until
from pulsegate import feed

GRAPH = Path(__file__).with_name("faults.yaml")
OFFSET, AMPLITUDE, WIDTH, PERIOD = 0.15, 1e-3, 200e-6, 0.01  # as that graph has them
NODES = ("source", "filter", "beats", "gate", "stim", "record")
SURVIVED = (
    *(f"SIGSTOP {name}" for name in (*NODES, "supervisor")),
    *(f"SIGKILL {name}" for name in ("filter", "beats", "gate", "stim")),
    *("stall then flood", "clock jumps ahead", "clock jumps back"),
)
FATAL = ("SIGKILL source", "SIGKILL record", "SIGKILL supervisor", "full disk")
LASTS = 1.6  # seconds, for the faults that are lifted


def clock() -> float:
    return time.monotonic()  # LSL's clock, on Linux


@dataclass
class Injection:
    fault: str
    start: float
    end: float  # when it was lifted, or the node came back
    last_output: float = 0.0  # seconds after the start


@dataclass
class Verdict:
    injections: list[Injection] = field(default_factory=list)
    trains: int = 0
    over_a_limit: int = 0
    off_target: int = 0  # over 50 ms from a true beat plus the offset: what stale data would cause
    twice: int = 0
    unreadable: int = 0
    survivors: int = 0  # processes that outlived their run


class Trial:
    """One live run. It takes any faults that it survives, and last perhaps one that it doesn't."""

    def __init__(self, run: LiveRun, seed: int = 0) -> None:
        self._run, self._random = run, random.Random(seed)
        self._witness = run.folder.with_suffix(".witness")
        self._injections: list[Injection] = []

    def _notes(self) -> list[dict]:
        text = self._witness.read_text() if self._witness.exists() else ""
        return [json.loads(line) for line in text.split("\n")[:-1]]

    def _await_a_train(self) -> None:
        self._run.until(lambda status: all(node["state"] in ("running", "absent") for node in status["nodes"].values()))
        self._run.ask("act", action="arm")
        seen = len(self._notes())
        wait_until(lambda: any("phases" in note for note in self._notes()[seen:]), "a train")
        time.sleep(self._random.uniform(0, 0.2))  # to strike at any point of the watchdogs' cycles

    def inject(self, fault: str) -> None:
        run = self._run
        self._await_a_train()
        run.processes()
        how, _, name = fault.partition(" ")
        target = "record" if fault == "full disk" else name if name in NODES else None
        victim = run.node_process(target) if target else psutil.Process(run.process.pid)
        changes = {
            "stall then flood": ("source.stalled=true", "source.stalled=false"),
            "clock jumps ahead": (f"source.clock_error={self._random.uniform(0.3, 20):.3f}s", "source.clock_error=0s"),
            "clock jumps back": (f"source.clock_error=-{self._random.uniform(0.3, 20):.3f}s", "source.clock_error=0s"),
        }.get(fault)
        start = clock()
        if changes:
            run.ask("set", assignments=changes[:1])
        elif fault == "full disk":
            room = (run.folder / "run.xdf").stat().st_size + self._random.randrange(5000)
            victim.rlimit(psutil.RLIMIT_FSIZE, (room, room))
        else:
            victim.send_signal(getattr(signal, how))
        if fault in FATAL:
            run.wait()
        elif how == "SIGKILL":
            run.until(lambda s: s["nodes"][name]["pid"] != victim.pid and s["nodes"][name]["state"] == "running")
        else:
            time.sleep(LASTS)
        self._injections.append(Injection(fault, start, np.inf if fault in FATAL else clock()))
        if changes:
            run.ask("set", assignments=changes[1:])
        elif how == "SIGSTOP":
            victim.resume()

    def judge(self, verdict: Verdict) -> Verdict:
        run = self._run
        if run.process.poll() is None:
            self._await_a_train()  # it must have recovered
            run.stop()
        try:
            wait_until(lambda: not run.processes(), patience=30)
        except TimeoutError:
            verdict.survivors += len(run.processes())
        origin, trains = self._played()
        phases = np.concatenate(trains)
        for injection in self._injections:
            ends = origin + phases[:, 0] + phases[:, 1]
            injection.last_output = max(ends[ends < injection.end].max() - injection.start, 0)
        truth = feed(Unreliable(heart_rate="60 bpm", ectopics="0 %"), until=phases[-1, 0] + 1)["truth"]
        beats = np.array([event.time for event in truth if event.kind == "true_beat"])
        errors = np.array([train[0, 0] for train in trains])[:, None] - OFFSET - beats
        leading = phases[phases[:, 2] < 0, 0]
        too_much = (np.abs(phases[:, 2]) > AMPLITUDE * 1.000001) | (phases[:, 1] > WIDTH * 1.000001)
        verdict.injections += self._injections
        verdict.trains += len(trains)
        verdict.over_a_limit += int(too_much.sum() + (np.diff(leading) < PERIOD - 2e-6).sum())
        verdict.off_target += int((np.abs(errors).min(axis=1) > 0.05).sum())
        verdict.twice += len(trains) - len(set(np.abs(errors).argmin(axis=1)))
        verdict.unreadable += not loads_cleanly(run)
        return verdict

    def _played(self) -> tuple[float, list[np.ndarray]]:
        """The run's clock origin, and each train's phases as rows of start, duration, level and pulse number."""
        notes = self._notes()
        given = {
            note["id"]: note["pulses"] for note in notes if note.get("pulses")
        }  # none: it was moved before it began
        origin, trains = notes[0]["origin"], []
        kills = [i.start - origin for i in self._injections if i.fault == "SIGKILL stim"]
        for note in notes:
            if phases := note.get("phases"):
                train = np.array(phases)
                # The simulated device lives in the stimulator's process, and dies with it.
                death = min((kill for kill in kills if kill > train[0, 0]), default=np.inf)
                trains.append(train[train[:, 3] < given[note["id"]] if note["id"] in given else train[:, 0] < death])
        return origin, trains


def loads_cleanly(run: LiveRun) -> bool:
    complaints: list[logging.LogRecord] = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = complaints.append  # type: ignore[assignment]
    logging.getLogger("pyxdf").addHandler(handler)
    try:
        return len(run.streams()["source"]["time_stamps"]) > 0 and not complaints
    finally:
        logging.getLogger("pyxdf").removeHandler(handler)


def main() -> None:
    rounds, verdict, judging = int(sys.argv[1]) if sys.argv[1:] else 12, Verdict(), threading.Lock()

    def trial(seed: int) -> None:
        """A round is every fault once, shared out among the runs that the fatal ones end."""
        number, part = divmod(seed, len(FATAL))
        mixed = random.Random(number).sample(SURVIVED, len(SURVIVED))
        with LiveRun([GRAPH], scratch / f"run{seed}") as run:
            one = Trial(run, seed)
            for fault in (*mixed[part :: len(FATAL)], FATAL[part]):
                one.inject(fault)
            with judging:
                one.judge(verdict)

    with loopback_scratch() as scratch, ThreadPoolExecutor(2) as side_by_side:
        list(side_by_side.map(trial, range(rounds * len(FATAL))))
    by_fault = defaultdict(list)
    for injection in verdict.injections:
        by_fault[injection.fault].append(1000 * injection.last_output)
    print("| Fault | Injections | Silent after, median ms | Worst |\n|---|---|---|---|")
    for fault in (*SURVIVED, *FATAL):
        print(f"| {fault} | {len(by_fault[fault])} | {np.median(by_fault[fault]):.0f} | {max(by_fault[fault]):.0f} |")
    print(
        f"\n{len(verdict.injections)} injections, {verdict.trains} trains: {verdict.over_a_limit} pulses over a limit,"
        f" {verdict.off_target} trains off target, {verdict.twice} delivered twice,"
        f" {verdict.unreadable} recordings unreadable, {verdict.survivors} processes left"
    )


if __name__ == "__main__":
    main()
