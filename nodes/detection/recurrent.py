"""Runs the small networks of the pulse and breath detectors. benchmarks/training makes their weights."""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np
from numba import njit

from pulsegate.pipeline.streams import Array

LAYERS = ("entry", "gates", "mix", "exit")  # each a matrix [input, output], whose last row is the bias


@cache
def load_weights(path: Path) -> tuple[Array, ...]:
    layers = json.loads(path.read_text(encoding="utf-8"))
    return tuple(np.array(layers[name], dtype=np.float64) for name in LAYERS)


@njit(cache=True)
def _dense(weights: Array, inputs: Array) -> Array:
    out = weights[-1].copy()
    for i in range(len(inputs)):
        for j in range(len(out)):
            out[j] += inputs[i] * weights[i, j]
    return out


@njit(cache=True)
def logistic(logit: float) -> float:
    return 0.5 + 0.5 * math.tanh(logit / 2)


@njit(cache=True)
def _step(entry: Array, gates: Array, mix: Array, exit: Array, seen: Array, cells: Array, features: Array) -> Array:
    """`seen` holds the entry layer's output and then the LSTM's."""
    size = len(cells)
    first = len(seen) - size
    for j, value in enumerate(_dense(entry, features)):
        seen[j] = max(value, 0.0)
    z = _dense(gates, seen)
    for j in range(size):
        cells[j] = logistic(z[size + j]) * cells[j] + logistic(z[j]) * math.tanh(z[2 * size + j])
        seen[first + j] = logistic(z[3 * size + j]) * math.tanh(cells[j])
    mixed = _dense(mix, seen)
    for j in range(len(mixed)):
        mixed[j] = max(mixed[j], 0.0)
    return _dense(exit, mixed)


class Network:
    """A dense layer, an LSTM, and two dense layers that see both. It is given one step at a time, so it is causal."""

    def __init__(self, path: Path) -> None:
        self._weights = entry, gates, _, _ = load_weights(path)
        self._seen, self._cells = np.zeros(len(gates) - 1), np.zeros(gates.shape[1] // 4)
        self.step(np.zeros(len(entry) - 1))  # loads the kernel now, and not in the middle of a run
        self.reset()

    def reset(self) -> None:
        self._seen[:] = self._cells[:] = 0

    def step(self, features: Array) -> list[float]:
        entry, gates, mix, exit = self._weights
        outputs: list[float] = _step(entry, gates, mix, exit, self._seen, self._cells, features).tolist()
        return outputs


def softmax(logits: list[float]) -> list[float]:
    top = max(logits)
    odds = [math.exp(logit - top) for logit in logits]
    total = sum(odds)
    return [each / total for each in odds]
