"""Completes the record of a run whose recorder failed, from the last trains that the supervisor heard of."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from pulsegate.formats.xdf.file import scan_xdf
from pulsegate.formats.xdf.reader import own_name
from pulsegate.formats.xdf.writer import append_markers
from pulsegate.nodes.recording.stimuli import StimulusTable
from pulsegate.pipeline.streams import Event


def mend_record(
    folder: Path, last_events: Mapping[str, Sequence[Event]], clock_origin: float, first_sample: float
) -> dict[str, Any]:
    """Add the trains that run.xdf lacks, write stimuli.csv anew, and return its totals. Raises OSError."""
    recording, draft = folder / "run.xdf", folder / "stimuli.csv.new"
    found: list[
        tuple[Event, str, int | None]
    ] = []  # with its node, and the stream's number if it is still to be stored
    measured: list[tuple[str, Event]] = []
    for number, stream in enumerate(scan_xdf(recording).streams, 1):
        node, topic = stream.text("desc/pulsegate/node"), stream.text("desc/pulsegate/topic")
        if topic in ("delivered", "stimulator_log"):
            events = [Event.from_json(text) for (text,) in stream.texts()[1]]
            measured += [(node, event) for event in events if event.kind == "measured"]
            found += [(event, node, None) for event in events if topic == "delivered"]
            found += [(event, node, number) for event in last_events.get(own_name(stream), ())]
    try:
        with closing(StimulusTable(draft, "w")) as table:
            for event, node, missing_from in sorted(found, key=lambda entry: entry[0].known):
                if table.add(node, event) and missing_from:
                    append_markers(recording, missing_from, [event.time + clock_origin], [event.to_json()])
            for node, event in measured:
                table.add_measured(node, event)
            table.write(first_sample)
        draft.replace(folder / "stimuli.csv")
    finally:
        draft.unlink(missing_ok=True)
    return table.totals()
