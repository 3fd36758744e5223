"""Fits a decoder to labelled recordings, and tests it on the end of each."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pulsegate.analysis.training.labels import MOST_LABELS, label_channel, labels_at, read_labels
from pulsegate.analysis.training.options import OTHER, Options
from pulsegate.formats.readers import open_recording
from pulsegate.formats.recording import RATE_TOLERANCE, RecordedChannel, Recording
from pulsegate.nodes.detection.decoder.model import FORMAT, UNKNOWN, VERSION, DecoderModel
from pulsegate.nodes.detection.decoder.node import same_unit
from pulsegate.nodes.detection.features.windows import Windows
from pulsegate.pipeline.channels import pick_channel
from pulsegate.pipeline.errors import SettingError, UserError, suggest
from pulsegate.pipeline.quantities import FREQUENCY
from pulsegate.pipeline.streams import Array, Signal

_SLAB = 1 << 17  # samples read at a time
_FEWEST = 10  # windows of a state, to fit it
_MARGIN = math.log(2)  # a feature may be half the least, or twice the most, of those in training


@dataclass
class Examples:
    """The labelled windows of one recording, in order of time."""

    channels: list[RecordedChannel]
    features: Array
    labels: np.ndarray
    trains: np.ndarray  # which of them are for fitting
    tests: np.ndarray


def train_decoder(options: Options) -> DecoderModel:
    parts = []
    for path, labels in options.sources:
        try:
            parts.append(_examples(open_recording(path, options.rate), labels, options))
        except SettingError as error:
            where = "" if path.name in error.message else f"{path}: "
            raise UserError(f"{where}{error.message} (--{error.key.removesuffix('s')})") from None
        _check_alike(parts[0].channels, parts[-1].channels, path)
    features = np.concatenate([part.features for part in parts])
    states = _named(np.concatenate([part.labels for part in parts]), options.names)
    trains, tests = np.concatenate([part.trains for part in parts]), np.concatenate([part.tests for part in parts])
    trains &= (features > 0).all(axis=1) & np.isfinite(features).all(axis=1)
    _check_enough(states[trains], states[tests])
    model = _fit(np.log(features[trains]), states[trains], parts[0].channels, options)
    training = {
        "recordings": [path.resolve().name for path, _ in options.sources],
        "held_out": options.held_out,
        "training_windows": int(trains.sum()),
        **_score(model, features[tests], states[tests]),
    }
    return model.model_copy(update={"training": training})


def _examples(recording: Recording, labels: str, options: Options) -> Examples:
    stretches = read_labels(recording, labels)
    of_labels = label_channel(recording, labels)
    others = [i for i in range(len(recording.channels)) if i != of_labels]
    if options.channels or len(others) != 1:
        wanted: list[str] | list[None] = options.channels or [None]
        others = [pick_channel(recording.channels, one, "ENG") for one in wanted]
    if of_labels in others or len(set(others)) < len(others):
        raise SettingError(
            "channel", "a channel is named twice, or is that of the labels. Name each nerve channel once"
        )
    channels = [recording.channels[index] for index in others]
    if len({channel.rate for channel in channels}) > 1:
        raise SettingError("channel", "these channels differ in rate. Choose channels of one device")
    windows, rows = Windows(options.windowing, channels[0].rate, len(channels)), []
    length = min(channel.samples for channel in channels)
    for first, last in recording.stretches(others[0]):
        windows.restart()
        for start in range(first, min(last, length), _SLAB):
            stop = min(start + _SLAB, last, length)
            signal = Signal(recording.read_together(others, start, stop), recording.times(others[0], start, stop))
            rows.append(windows.push(signal))
    times = np.concatenate([np.empty(0), *(row.times for row in rows)])
    # A window is labelled by its end, when the decision is made, so the decoder's lag counts against its score.
    found = labels_at(stretches, times - channels[0].delay)
    if not (kept := (found != "") & (times >= times[:1].sum() + options.windowing.window)).any():
        length_s = f"{length / channels[0].rate:.4g} s"
        raise UserError(f"no label of {labels} falls on the {length_s} of {recording.path}. Check their times")
    times = times[kept]
    split = times[-1] - options.held_out * (times[-1] - times[0])
    features = np.concatenate([row.data for row in rows])[kept]
    return Examples(channels, features, found[kept], times < split, times >= split + options.windowing.window)


def _check_alike(first: list[RecordedChannel], other: list[RecordedChannel], path: Path) -> None:
    if not math.isclose(first[0].rate, other[0].rate, rel_tol=RATE_TOLERANCE):
        rates = f"{other[0].rate:g} Hz, and the first recording at {first[0].rate:g} Hz"
        raise UserError(f"{path} is sampled at {rates}. Train a model for each rate")
    for one, two in zip(first, other, strict=True):
        if not same_unit(one.unit, two.unit):
            raise UserError(f"{path} is in '{two.unit}', and the first recording in '{one.unit}'. Convert one of them")


def _named(labels: np.ndarray, names: dict[str, str]) -> np.ndarray:
    present = sorted(set(labels))
    for label in names.keys() - {*present, OTHER}:
        raise UserError(f"--state: no label is '{label}'. {suggest(label, present)}")
    states = np.array([names.get(label, names.get(OTHER, label)) for label in labels])
    if UNKNOWN in states:
        raise UserError(f"'{UNKNOWN}' is what a decoder says when it can't tell. Rename it: --state {UNKNOWN}=NAME")
    if len(set(states)) > MOST_LABELS:
        raise UserError(
            f"the labels name {len(set(states))} states. Merge them into {MOST_LABELS} or fewer with --state"
        )
    return states


def _check_enough(training: np.ndarray, testing: np.ndarray) -> None:
    states = sorted({*training.tolist(), *testing.tolist()})
    if not len(training):
        raise UserError("the signal is flat or missing wherever it could be trained on. Check --channel")
    if len(states) < 2:
        raise UserError(f"the only state is '{states[0]}'. Label two or more")
    for state in states:
        if (count := np.count_nonzero(training == state)) < _FEWEST:
            cause = f"'{state}' has {count} windows before the held-out end, and needs {_FEWEST}"
            raise UserError(f"{cause}. Add a recording, lower --held-out, or merge it into another with --state")
    if not len(testing):
        raise UserError("the held-out end is shorter than a window. Raise --held-out, or add a longer recording")


def _fit(logs: Array, states: np.ndarray, channels: list[RecordedChannel], options: Options) -> DecoderModel:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    count = len(set(states))
    # Equal priors, since how long each state was recorded says nothing of how likely it is.
    classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=np.full(count, 1 / count))
    with warnings.catch_warnings(action="ignore"):
        classifier.fit(logs, states)
    weights, offsets = classifier.coef_, classifier.intercept_
    if count == 2:  # scikit-learn keeps only the difference of the two
        weights, offsets = np.vstack([0 * weights, weights]), np.append(0.0, offsets)
    low, high = np.quantile(logs, (0.001, 0.999), axis=0)
    return DecoderModel.model_validate(
        {
            "format": FORMAT,
            "version": VERSION,
            "rate": FREQUENCY.write(round(channels[0].rate, 3)),
            "channels": [{"label": _own_label(channel), "unit": channel.unit} for channel in channels],
            "features": options.windowing,
            "states": classifier.classes_.tolist(),
            "weights": weights.tolist(),
            "offsets": offsets.tolist(),
            "lowest": (low - _MARGIN).tolist(),
            "highest": (high + _MARGIN).tolist(),
        }
    )


def _own_label(channel: RecordedChannel) -> str:
    """As it is live, without its stream's name."""
    return channel.label.removeprefix(f"{channel.stream}/") if channel.stream else channel.label


