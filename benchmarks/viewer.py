"""How fast the console draws 16 channels at 30 kHz, and whether every peak reaches the screen.

    python -m benchmarks.viewer [--seconds 20]

It needs a display (`xvfb-run -s "-screen 0 1366x768x24"` will do). A live run sends the signal over LSL to the real
console, which counts its own paints and now and then searches its own pixels for the spikes.
"""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pulsegate import Channel, Node, Signal, SignalPort, SignalSpec
from pulsegate.nodes.viewer.viewer import Viewer
from pulsegate.pipeline.node import Outputs

RATE, CHANNELS, BLOCK = 30_000, 16, 300
SPIKE, NOISE = 500.0, 100.0  # uV
_SPIKE_EVERY = 14_983  # samples; a prime, so that the spikes fall on every place in a block and a column
_SETTLING_SECONDS = 11.0  # until the window is full
_PICTURE_SECONDS = 4.0


def spike_samples(channel: int, start: int, stop: int) -> np.ndarray:
    first = start + (911 * channel - start) % _SPIKE_EVERY
    return np.arange(first, stop, _SPIKE_EVERY)


def spike_sign(samples: np.ndarray) -> np.ndarray:
    return 1 - 2 * (samples // _SPIKE_EVERY % 2)


def spiky(start: int, noise: np.ndarray) -> Signal:
    """The noise with spikes of one sample, up and down by turns."""
    data = noise.copy()
    for channel in range(data.shape[1]):
        at = spike_samples(channel, start, start + len(data))
        data[at - start, channel] = SPIKE * spike_sign(at)
    return Signal(data, np.arange(start, start + len(data)) / RATE)


def spikes_seen(traces: Any) -> tuple[int, int]:
    """How many spikes lie within the picture, and for how many it has the trace's colour at the spike's tip."""
    from PySide6 import QtGui

    picture = traces.viewport().grab()
    image, scale = picture.toImage().convertToFormat(QtGui.QImage.Format.Format_RGBX8888), picture.devicePixelRatio()
    pixels = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4).astype(int)
    inked = pixels[:, :, 2] - pixels[:, :, 0] > 80
    (start, stop), there, seen = traces.shown, 0, 0
    for index, ((_, channel), lane) in enumerate(traces.lanes.items()):
        box = traces.lane_box(index)
        at = spike_samples(channel, round(max(start + 0.05, 0) * RATE), round((stop - 0.25) * RATE))
        xs = box.left() + (at / RATE - start) / (stop - start) * box.width()
        ys = box.bottom() - 1 - (SPIKE * spike_sign(at) - lane.bottom) / (lane.top - lane.bottom) * (box.height() - 2)
        for x, y in zip((xs * scale).astype(int), (ys * scale).astype(int), strict=True):
            there += 1
            seen += bool(inked[y - 1 : y + 2, x - round(2 * scale) : x + round(2 * scale) + 1].any())
    return there, seen


class Spikes(Node):
    outputs = {"signal": SignalPort()}

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        channels = tuple(Channel(f"ch{number}", "uV") for number in range(CHANNELS))
        return {"signal": SignalSpec(RATE, channels, block=BLOCK / RATE)}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        self._noise = np.random.default_rng(0).uniform(-NOISE, NOISE, (97, BLOCK, CHANNELS))
        self._blocks, self.wake_at = 0, BLOCK / RATE

    def on_timer(self, now: float) -> Outputs:
        yield "signal", spiky(self._blocks * BLOCK, self._noise[self._blocks % len(self._noise)])
        self._blocks += 1
        self.wake_at = (self._blocks + 1) * BLOCK / RATE


class MeasuredViewer(Viewer):
    def foreground(self) -> None:
        from PySide6 import QtCore

        traces, self._seconds, self._spikes = self.window.scope.traces, [], np.zeros(2, int)

        def each_second() -> None:
            if traces.shown[1] > _SETTLING_SECONDS:
                self._seconds.append((time.monotonic(), traces.frames, time.process_time()))
                if len(self._seconds) % _PICTURE_SECONDS == 0:
                    painted = traces.frames
                    self._spikes += spikes_seen(traces)
                    traces.frames = painted  # that paint was not for the screen

        timer = QtCore.QTimer(self.window, interval=1000, timerType=QtCore.Qt.TimerType.PreciseTimer)
        timer.timeout.connect(each_second)
        timer.start()
        super().foreground()

    def status(self) -> Mapping[str, Any]:
        return {"seconds": list(getattr(self, "_seconds", [])), "spikes": getattr(self, "_spikes", [])}


def main() -> None:
    from benchmarks.running import LiveRun

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20)
    seconds = parser.parse_args().seconds
    nodes = {"source": {"use": f"{__file__}:Spikes"}, "view": {"use": f"{__file__}:MeasuredViewer"}}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        os.environ["PULSEGATE_STATE"] = str(folder / "state")
        (folder / "graph.yaml").write_text(json.dumps({"version": 1, "name": "viewer-benchmark", "nodes": nodes}))
        with LiveRun([folder / "graph.yaml", "--duration", f"{_SETTLING_SECONDS + seconds}s"], folder / "run") as run:
            run.process.wait()
            view = run.summary["nodes"]["view"]
            if len(view["status"].get("seconds", ())) < _PICTURE_SECONDS:
                raise SystemExit(f"nothing was measured:\n{run.output}")
    elapsed, frames, processor = np.diff(view["status"]["seconds"], axis=0).T
    there, seen = view["status"]["spikes"]
    print("| Frames a second | In the worst second | Spikes on the screen | Samples a second | Share of a core |")
    print("|---|---|---|---|---|")
    print(
        f"| {frames.sum() / elapsed.sum():.1f} | {min(frames / elapsed):.1f} | {seen} of {there} "
        f"| {view['rate_hz']:.0f} | {processor.sum() / elapsed.sum():.0%} |"
    )


if __name__ == "__main__":
    main()
