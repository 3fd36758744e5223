"""`python -m benchmarks.hazard [PART [COUNT]]`. COUNT limits the scenarios, cudb's records, minutes or trains."""

import sys
from collections import defaultdict
from collections.abc import Callable
from itertools import islice

from benchmarks.hazard import recordings
from benchmarks.hazard.running import run
from benchmarks.hazard.scenarios import Outcome, play
from benchmarks.hazard.scenarios import scenarios as all_scenarios

SCENARIOS = 2100


def _table(title: str, outcomes: list[Outcome], key: Callable[[Outcome], str]) -> None:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[key(outcome)].append(outcome)
    print(f"| {title} | Scenarios | Stimulated before | With a late train | Latest, s | Alarm | Held for artifacts |")
    print("|---|---|---|---|---|---|---|")
    for name, group in groups.items():
        before, late, alarmed, unseen = (
            sum(bool(getattr(outcome, field)) for outcome in group) for field in ("before", "late", "alarms", "unseen")
        )
        latest = max(outcome.overrun for outcome in group)
        print(f"| {name} | {len(group)} | {before} | {late} | {latest:.2f} | {alarmed} | {unseen} |")
    print()


def scenarios(count: int | None) -> None:
    outcomes = [play(scenario) for scenario in islice(all_scenarios(), count or SCENARIOS)]
    _table("Graph", outcomes, lambda outcome: outcome.scenario.graph)
    for sight in sorted({outcome.scenario.sight for outcome in outcomes}):
        seen = [outcome for outcome in outcomes if outcome.scenario.sight == sight]
        _table(sight, seen, lambda outcome: outcome.scenario.case.rhythm)
    for late in (outcome.scenario for outcome in outcomes if outcome.late and outcome.scenario.sight == "ECG"):
        print(f"Late with an ECG: scenario({late.graph!r}, {late.case.rhythm!r}, {late.round})")


def mouse(count: int | None) -> None:
    probe = run("mouse-vns", [f"protocol.count={count}"] if count else [])
    pulses = {event["id"]: event["pulses"] for event in probe.events if event.kind in ("train", "train_cut")}
    print(f"mouse-vns gave {sum(pulses.values())} pulses, with {len(probe.of_kind('alarm'))} alarms")


def main() -> None:
    of_recordings = recordings.cudb, recordings.sinus, recordings.predicted, recordings.arrhythmia
    parts = {part.__name__: part for part in (scenarios, *of_recordings, mouse)}
    for name in sys.argv[1:2] or parts:
        parts[name](int(sys.argv[2]) if sys.argv[2:] else None)


if __name__ == "__main__":
    main()
