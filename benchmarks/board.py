"""The board's targets: `python -m benchmarks.board [edges] [cortex] [onset] [impedance] [corruption] [stream]`.

With no name, all but `stream`, which takes ten minutes of real time.
"""

import cmath
import math
import random
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.board_rig import WAVEFORMS, Rig, planned_edges
from benchmarks.running import LiveRun, loopback_scratch
from pulsegate.hardware.board.frames import Deframer
from pulsegate.hardware.board.impedance import FREQUENCY, ImpedanceMeter
from pulsegate.hardware.board.outputs import OUTPUTS
from pulsegate.hardware.board.protocol import Samples, decode_message
from pulsegate.hardware.board.recording import Recording
from pulsegate.hardware.device import Started

RECORDINGS = {
    "RHS2116, 4 × 10 kHz": Recording("rhs2116", range(4), 10_000),
    "ADS131M04, 4 × 4 kHz": Recording("ads131m04", range(4), 4000),
    "MAX30001, ECG and bioimpedance": Recording("max30001", bioimpedance=True),
}
STREAM_GRAPH = """\
version: 1
name: stream
nodes:
  source: {use: board, port: virtual, chip: rhd2132, channels: [8, 9, 10, 11], rate: 10 kHz}
  record: {use: recorder}
"""


def edge_errors(rig: Rig, output: str, booted_at: float = 0.0) -> np.ndarray:
    """Of every waveform that the armed output can play."""
    errors = []
    for stimulus in WAVEFORMS.values():
        if output == "triphasic":
            stimulus = replace(stimulus, amplitude=2.0, unit="V")
        if OUTPUTS[output].objection(stimulus) is None:
            since = rig.link.board.time
            _, onset = rig.schedule(stimulus, 0.008)
            rig.keep_alive(stimulus.length() + 0.012)
            errors.append(rig.edges(0, since)[0] - booted_at - onset - planned_edges(stimulus)[0])
    return np.concatenate(errors)


def edges(on_cortex: bool = False) -> None:
    print(
        "| Output | While recording | Edges | Earliest, µs | Latest, µs | Samples missed |\n|---|---|---|---|---|---|"
    )
    for output in OUTPUTS:
        for name, recording in RECORDINGS.items():
            board = None
            if on_cortex:
                from benchmarks.board_cortex import Nucleo

                board = Nucleo()
            with Rig(board=board) as rig:
                rig.board.configure(recording.settings)
                rig.arm(output, **{"fast_settle": 2e-4, "charge_recovery": 2e-4} if output == "rhs2116" else {})
                rig.board.sample(True)
                rig.keep_alive(0.05)
                errors = 1e6 * edge_errors(rig, output, board.booted_at / 1e9 if board else 0)
                missed = (np.diff(rig.samples(recording.rate)[0]) - 1).sum()
                print(
                    f"| {output} | {name} | {len(errors)} | {errors.min():.1f} | {errors.max():.1f} | {missed} |",
                    flush=True,
                )


def onset_errors(drift: float, jitter: float, seed: int, seconds: float) -> tuple[np.ndarray, np.ndarray, int]:
    """In host time: true onset less target, reported onset less true, and how many trains were not delivered."""
    pulse, spacing, lead = replace(WAVEFORMS["biphasic"], count=1), 0.25, 0.03
    with Rig(drift=drift, jitter=jitter, seed=seed) as rig:
        rig.board.configure(Recording("max30001").settings)
        device, targets, reports = rig.device(), [], []
        rig.board.sample(True)
        device.arm(rig.link.now())
        for number in range(round(seconds / spacing)):
            targets.append(rig.link.now() + lead)
            device.schedule(str(number), pulse, targets[-1], rig.link.now())
            reports += rig.poll(device, spacing)
            rig.news.clear()
        times, levels = rig.edges()
        true = np.array([rig.link.host_time(time) for time in times[levels < 0]])
    started = [report for report in reports if isinstance(report, Started)]
    wanted = np.array([targets[int(report.id)] for report in started])
    return true - wanted, np.array([report.onset for report in started]) - true, len(targets) - len(started)


def onset() -> None:
    print("| Drift, ppm | Jitter, ms | Trains | Missed | Median, ms | 99th percentile | Worst | Worst reported |")
    print("|---|---|---|---|---|---|---|---|")
    for drift, jitter in ((100e-6, 0.0), (100e-6, 0.02), (-100e-6, 0.02)):
        runs = [onset_errors(drift, jitter, seed, seconds) for seed, seconds in enumerate([300] + [15] * 20)]
        errors, reported = (1e3 * np.abs(np.concatenate([run[part] for run in runs])) for part in (0, 1))
        figures = " | ".join(f"{value:.3f}" for value in (*np.percentile(errors, [50, 99, 100]), reported.max()))
        missed = sum(run[2] for run in runs)
        print(f"| {drift * 1e6:+.0f} | 0–{jitter * 1e3:.0f} | {len(errors)} | {missed} | {figures} |", flush=True)


