"""What `pulse` and `breath` find where there is nothing: `python -m benchmarks.pulse_noise [MINUTES]`.

The recorded noises are the second column of each file; the networks were trained with the first.
"""

import sys

import numpy as np
from scipy import signal as dsp

from benchmarks.labelled import noise
from pulsegate import feed
from pulsegate.nodes.detection.breath import Breath
from pulsegate.nodes.detection.pulse import Pulse
from pulsegate.pipeline.streams import Array

RATE = 120


def noises(count: int) -> dict[str, Array]:
    white = np.random.default_rng(1).normal(size=count)
    bands = {
        f"{low:g} to {high:g} Hz": dsp.sosfilt(dsp.butter(2, [low, high], "bandpass", fs=RATE, output="sos"), white)
        for low, high in ((0.5, 8), (0.5, 3), (0.1, 1))
    }
    recorded = {kind: dsp.resample_poly(noise(kind, 1), 1, 3)[:count] for kind in ("EM", "MA", "BW")}
    return {"White": white, "Brown": white.cumsum(), "Last bit": np.round(0.2 * white), **bands, **recorded}


def main() -> None:
    minutes = float(sys.argv[1]) if sys.argv[1:] else 30
    print(f"| {minutes:g} minutes of | Beats | Not late | Breath phases that could start a train |\n|---|---|---|---|")
    for name, signal in noises(round(60 * minutes * RATE)).items():
        beats, breaths = feed(Pulse(), signal, rate=RATE)["beats"], feed(Breath(), signal, rate=RATE)["breaths"]
        prompt, phases = sum(not beat["late"] for beat in beats), sum(bool(each["expected"]) for each in breaths)
        print(f"| {name} | {len(beats)} | {prompt} | {phases} |")


if __name__ == "__main__":
    main()
