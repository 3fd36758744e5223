"""Loads what a run left in its folder, whether it finished, failed or crashed."""

import json
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from pulsegate.formats.readers import RUN_RECORDING
from pulsegate.formats.recording import Recording, log, reading
from pulsegate.formats.xdf.file import XdfFile, XdfStream, scan_xdf
from pulsegate.formats.xdf.reader import SOURCE, XdfRecording, own_name
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.streams import Event, SignalSpec, Stream

_GRAPH, _SUMMARY = "graph.yaml", "summary.json"


def run_folder_of(path: Path) -> Path | None:
    """The folder, if the path is a run's folder or the run.xdf in one."""
    if path.is_dir():
        return path if (path / RUN_RECORDING).is_file() or (path / _GRAPH).is_file() else None
    return path.parent if path.name == RUN_RECORDING and (path.parent / _GRAPH).is_file() else None


class Run:
    """Each part is read when first asked for, and is empty if the run never wrote it.

    Events keep their run time. Subtract `origin` for the times of the CSV files and of `recording`.
    """

    def __init__(self, path: Path) -> None:
        folder = run_folder_of(path)
        if folder is None:
            cause = f"{path} is not a run's folder" if path.exists() else f"there is no folder {path}"
            raise UserError(f"{cause}. Name the folder that holds {_GRAPH} and {RUN_RECORDING}")
        self.folder = folder
        self._events: dict[str, list[Event]] = {}

    @cached_property
    def graph(self) -> dict[str, Any]:
        """As resolved: every default is written out."""
        with suppress(OSError, ValueError, YAMLError):
            graph = YAML(typ="safe").load((self.folder / _GRAPH).read_text(encoding="utf-8-sig"))
            if isinstance(graph, dict) and isinstance(graph.get("nodes"), dict):
                return graph
        return {"nodes": {}}

    @property
    def nodes(self) -> dict[str, dict[str, Any]]:
        return {name: node for name, node in self.graph["nodes"].items() if isinstance(node, dict)}

    @cached_property
    def summary(self) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            if isinstance(summary := json.loads((self.folder / _SUMMARY).read_text(encoding="utf-8-sig")), dict):
                return summary
        return {}

    @property
    def warnings(self) -> list[str]:
        """About its graph. A run that crashed has them in its journal alone."""
        holders = [self.summary] if self.summary else [event.data for event in self.events_on("journal")]
        return [str(warning) for holder in holders for warning in holder.get("warnings") or []]

    @cached_property
    def xdf(self) -> XdfFile:
        path = self.folder / RUN_RECORDING
        try:
            with reading(path):
                return scan_xdf(path)
        except UserError as error:
            if path.exists():
                log.warning("%s", error)
            return XdfFile([], whole=not path.exists(), closed=False)

    @cached_property
    def _stored(self) -> dict[str, XdfStream]:
        return {own_name(stream): stream for stream in self.xdf.streams if own_name(stream)}

    @cached_property
    def streams(self) -> dict[str, Stream]:
        """By the name within the graph."""
        return {name: _described(name, stream) for name, stream in self._stored.items()}

    @cached_property
    def recording(self) -> Recording | None:
        """The signals. Each channel's `stream` names its stream."""
        if not any(stream.count and not stream.is_text for stream in self.xdf.streams):
            return None
        with reading(self.folder / RUN_RECORDING):
            return XdfRecording(self.folder / RUN_RECORDING, None, self.xdf)

    def events(self, stream: str) -> list[Event]:
        """In the order in which they were recorded."""
        if stream not in self._events:
            self._events[stream] = events = []
            if stream in self._stored and self._stored[stream].is_text:
                for (text,) in self._stored[stream].texts()[1]:
                    try:
                        events.append(Event.from_json(text))
                    except (ValueError, KeyError, TypeError):
                        continue  # damaged
        return self._events[stream]

    def streams_on(self, *topics: str) -> list[str]:
        """The one that is named after its topic, as `beats`, comes first."""
        return sorted((name for name, s in self.streams.items() if s.topic in topics), key=lambda n: n not in topics)

    def events_on(self, topic: str, *kinds: str) -> list[Event]:
        """Of every stream with this topic, in order of time. With no kind named, of any kind."""
        events = (event for stream in self.streams_on(topic) for event in self.events(stream))
        return sorted((event for event in events if not kinds or event.kind in kinds), key=lambda event: event.time)

    @cached_property
    def origin(self) -> float:
        """The run time of the source's first sample."""
        if isinstance(stated := self.summary.get("first_sample_s"), int | float):
            return float(stated)
        filled = [stream for stream in self._stored.values() if stream.count]
        signal = min((s for s in filled if not s.is_text), key=lambda s: own_name(s) != SOURCE, default=None)
        marks = min((s for s in filled if s.is_text), key=lambda s: s.count, default=None)
        if signal is None or marks is None or not (events := self.events(own_name(marks))):
            return 0.0
        return float(signal.samples(0, 1)[0][0] - (marks.texts()[0][0] - events[0].time))

    @cached_property
    def duration(self) -> float:
        """From `origin` to the last sample, or else to the end of the run."""
        if self.recording is not None:
            return max(channel.samples / channel.rate for channel in self.recording.channels)
        last = max((event.known for name in self.streams for event in self.events(name)[-1:]), default=0.0)
        return max(last, float(self.summary.get("duration_s") or 0))


def _described(name: str, stream: XdfStream) -> Stream:
    node, port = stream.text("desc/pulsegate/node"), stream.text("desc/pulsegate/port")
    if stream.is_text:
        return Stream(name, node, port, topic=stream.text("desc/pulsegate/topic"))
    delay = float(stream.text("desc/pulsegate/delay") or 0)
    return Stream(name, node, port, spec=SignalSpec(stream.rate, tuple(stream.channels), delay))
