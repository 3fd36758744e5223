"""Evoked responses and nerve decoding on real recordings.

python -m benchmarks.nerve
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy import signal as dsp
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score

from benchmarks.data import DATA
from benchmarks.running import pulsegate
from pulsegate import Channel, Event, SignalSpec, feed
from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import named_markers
from pulsegate.nodes.detection.decoder import Decoder
from pulsegate.nodes.detection.decoder.model import load_model
from pulsegate.nodes.detection.evoked import Evoked
from pulsegate.pipeline.channels import pick_channel
from pulsegate.pipeline.streams import Array

NERVE = DATA / "neural" / "rat_sciatic_eng.mat"
TRAINING_SHARE = 0.6


def h_reflex() -> Event:
    recording = open_recording(DATA / "neural" / "h_reflex.smr")
    channel = pick_channel(recording.channels, "soleus")
    times = [marker.time for marker in named_markers(recording.markers, "Hreflex")]
    markers = [Event("marker", time, time, {"value": "Hreflex"}) for time in times]
    inputs = {"signal": recording.read(channel), "markers": markers}
    return feed(Evoked(), inputs, rate=recording.channels[channel].rate, chunk=20)["averages"][-1]


def baseline(signal: Array, stimulated: Array, rate: float) -> float:
    """A linear discriminant on three amplitude features of 100 ms windows, filtered both ways to 0.8-2.2 kHz."""
    size = round(0.1 * rate)
    band = dsp.sosfiltfilt(dsp.butter(4, (800, 2200), "band", fs=rate, output="sos"), signal)
    windows, labels = (values[: len(signal) // size * size].reshape(-1, size) for values in (band, stimulated))
    features = np.column_stack([np.abs(windows).mean(1), windows.var(1), np.abs(np.diff(windows)).mean(1)])
    truth, split = labels.mean(axis=1) > 0.5, round(TRAINING_SHARE * len(windows))
    said = LinearDiscriminantAnalysis().fit(features[:split], truth[:split]).predict(features[split:])
    return float(balanced_accuracy_score(truth[split:], said))


def decode(name: str, folder: Path) -> tuple[float, float, float, float]:
    """Balanced accuracy by `pulsegate train`, by the node at every sample, and of the baseline; and the delay."""
    model = folder / f"{name}.json"
    flags = f"--channel {name}/signal --labels {name}/trigger --state 0=rest --state other=stimulus".split()
    pulsegate("train", NERVE, *flags, "--out", model).check_returncode()
    recording = open_recording(NERVE)
    index, labels = (pick_channel(recording.channels, f"{name}/{part}") for part in ("signal", "trigger"))
    signal, stimulated, channel = recording.read(index), recording.read(labels) != 0, recording.channels[index]
    spec = SignalSpec(channel.rate, (Channel(channel.label, channel.unit),))
    events = feed(Decoder(model=model), signal, specs={"signal": spec}, chunk=200)["states"]
    times = np.arange(len(signal)) / channel.rate
    latest = np.searchsorted([event.known for event in events], times, side="right")
    said = np.array(["unknown", *(event["state"] for event in events)])[latest]
    tested = times > TRAINING_SHARE * times[-1] + 0.25
    recalls = [np.mean(said[tested & (stimulated == on)] == state) for on, state in enumerate(("rest", "stimulus"))]
    fitted = load_model(model)
    reported, memory = fitted.training["balanced_accuracy"], fitted.features.window + fitted.features.step
    return reported, float(np.mean(recalls)), baseline(signal, stimulated, channel.rate), memory


def main() -> None:
    average = h_reflex()
    peaks = average["peaks"][0]
    print(
        f"h_reflex.smr, soleus, {average['trials']} trials: trough at {1000 * peaks['trough_latency']:.1f} ms (listed"
        f" 34), peak at {1000 * peaks['peak_latency']:.1f} ms (37.5), {peaks['peak_to_peak']:.3f} mV between them (7.9)"
    )
    print("Rat sciatic nerve, stimulus against rest: balanced accuracy on the last 40 %")
    print(f"  {'':8}{'train':>8}{'node':>8}{'baseline':>10}   window and step")
    with tempfile.TemporaryDirectory() as folder:
        rows = {name: decode(name, Path(folder)) for name in ("VF", "Flex", "Pinch")}
    for name, (reported, live, peer, lag) in (rows | {"mean": tuple(np.mean(list(rows.values()), axis=0))}).items():
        print(f"  {name:8}{reported:8.3f}{live:8.3f}{peer:10.3f}   {1000 * lag:.0f} ms")


if __name__ == "__main__":
    main()