def _score(model: DecoderModel, features: Array, truth: np.ndarray) -> dict[str, Any]:
    said = np.array(model.classify(features)[0])
    confusion = {
        state: {answer: int(np.count_nonzero(said[truth == state] == answer)) for answer in (*model.states, UNKNOWN)}
        for state in model.states
    }
    recalls = [row[state] / sum(row.values()) for state, row in confusion.items() if any(row.values())]
    return {"test_windows": len(truth), "balanced_accuracy": round(float(np.mean(recalls)), 4), "confusion": confusion}


def describe(model: DecoderModel) -> str:
    training, answers = model.training, (*model.states, UNKNOWN)
    width = max(map(len, answers)) + 2
    lines = [
        f"Fitted to {training['training_windows']} windows of {', '.join(channel.label for channel in model.channels)}."
        f" Tested on {training['test_windows']}, the last {training['held_out']:.0%} of each recording:",
        f"{'true state':<{width + 4}}" + "".join(f"{answer:>{width}}" for answer in answers) + "   right",
    ]
    for state, row in training["confusion"].items():
        right = f"{row[state] / sum(row.values()):8.1%}" if any(row.values()) else "   not tested"
        lines.append(f"{state:<{width + 4}}" + "".join(f"{row[answer]:>{width}}" for answer in answers) + right)
    tested = sum(any(row.values()) for row in training["confusion"].values())
    chance = f"chance is {1 / tested:.2f}" if tested > 1 else "only one state was tested, so this says little"
    return "\n".join([*lines, f"Balanced accuracy {training['balanced_accuracy']:.3f} ({chance})"])


def save(model: DecoderModel, out: Path) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(model.to_json(), encoding="utf-8")
    except OSError as error:
        raise UserError(f"can't write {out}: {error.strerror}. Choose another --out") from None
