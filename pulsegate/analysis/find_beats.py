"""Runs a live beat detector over one channel of a recording, a piece at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pulsegate.analysis.rhythm import Rhythm
from pulsegate.analysis.stimuli import SLAB, Stimulation
from pulsegate.analysis.stimulus_artifacts import without_artifacts
from pulsegate.formats.recording import Recording
from pulsegate.nodes import BUILT_IN
from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.caller import NodeCaller, read_only_signal
from pulsegate.pipeline.graph.catalogue import load_class
from pulsegate.pipeline.node import Context
from pulsegate.pipeline.streams import Channel, Chunk, Event, Signal, SignalSpec, Stream

_OVERLAP = 1.0  # seconds, so that a pulse at the edge of a slab is seen whole
_GLIMPSE = 10.0
_RODENT_RATE = 500.0  # the least at which a rodent's beats can be found


def detect_beats(
    recording: Recording, channel: int, species: Species, trains: Sequence[Stimulation] = (), kind: str | None = None
) -> Rhythm:
    """With the artifacts of the trains' pulses taken out first. `kind` is ECG or PPG, by default the channel's type."""
    kind = kind or recording.channels[channel].type
    return _detect(recording, channel, species, _cleaned(recording, channel, trains), kind)


def rodent_rate(recording: Recording, channel: int, before: float) -> float | None:
    """The heart rate, if the start of an ECG shows a steady one that no human has."""
    rate, (start, stop) = recording.channels[channel].rate, recording.stretches(channel)[0]
    stop = min(stop, start + round(_GLIMPSE * rate), round(before * rate) if before > 3 else stop)
    if rate < _RODENT_RATE or stop <= start:
        return None
    glimpse = read_only_signal(recording.read_together([channel], start, stop), recording.times(channel, start, stop))
    rhythm = _detect(recording, channel, "mouse", [glimpse], "ECG")
    is_steady = rhythm.normal_seconds > 0.6 * (stop - start) / rate
    return (
        rhythm.mean_rate if is_steady and (rhythm.mean_rate or 0) > 60 / PHYSIOLOGY["human"].shortest_interval else None
    )


def _cleaned(recording: Recording, channel: int, trains: Sequence[Stimulation]) -> Iterator[Signal]:
    rate = recording.channels[channel].rate
    overlap = round(_OVERLAP * rate)
    for first, last in recording.stretches(channel):
        for start in range(first, last, SLAB):
            stop, early = min(start + SLAB, last), max(start - overlap, first)
            values = without_artifacts(recording, channel, early, min(stop + overlap, last), trains)
            yield read_only_signal(values[start - early : stop - early, None], recording.times(channel, start, stop))


def _detect(recording: Recording, channel: int, species: Species, signals: Iterable[Signal], kind: str) -> Rhythm:
    times: list[float] = []
    after_gap: list[bool] = []

    def keep(port: str, chunk: Chunk) -> None:
        if isinstance(chunk, Event) and chunk.kind == "beat":
            times.append(chunk.time)
            after_gap.append(chunk.data.get("interval", 0) is None)

    source = recording.channels[channel]
    kind, use = ("PPG", "pulse") if kind == "PPG" else ("ECG", "qrs")
    spec = SignalSpec(source.rate, (Channel(source.label, source.unit, kind),), source.delay)
    context = Context(name="beats", inputs={"signal": Stream("source", "source", "signal", spec=spec)})
    detector = NodeCaller(load_class(BUILT_IN[use])(species=species), context, keep)
    detector.describe()
    detector.open()
    for signal in signals:
        detector.deliver("signal", signal, signal.times.item(-1))
    return Rhythm(np.array(times), species, after_gap)
