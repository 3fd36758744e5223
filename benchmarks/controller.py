"""How `rate_control` settles on simulated subjects that differ fourfold: `python -m benchmarks.controller`."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.running import run_offline, sets

WINDOW = 5.0  # seconds over which the true beats are counted: single intervals swing by more than 3 % at rest
SECONDS = 150


def main() -> None:
    print("| Adjusts | Sensitivity | Within 3 % for good after, s | Largest error after 60 s, % | Undershoot, % |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for adjust, sensitivity in product(("amplitude", "frequency"), (0.5, 1, 2)):
            worst = np.zeros(3)
            for seed in range(3):
                changes = sets(f"control.adjust={adjust}", f"source.sensitivity={sensitivity}", f"source.seed={seed}")
                folder = Path(scratch, f"{adjust}-{sensitivity}-{seed}")
                events = run_offline("heart-rate-control", folder, "--duration", f"{SECONDS}s", *changes).events()
                start = next(event for event in events["control.log"] if event["kind"] == "control")
                beats = (
                    np.array([e["time"] for e in events["source.truth"] if e["kind"] == "true_beat"]) - start["time"]
                )
                ends = np.arange(WINDOW, beats[-1], 0.5)
                counted = np.interp([ends, ends - WINDOW], beats, np.arange(len(beats)))
                error = 100 * (60 * (counted[0] - counted[1]) / WINDOW / start["target"] - 1)
                settled = ends[np.abs(error) > 3].max(initial=0) + 0.5
                worst = np.maximum(worst, [settled, np.abs(error[ends >= 60]).max(), -error.min()])
            print(f"| {adjust} | {sensitivity} | {worst[0]:.1f} | {worst[1]:.1f} | {worst[2]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
