"""The output stages in ngspice, driven by the firmware's own edges: `python -m benchmarks.board_spice [PICTURE]`."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.board_rig import Rig
from pulsegate.hardware.board import build
from pulsegate.hardware.stimulus import Stimulus

NETLIST = Path(build.__file__).with_name("output_stage.cir")
START, RISE = 100e-6, 20e-9
PULSE = Stimulus(amplitude=1e-3, pulse_width=200e-6, frequency=1000.0, count=1, gap=10e-6)
TRIPHASIC = replace(PULSE, amplitude=2.0, unit="V", shape="triphasic")
RANDLES = "Xload {} {} randles rs=1k rct=10k cdl=44n"  # 0.44 ms, as of a platinum electrode in saline


def resistor(ohms: float) -> str:
    return f"Rload {{}} {{}} {ohms}"


@dataclass
class Response:
    times: np.ndarray  # from the first edge
    current: np.ndarray
    voltage: np.ndarray
    compliance: np.ndarray

    def charge(self, start: float, end: float) -> float:
        within = (self.times >= start) & (self.times <= end)
        return float(np.trapezoid(self.current[within], self.times[within]))

    def figures(self, pulse: Stimulus) -> dict[str, float]:
        """Of the leading phase, but for the imbalance and the overshoot."""
        width, share = pulse.pulse_width, -self.current / pulse.amplitude
        return {
            "error": self.charge(width / 2, width * 0.99) / (0.49 * width * -pulse.amplitude) - 1,
            "rise": float(self.times[np.argmax(share > 0.9)]) if share.max() > 0.9 else np.nan,
            "overshoot": max(float(np.abs(share).max() - 1), 0),
            "spike": float(np.trapezoid(np.maximum(np.abs(self.current) - pulse.amplitude, 0), self.times)),
            "imbalance": abs(self.charge(-START, np.inf) / self.charge(0, width)),
            # The firmware looks 20 us before the end of a phase.
            "compliance": float(np.interp(width - 20e-6, self.times, self.compliance) > 1.65),
        }


def _play(stimulus: Stimulus, output: str) -> tuple[Rig, float]:
    """The rig after the train, and what to add to its times."""
    with Rig() as rig:
        rig.arm(output)
        rig.schedule(stimulus)
        rig.keep_alive(stimulus.length() + 0.03)
    return rig, START - rig.edges()[0][0]


def _source(node: str, times: np.ndarray, values: np.ndarray, rest: float = 0, late: float = 0) -> str:
    """A rise comes `late` after a fall at the same edge, as the firmware breaks before it makes."""
    points = []
    for time, before, after in zip(times, [rest, *values], values, strict=False):
        time += late * (after > before)
        points += [time, before, time + RISE, after]
    return f"V{node} {node} 0 pwl(0 {rest} {' '.join(f'{number:.9g}' for number in points)})"


def _simulate(lines: Sequence[str], probes: str, seconds: float) -> np.ndarray:
    control = [
        ".options method=gear",
        ".control",
        f"tran 100n {seconds} 0 200n",
        "set wr_singlescale",
        f"wrdata out {probes}",
        "quit",
        ".endc",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "bench.cir").write_text("\n".join(["bench", NETLIST.read_text(), *lines, *control, ".end"]))
        result = subprocess.run(["ngspice", "-b", "bench.cir"], cwd=scratch, capture_output=True, text=True)
        if not Path(scratch, "out").exists() or "aborted" in result.stdout + result.stderr:
            raise RuntimeError(result.stdout + result.stderr)
        return np.loadtxt(Path(scratch, "out")).T


def current_response(pulse: Stimulus, load: str) -> Response:
    rig, shift = _play(pulse, "current")
    (times, levels), pins = rig.edges(), {name: np.array(rig.pin(name)).T for name in ("anodic", "cathodic")}
    lines = [
        _source("code", times + shift, np.round(np.abs(levels) * 806 * 4096 / 3.3)),
        *(_source(name, at + shift, 3.3 * high, late=100e-9) for name, (at, high) in pins.items()),
        "Xstage code anodic cathodic 0 active return compliance current_stage",
        "Vmeter active tissue 0",
        load.format("tissue", "return"),
        "Rleak return 0 10G",  # so that the isolated side has an operating point
    ]
    times, *signals = _simulate(lines, "i(Vmeter) v(active,return) v(compliance)", pulse.length() + 3 * START)
    return Response(times - START, *signals)


def triphasic_response(pulse: Stimulus, load: str) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the current into each of three equal loads that meet in the tissue."""
    lines = ["Venable enable 0 3.3", "Rleak tissue 0 10G"]
    rig, shift = _play(pulse, "triphasic")
    for n, (times, levels) in enumerate(map(rig.edges, range(3))):
        lines += [_source(f"code{n}", times + shift, 2048 + np.round(levels / 6.2 * 4096 / 3.3), rest=2048)]
        lines += [f"Xstage{n} code{n} enable out{n} voltage_stage", f"Vmeter{n} out{n} in{n} 0"]
        lines += [load.replace("load", f"load{n}").format(f"in{n}", "tissue")]
    times, *currents = _simulate(lines, "i(Vmeter0) i(Vmeter1) i(Vmeter2)", pulse.length() + 3 * START)
    return times - START, np.array(currents)


def draw(path: str) -> None:
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    figure, (current, voltage, three) = pyplot.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
    for name, load in (("1 kΩ", resistor(1e3)), ("Randles", RANDLES), ("20 kΩ", resistor(2e4))):
        response = current_response(PULSE, load)
        current.plot(response.times * 1e6, response.current * 1e3, linewidth=1)
        voltage.plot(response.times * 1e6, response.voltage, label=name, linewidth=1)
    times, currents = triphasic_response(TRIPHASIC, RANDLES)
    three.plot(times * 1e6, currents.T * 1e3, linewidth=1)
    current.set(title="Current stage, 1 mA", xlabel="µs", ylabel="mA")
    voltage.set(title="Across its electrodes", xlabel="µs", ylabel="V")
    three.set(title="Triphasic stage, 2 V, three Randles cells", xlabel="µs", ylabel="mA")
    voltage.legend(fontsize=8, loc="lower right")
    figure.savefig(path, dpi=80)


def main() -> None:
    print("| Pulse | Load | Current, % off | To 90 %, µs | Overshoot, % | Its charge, nC | Net charge, % | Flagged |")
    print("|---|---|---|---|---|---|---|---|")
    loads = {"1 kΩ": resistor(1e3), "10 kΩ": resistor(1e4), "20 kΩ": resistor(2e4), "Randles": RANDLES}
    cases = [(PULSE, name) for name in loads] + [(replace(PULSE, amplitude=3e-3, pulse_width=1e-4, gap=0), "Randles")]
    cases += [(replace(PULSE, amplitude=amplitude), "1 kΩ") for amplitude in (200e-6, 20e-6)]
    for pulse, name in cases:
        got = current_response(pulse, loads[name]).figures(pulse)
        shape = f"{pulse.amplitude * 1e3:g} mA, {pulse.pulse_width * 1e6:g} µs{'' if pulse.gap else ', no gap'}"
        print(
            f"| {shape} | {name} | {100 * got['error']:.1f} | {got['rise'] * 1e6:.1f} | {100 * got['overshoot']:.0f}"
            f" | {got['spike'] * 1e9:.2f} | {100 * got['imbalance']:.2f} | {'yes' if got['compliance'] else 'no'} |"
        )
    if sys.argv[1:]:
        draw(sys.argv[1])


if __name__ == "__main__":
    main()
