"""Takes the artifacts of stimulation pulses out of an ECG, with hindsight."""

from collections.abc import Sequence

import numpy as np

from pulsegate.analysis.stimuli import Stimulation, with_pulses
from pulsegate.formats.recording import Recording
from pulsegate.pipeline.streams import Array

LONGEST_TAIL = 0.025  # seconds
_MARGIN = 0.0005  # seconds around a pulse that are never trusted
_FEWEST_FOR_TEMPLATE = 8
_TEMPLATE_PULSES = 100  # the artifact changes as the electrode charges
_TAIL_SIZES = (0.75, 1.3)  # against the template; any wider, and a beat under the tail would be fitted too
_QUIET_SECONDS = 5.0
_LONGEST_SEARCH = 1 << 22  # samples


def locate_pulses(recording: Recording, channel: int, train: Stimulation) -> Stimulation:
    """For a train whose pulses are not on record: edges in the ECG far sharper than any just before the train."""
    rate = recording.channels[channel].rate
    start, stop = max(round(train.onset * rate) - 2, 0), round(train.end * rate) + 3
    if len(train.pulse_onsets) > 1 or not 8 < stop - start < _LONGEST_SEARCH:
        return train
    quiet = recording.read(channel, max(0, start - round(_QUIET_SECONDS * rate)), max(0, start - round(0.05 * rate)))
    calm, sharp = (np.nan_to_num(np.abs(np.diff(v, 2))) for v in (quiet, recording.read(channel, start, stop)))
    if len(calm) < rate or not len(sharp):
        return train
    # The median of the peaks of each second is a heart's, even if earlier trains lie in the same stretch.
    usual = np.median(np.maximum.reduceat(calm, np.arange(0, len(calm), max(1, round(rate)))))
    rows = np.flatnonzero(sharp > max(2 * usual, 0.15 * np.quantile(sharp, 0.9995)))
    if not len(rows):
        return train
    firsts = np.flatnonzero(np.diff(rows, prepend=-np.inf) > max(2, 0.002 * rate))
    width = float(np.median(np.maximum.reduceat(rows, firsts) - rows[firsts])) / rate
    return with_pulses(train, (start + rows[firsts] + 2) / rate, width) if len(firsts) > 1 else train


def without_artifacts(
    recording: Recording, channel: int, start: int, stop: int, trains: Sequence[Stimulation]
) -> Array:
    """Those samples, with the artifacts of every train that has known pulses among them taken out."""
    rate, values = recording.channels[channel].rate, recording.read(channel, start, stop)
    for train in trains:
        if len(train.pulse_onsets) and train.onset < stop / rate and train.end > start / rate:
            remove_artifacts(values, start, rate, train)
    return values


def remove_artifacts(values: Array, first: int, rate: float, train: Stimulation) -> None:
    """In place. `first` is the number of the first of these samples.

    The median artifact is subtracted, which clears the tail. The pulse itself differs with where the samples fell,
    so it is bridged by a straight line.
    """
    lead = max(1, round(_MARGIN * rate))
    core = 2 * lead + int(np.ceil((train.pulse_width or 0.001) * rate))
    spacing = int(np.min(np.diff(train.pulse_onsets), initial=LONGEST_TAIL) * rate)
    length = max(core + 1, spacing - 1)
    starts = np.floor(train.pulse_onsets * rate + 1e-6).astype(np.int64) - first - lead
    starts = starts[(starts >= 1) & (starts + length < len(values))]
    if not len(starts) or (train.frequency or 0) * core > 0.6 * rate:  # nothing would be left
        return
    for group in np.array_split(starts, max(1, len(starts) // _TEMPLATE_PULSES)):
        rows = group[:, None] + np.arange(length)
        if len(group) >= _FEWEST_FOR_TEMPLATE:
            _subtract_template(values, rows, core)
        before, after = values[group - 1, None], values[group + core, None]
        values[rows[:, :core]] = before + (after - before) * np.arange(1, core + 1) / (core + 1)


def _subtract_template(values: Array, rows: np.ndarray, core: int) -> None:
    shapes = np.nan_to_num(values[rows] - values[rows[:, :1] - 1])
    # Pulses may alternate in sign.
    reference = shapes[np.abs(shapes[:, :core]).sum(axis=1).argsort()[len(shapes) // 2], :core]
    is_alike = shapes[:, :core] @ reference >= 0
    for members in (is_alike, ~is_alike):
        if np.count_nonzero(members) >= _FEWEST_FOR_TEMPLATE // 2:
            template = np.median(shapes[members], axis=0)
            fade = np.minimum(1, np.arange(len(template), 0, -1) / (len(template) / 4))  # so as to leave no step
            # A tail is taller or lower with where the samples fell, and as the electrode changes.
            tail = template[core:]
            sizes = np.clip(shapes[members, core:] @ tail / (tail @ tail or 1), *_TAIL_SIZES)
            values[rows[members]] -= sizes[:, None] * template * fade
