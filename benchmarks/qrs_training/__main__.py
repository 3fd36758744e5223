"""Trains the networks of the `qrs` node, and writes its weights: python -m benchmarks.qrs_training [SCENES ...]

What a network sees depends on the beats that the detector has accepted. So training goes in rounds, each of so many
scenes: the detector runs with the weights so far, and the networks learn from all the peaks that it has judged.
"""

import json
import sys
import warnings
from dataclasses import dataclass, field

import numpy as np
from sklearn.neural_network import MLPClassifier

from benchmarks.labelled import Array
from benchmarks.qrs_training.scenes import Scene, scene
from pulsegate.nodes.detection.qrs import state as qrs
from pulsegate.nodes.detection.qrs.kernel import detect
from pulsegate.nodes.species import PHYSIOLOGY
from pulsegate.pipeline.caller import read_only_signal

ROUNDS = (800, 2000, 5000, 9000, 12000)
EPOCHS = ((2e-3, 3), (6e-4, 2), (1.5e-4, 2))  # learning rate, passes
EASY, EASY_KEPT = 6.0, 0.15  # of the peaks that were judged rightly by such log odds, this share stands for all
Weights = dict[str, np.ndarray]


def judged_peaks(one: Scene, weights: Weights) -> dict[str, np.ndarray]:
    """What the detector filed about each peak."""
    states = qrs.new_state(one.rate, PHYSIOLOGY["human"])
    for name, values in weights.items():
        states[name] = values
    samples = read_only_signal(np.ascontiguousarray(one.ecg)[:, None], np.arange(len(one.ecg)) / one.rate)
    state, step, read = states[0], round(8 * one.rate), 0  # fewer peaks come in a step than the detector keeps
    parts: dict[str, list[np.ndarray]] = {name: [] for name in ("features", "moments", "heights", "stages", "odds")}
    for start in range(0, len(samples), step):
        detect(states, samples.data[start : start + step], samples.times[start : start + step], 0, 0, False)
        rows, read = np.arange(read, state["reviewed"]) % qrs.PEAKS, state["reviewed"]
        for name, part in parts.items():
            part.append(state[name][rows])
    return {name: np.concatenate(part) for name, part in parts.items()}


def labels(times: Array, heights: Array, beats: Array) -> Array:
    """1 for the tallest peak of each beat, 0 for what is no beat or a lesser lobe, and NaN where either would do."""
    if not len(beats):
        return np.zeros(len(times))
    nearest = np.searchsorted((beats[:-1] + beats[1:]) / 2, times)
    distance = np.abs(times - beats[nearest])
    tallest = np.full(len(beats), 1e-12)
    np.maximum.at(tallest, nearest[distance < 0.08], heights[distance < 0.08])
    share = heights / tallest[nearest]
    return np.where((distance < 0.08) & (share > 0.8), 1.0, np.where((distance < 0.11) & (share > 0.5), np.nan, 0.0))


@dataclass
class Learner:
    columns: int
    stages: tuple[int, ...]  # of the peaks that this network has seen
    rows: list[tuple[np.ndarray, Array, Array]] = field(default_factory=list)
    model: MLPClassifier | None = None

    def add(self, peaks: dict[str, np.ndarray], truth: Array, rng: np.random.Generator) -> None:
        easy = np.where(truth == 1, peaks["odds"], -peaks["odds"]) > EASY
        kept = np.isin(peaks["stages"], self.stages) & ~np.isnan(truth) & (~easy | (rng.random(len(easy)) < EASY_KEPT))
        self.rows.append((peaks["features"][kept, : self.columns], truth[kept], np.where(easy, 1 / EASY_KEPT, 1)[kept]))

    def fit(self) -> Weights:
        features, truth, counts = (np.concatenate(part) for part in zip(*self.rows, strict=True))
        if self.model is None:
            self.mean, self.spread = features.mean(axis=0), features.std(axis=0) + 0.05
            self.model = MLPClassifier(
                (qrs.WIDE, qrs.NARROW), alpha=0.03, batch_size=512, warm_start=True, random_state=0
            )
        features = (features - self.mean) / self.spread
        for rate, passes in EPOCHS:
            self.model.set_params(learning_rate_init=rate, max_iter=passes)
            with warnings.catch_warnings(action="ignore"):  # that it has not converged
                self.model.fit(features, truth, counts.astype(np.float32))
        print(f"{len(truth)} peaks, {truth.mean():.0%} of them beats: loss {self.model.loss_:.4f}", flush=True)
        (first, narrow, last), (bias, narrow_bias, last_bias) = self.model.coefs_, self.model.intercepts_
        wide = np.zeros(qrs.LAYERS["wide"])
        wide[:, : self.columns] = first.T / self.spread
        layers = wide, bias - (self.mean / self.spread) @ first, narrow.T, narrow_bias, last.T, last_bias
        return dict(zip(qrs.LAYERS, layers, strict=True))


def main(rounds: tuple[int, ...]) -> None:
    rng = np.random.default_rng(0)
    weights = {name: np.zeros((2, *shape)) for name, shape in qrs.LAYERS.items()}
    learners = (
        Learner(qrs.PROMPT_FEATURES, (qrs.JUDGED, qrs.PENDING, qrs.REVIEWED)),
        Learner(qrs.FEATURES, (qrs.REVIEWED,)),
    )
    for number, count in enumerate(rounds):
        for one in (scene(rng) for _ in range(count)):
            peaks = judged_peaks(one, weights)
            truth = labels(peaks["moments"], peaks["heights"], one.beats)
            for learner in learners:
                learner.add(peaks, truth, rng)
        fitted = [learner.fit() for learner in learners]
        weights = {name: np.array([layers[name] for layers in fitted], np.float64).round(4) for name in qrs.LAYERS}
        if number == 0:
            for learner in learners:
                learner.rows.clear()  # with no weights, the detector did not follow hearts as it will
    text = json.dumps({name: values.tolist() for name, values in weights.items()}, separators=(",", ":"))
    qrs.WEIGHTS.write_text(text.replace("],", "],\n") + "\n")


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or ROUNDS)
