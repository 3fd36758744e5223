"""From a recording or a run to its beats, its trains and the verdict on them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pulsegate.analysis.hrv import Measures, frequency_domain, time_domain
from pulsegate.analysis.response import RECOVERY, Period, Response, join_trains, judge
from pulsegate.analysis.rhythm import Rhythm
from pulsegate.analysis.run import Run, run_folder_of
from pulsegate.analysis.run_results import run_rhythm, run_species, run_trains
from pulsegate.analysis.stimuli import Stimulation, find_trains
from pulsegate.analysis.stimulus_artifacts import locate_pulses
from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import Recording, log
from pulsegate.nodes.species import Species
from pulsegate.pipeline.channels import pick_channel
from pulsegate.pipeline.errors import SettingError, UserError

_LEAST_NORMAL = 0.7  # of the recorded time, below which the user is warned
_MOST_CONDITIONS = 20


@dataclass(frozen=True)
class Options:
    channel: str | None = None
    stimulus: str | None = None
    train_length: float | None = None
    rate: float | None = None
    species: Species | None = None
    madrid: bool = False
    mains: float = 50.0
    threshold: float = 0.3


@dataclass
class Analysis:
    rhythm: Rhythm
    trains: list[Stimulation]
    duration: float
    beats_from: str = ""
    trains_from: str = ""
    warnings: list[str] = field(default_factory=list)
    response: Response = field(init=False)
    periods: list[Period] = field(init=False)
    conditions: dict[str, Response] = field(init=False)  # where there are several

    def __post_init__(self) -> None:
        joined = join_trains(self.trains, self.rhythm)
        self.response, self.periods = judge(self.rhythm, joined)
        names = list(dict.fromkeys(period.condition for period in joined))
        several = 1 < len(names) <= _MOST_CONDITIONS
        self.conditions = {name: judge(self.rhythm, joined, name)[0] for name in names if several}

    def variability(self, spectra: bool = True) -> dict[str, Measures]:
        rhythm = self.rhythm
        parts = {"normal": rhythm.normal, "all_beats": rhythm.unbroken}
        if self.periods:
            parts["rest"] = rhythm.normal & ~self._stimulated(RECOVERY)
            parts["stimulation"] = rhythm.normal & self._stimulated(0.0)
        return {
            name: time_domain(rhythm, chosen) | (frequency_domain(rhythm, chosen) if spectra else {})
            for name, chosen in parts.items()
        }

    def _stimulated(self, lingering: float) -> np.ndarray:
        times = self.rhythm.beats[1:]
        latest = np.searchsorted([period.onset_s for period in self.periods], times) - 1
        return (latest >= 0) & (times <= np.array([period.end for period in self.periods])[latest] + lingering)


def analyze(path: Path, options: Options) -> Analysis:
    with collected_warnings() as warnings:
        if run_folder_of(path):
            analysis = _of_run(Run(path), options)
        else:
            recording = open_recording(path, options.rate)
            trains = find_trains(recording, options.stimulus, options.train_length)
            analysis = _of_recording(recording, *trains, options.species, options)
    analysis.warnings = warnings
    return analysis


def _of_run(run: Run, options: Options) -> Analysis:
    """With the beats that the run found, unless the options ask for them to be found anew."""
    trains, origin = run_trains(run), "the run's own record"
    if run.recording and (options.stimulus or options.train_length or not (trains or run.streams_on("delivered"))):
        trains, origin = find_trains(run.recording, options.stimulus, options.train_length)
    rhythm = run_rhythm(run, options.species)
    if rhythm is not None and options.channel is None and not options.madrid:
        return Analysis(rhythm, trains, run.duration, "the run's own detector", origin)
    if run.recording is None:
        raise UserError(f"{run.folder} holds neither beats nor a signal. See its run.log for why")
    return _of_recording(run.recording, trains, origin, options.species or run_species(run), options)


def _of_recording(
    recording: Recording, trains: Sequence[Stimulation], origin: str, species: Species | None, options: Options
) -> Analysis:
    from pulsegate.analysis.find_beats import detect_beats, rodent_rate

    index = _heart_channel(recording, options.channel, origin)
    channel = recording.channels[index]
    if not channel.samples:
        raise SettingError("channel", f"there are no samples of {channel.label}. Choose another")
    if species is None and (fast := rodent_rate(recording, index, trains[0].onset if trains else 0.0)):
        raise SettingError("species", f"this heart beats {fast:.0f} times a minute. Name the species, as in 'mouse'")
    species = species or "human"
    located = [locate_pulses(recording, index, train) for train in trains]
    if options.madrid:
        from pulsegate.analysis.madrid import madrid_beats

        rhythm = madrid_beats(recording, index, species, located, options.mains, options.threshold)
    else:
        rhythm = detect_beats(recording, index, species, located)
    if (share := rhythm.normal_seconds * channel.rate / (channel.samples - channel.missing)) < _LEAST_NORMAL:
        message = "steady %s beats fill only %.0f %% of %s. Check --channel and --species"
        log.warning(message, species, 100 * share, channel.label)
    # What a run or a stimulus channel says of a train outranks what its artifacts suggest.
    trains = [known if (known.pulses or 0) > 1 else found for known, found in zip(trains, located, strict=True)]
    method = "Madrid's chain" if options.madrid else "the live detector"
    return Analysis(rhythm, trains, channel.samples / channel.rate, f"{method} on {channel.label}", origin)


def _heart_channel(recording: Recording, wanted: str | None, trains_from: str) -> int:
    """The first ECG, or else the first PPG, or else the only channel beside the stimulus."""
    channels = recording.channels
    types = [channel.type for channel in channels]
    others = [i for i, channel in enumerate(channels) if trains_from != f"the channel {channel.label}"]
    if wanted is None and "ECG" not in types and len(others) == 1:
        return others[0]
    return pick_channel(channels, wanted, "PPG" if "PPG" in types and "ECG" not in types else "ECG")


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """They belong with the results, since a cohort's would scroll past."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.getMessage() not in messages:
                messages.append(record.getMessage())

    logger, handler = logging.getLogger("pulsegate"), Collector(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
