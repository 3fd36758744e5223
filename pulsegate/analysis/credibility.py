"""Whether the beats that were found in a signal can be believed."""

from collections.abc import Sequence

import numpy as np

from pulsegate.analysis.rhythm import Rhythm
from pulsegate.analysis.stimuli import Stimulation
from pulsegate.analysis.stimulus_artifacts import without_artifacts
from pulsegate.formats.recording import Recording, log
from pulsegate.nodes.species import PHYSIOLOGY

LEAST_SHARE = 0.35  # of the recorded time, in believable beats; with less, no figure is given
SOUND_RUN = 100  # beats in a row, which are believed however long the rest is
_WARNING_SHARE = 0.7
_GROUP = 20  # beats that are held against each other
_IRREGULAR = 0.08  # the usual change from one interval to the next, as a logarithm; noise gives more
_LEAST_LIKENESS = 0.7
_SMOOTHING = 0.02  # seconds in a human, which takes out the mains
_PHASES = np.linspace(-0.4, 0.4, 80)  # of an interval, around the beat


def without_noise(rhythm: Rhythm, recording: Recording, channel: int, trains: Sequence[Stimulation] = ()) -> Rhythm:
    """With those beats in doubt that are neither regular nor like each other. Either is a sign of a heart."""
    doubted = np.zeros(len(rhythm.beats), bool)
    changes = np.abs(np.diff(np.log(rhythm.intervals), prepend=0.0))
    for run in rhythm.runs():
        for group in np.array_split(run, max(1, len(run) // _GROUP)):
            if len(group) > 4 and np.median(changes[group[1:-1]]) > _IRREGULAR:
                doubted[group] = _likeness(rhythm, group, recording, channel, trains) < _LEAST_LIKENESS
    return rhythm.doubting(doubted)


def _likeness(
    rhythm: Rhythm, group: np.ndarray, recording: Recording, channel: int, trains: Sequence[Stimulation]
) -> float:
    """How well the usual beat correlates with a third of the others, so that two kinds of beat pass as well as one."""
    physiology, described, beats = PHYSIOLOGY[rhythm.species], recording.channels[channel], rhythm.beats[group]
    lags = _PHASES * min(float(np.median(np.diff(beats))), 1.5 * physiology.resting_interval)
    rows = np.array([recording.sample_at(channel, time + described.delay) for time in beats])[:, None]
    rows = rows + lags * described.rate
    start = max(int(rows.min()), 0)
    values = without_artifacts(recording, channel, start, int(rows.max()) + 2, trains)
    if not (known := np.flatnonzero(np.isfinite(values))).size:
        return 0.0
    width = max(1, round(_SMOOTHING * physiology.time_scale * described.rate))
    sums = np.cumsum(values[known] - values[known].mean())
    shapes = np.interp(rows - start + width / 2, known, sums) - np.interp(rows - start - width / 2, known, sums)
    shapes -= shapes.mean(axis=1, keepdims=True) + np.outer(shapes @ _PHASES / (_PHASES @ _PHASES), _PHASES)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
    return float(np.median(np.quantile(shapes @ shapes.T, 0.67, axis=1)))


def judged(rhythm: Rhythm, seconds: float, name: str, remedy: str) -> Rhythm:
    """Warns of a poor signal, and puts all beats in doubt if too few are left. `seconds` is the recorded time."""
    share = float(rhythm.intervals[rhythm.unbroken].sum()) / seconds if seconds else 0.0
    if share < LEAST_SHARE and max(map(len, rhythm.runs()), default=0) < SOUND_RUN:
        found = f"beats like a {rhythm.species}'s fill only {100 * share:.0f} % of it"
        doubt = f"{name} is too poor to believe: {found if len(rhythm.beats) else 'no beats were found in it'}"
        log.warning("%s. %s", doubt, remedy)
        return rhythm.doubting(np.ones(len(rhythm.beats), bool), doubt)
    if share < _WARNING_SHARE:
        log.warning("%s is too poor to believe for %.0f %% of its length. %s", name, 100 * (1 - share), remedy)
    elif (steady := rhythm.normal_seconds / seconds) < _WARNING_SHARE:
        log.warning("steady %s beats fill only %.0f %% of %s. %s", rhythm.species, 100 * steady, name, remedy)
    return rhythm


def believed(
    rhythm: Rhythm, recording: Recording, channel: int, kind: str, trains: Sequence[Stimulation] = ()
) -> Rhythm:
    """`kind` is what the channel was taken for: ECG or PPG."""
    described = recording.channels[channel]
    other = "ppg" if kind == "ECG" else "ecg"
    remedy = f"It was read as {kind}. Check the sensor, --channel and --species, or try --signal {other}"
    seconds = (described.samples - described.missing) / described.rate
    return judged(without_noise(rhythm, recording, channel, trains), seconds, described.label, remedy)
