"""The activity of a nerve, window by window."""

from collections.abc import Mapping

from pulsegate.nodes.detection.features.windows import Windowing, Windows
from pulsegate.pipeline.channels import Channels, pick_channels
from pulsegate.pipeline.node import Node, Outputs, SignalPort
from pulsegate.pipeline.streams import Channel, Signal, SignalSpec


class Features(Node):
    """The RMS and mean absolute value of a nerve or muscle signal in frequency bands, as a slow signal.

    activity: {use: features, in: clean, channel: Nerve, bands: [[800 Hz, 2.2 kHz]], window: 180 ms}
    """

    class Settings(Windowing):
        channel: Channels = None
        """A name or number, or a list of them. By default all."""

    settings: Settings
    inputs = {"signal": SignalPort()}
    outputs = {"signal": SignalPort()}
    on_crash = "restart"

    def describe(self, inputs: Mapping[str, SignalSpec]) -> Mapping[str, SignalSpec]:
        spec, settings = inputs["signal"], self.settings
        self._columns = pick_channels(spec.channels, settings.channel)
        picked = [spec.channels[column] for column in self._columns]
        names = settings.names([channel.label for channel in picked])
        channels = tuple(Channel(name, picked[i % len(picked)].unit) for i, name in enumerate(names))
        rate = spec.rate / settings.step_samples(spec.rate)
        return {"signal": SignalSpec(rate, channels, spec.delay + settings.window / 2, max(spec.block, 1 / rate))}

    def open(self, inputs: Mapping[str, SignalSpec]) -> None:
        self._windows = Windows(self.settings, inputs["signal"].rate, len(self._columns))

    def on_signal(self, port: str, signal: Signal, now: float) -> Outputs:
        if signal.after_gap:
            self._windows.restart()
        return (("signal", self._windows.push(signal.with_data(signal.data[:, self._columns]))),)
