"""The beats and the trains that a run recorded, timed from its source's first sample."""

from typing import Any, cast

from pulsegate.analysis.rhythm import Rhythm
from pulsegate.analysis.run import Run
from pulsegate.analysis.stimuli import Stimulation, from_markers, stimulus_markers
from pulsegate.nodes.species import PHYSIOLOGY, Species
from pulsegate.pipeline.streams import Event


def run_species(run: Run) -> Species:
    detectors = [run.nodes.get(run.streams[name].node, {}) for name in run.streams_on("beats")]
    named = [holder.get("species") for holder in (*detectors, run.graph)]
    return cast(Species, next((name for name in named if isinstance(name, str) and name in PHYSIOLOGY), "human"))


def run_rhythm(run: Run, species: Species | None = None) -> Rhythm | None:
    """From the run's main detector, as in beats.csv. None if it had no detector."""
    if not (detectors := run.streams_on("beats")):
        return None
    beats = [event for event in run.events(detectors[0]) if event.kind == "beat"]
    after_gap = [beat.data.get("interval", 0) is None for beat in beats]
    return Rhythm([beat.time - run.origin for beat in beats], species or run_species(run), after_gap)


def delivered(run: Run) -> list[Event]:
    """One event for each train, which is as its last correction has it."""
    trains: list[Event] = []
    for stream in run.streams_on("delivered"):
        places: dict[Any, int] = {}
        for event in run.events(stream):
            if event.kind == "train":
                places[event.data.get("id")] = len(trains)
                trains.append(event)
            elif event.kind == "train_cut" and (place := places.get(event.data.get("id"))) is not None:
                train = trains[place]
                trains[place] = Event(train.kind, train.time, train.known, {**train.data, **event.data})
    return sorted(trains, key=lambda train: train.time)


def run_trains(run: Run) -> list[Stimulation]:
    """Those delivered; or else the sham ones; or else those that a device reported by its markers."""
    trains = [
        Stimulation(
            train.time - run.origin,
            train.data.get("duration") or 0.0,
            str((train.data.get("notes") or {}).get("condition") or ""),
            pulses=train.data.get("pulses"),
            frequency=train.data.get("frequency"),
            amplitude=train.data.get("amplitude"),
            pulse_width=train.data.get("pulse_width"),
            unit=train.data.get("unit") or "",
        )
        for train in delivered(run)
    ]
    if trains:
        return trains
    if shams := run.events_on("decisions", "sham"):
        return [Stimulation(sham.time - run.origin, 0.0, "sham", sham.data.get("pulses")) for sham in shams]
    marked = stimulus_markers(run.recording.markers) if run.recording else []
    return from_markers(marked) if marked else []
