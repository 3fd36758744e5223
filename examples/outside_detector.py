"""A beat detector that knows nothing of pulsegate: it reads an ECG from LSL and publishes a marker for each R peak.

    python outside_detector.py STREAM

A graph takes its markers with  beats: {use: lsl, name: outside-beats, events: beats}  (see outside-detector.yaml).
It is as simple as can be, and needs a clean ECG with upright R waves in the stream's first channel.
"""

import argparse
import math

import pylsl
from pylsl.util import LostError

LEARNING = 1.5  # seconds in which the height of the R waves is only watched
REFRACTORY = 0.3  # seconds
FADING = 5.0  # seconds in which the remembered height falls to a third


def detect(inlet: pylsl.StreamInlet, outlet: pylsl.StreamOutlet) -> None:
    fade = math.exp(-1 / (FADING * inlet.info().nominal_srate()))
    height, quiet_until = 0.0, None
    peak: tuple[float, float] | None = None  # value and time, of the wave that is under way
    while True:
        sample, time = inlet.pull_sample(timeout=1.0)
        if sample is None:
            continue
        value = sample[0]
        height = max(value, height * fade)
        quiet_until = quiet_until or time + LEARNING
        if time > quiet_until and value > 0.6 * height:
            peak = max(peak or (value, time), (value, time))
        elif peak:
            outlet.push_sample(["R"], peak[1])  # stamped with the time of the peak, not with the time now
            peak, quiet_until = None, time + REFRACTORY


def main() -> None:
    parser = argparse.ArgumentParser(description="Publish a marker for each R peak of an LSL stream.")
    parser.add_argument("stream", help="the name of the ECG stream")
    parser.add_argument("--name", default="outside-beats", help="the name of the marker stream")
    arguments = parser.parse_args()
    # The outlet comes first: a run sends no sample until it has found every stream that it takes.
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(arguments.name, "Markers", 1, 0, "string", arguments.name))
    while True:
        for info in pylsl.resolve_streams():
            if info.name() == arguments.stream:
                try:
                    detect(pylsl.StreamInlet(info, recover=False, processing_flags=pylsl.proc_clocksync), outlet)
                except LostError:
                    print("The ECG has gone. Waiting for the next.", flush=True)


if __name__ == "__main__":
    main()