def true_impedance(rs: float, rct: float = 0.0, cdl: float = 1e-8) -> complex:
    return rs + rct / (1 + 2j * math.pi * FREQUENCY * rct * cdl)


def impedance() -> None:
    print("| Electrode | Capacitor, pF | Worst magnitude error, % | Worst phase error, ° |\n|---|---|---|---|")
    cells = [(ohms, 0, 1e-8) for ohms in (1.2e3, 10e3, 110e3, 330e3, 1e6)] + [(1e3, 1e5, 5e-8), (2e4, 1e7, 2e-10)]
    for rs, rct, cdl in cells:
        results = []
        for chip in ("rhs2116", "rhd2132"):
            with Rig({"electrode_rs": rs, "electrode_rct": rct, "electrode_cdl": cdl}) as rig:
                results += map(ImpedanceMeter(rig.board, chip).measure, range(4))
        truth = true_impedance(rs, rct, cdl)
        ratios = np.array([result.value / truth for result in results])
        name = f"{abs(truth) / 1e3:.4g} kΩ" + (f" at {math.degrees(cmath.phase(truth)):.0f}° (Randles)" if rct else "")
        worst = 100 * np.abs(np.abs(ratios) - 1).max(), np.abs(np.angle(ratios, deg=True)).max()
        print(f"| {name} | {results[0].capacitor * 1e12:g} | {worst[0]:.2f} | {worst[1]:.1f} |", flush=True)


def spoil(frame: bytes, dice: random.Random) -> bytes:
    """A flipped bit, a burst, lost bytes, inserted bytes, a lost end or a lost start."""
    at, noise = dice.randrange(len(frame)), dice.randbytes(dice.randint(1, 40))
    return dice.choice(
        [
            frame[:at] + bytes([frame[at] ^ 1 << dice.randrange(8)]) + frame[at + 1 :],
            frame[:at] + noise + frame[at + len(noise) :],
            frame[:at] + frame[at + len(noise) :],
            frame[:at] + noise + frame[at:],
            frame[:at],
            frame[at:],
        ]
    )


def corruption_trial(seconds: float, share: float, seed: int = 0) -> dict[str, int]:
    """Spoils this share of the frames of a stream, and holds what the host accepts against what the board sent."""
    dice, sent, clean, counts = random.Random(seed), {}, Deframer(), {"spoilt": 0, "whole but unread": 0}
    shadow = Deframer()  # fed as the host's is, to see each frame's fate

    def pass_on(frame: bytes) -> bytes:
        (body,) = clean.feed(frame)
        if isinstance(block := decode_message(body).content, Samples):
            sent[block.index] = block.codes
        if dice.random() < share:
            counts["spoilt"] += 1
            shadow.feed(frame := spoil(frame, dice))
        else:
            counts["whole but unread"] += body not in shadow.feed(frame)
        return frame

    with Rig() as rig:
        rig.board.configure(Recording("rhd2132", range(4), 10_000).settings)
        rig.link.to_host = pass_on
        rig.board.sample(True)
        rig.link.run(seconds)
        rig.board.sample(False)
        rig.link.run(1)
        taken = {block.index: block.codes for block in rig.heard(Samples)}
    wrong = sum(not np.array_equal(codes, sent.get(index)) for index, codes in taken.items())
    return {"blocks": len(sent), **counts, "wrong": wrong, "never recovered": len(sent.keys() - taken.keys())}


def corruption() -> None:
    print(corruption_trial(300, 0.03))


def stream(minutes: float = 10) -> None:
    """A live run through the pseudo-terminal, LSL and the recorder. Input n carries a sine of 10 n Hz."""
    with loopback_scratch() as scratch:
        Path(scratch, "stream.yaml").write_text(STREAM_GRAPH)
        with LiveRun([Path(scratch, "stream.yaml"), "--duration", f"{minutes} min"], Path(scratch, "run")) as run:
            run.process.wait()
            status, recorded = run.summary["nodes"]["source"]["status"], run.streams()["source"]["time_series"]
    phases = [
        np.angle(np.exp(-2j * np.pi * 80 * np.arange(10_000) / 10_000) @ second, deg=True)
        for second in recorded[10_000 : len(recorded) // 10_000 * 10_000, 0].reshape(-1, 10_000)
    ]
    print(f"{len(recorded):,} samples of 4 channels")
    print(f"the 80 Hz sine's phase stays within {np.ptp(phases):.2f}° (one lost sample is 2.88°); {status}")


def main() -> None:
    parts = {"edges": edges, "cortex": lambda: edges(on_cortex=True), "onset": onset, "impedance": impedance}
    parts |= {"corruption": corruption}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}")
        (parts | {"stream": stream})[name]()


if __name__ == "__main__":
    main()
