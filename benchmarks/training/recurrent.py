"""Trains a network that `nodes/detection/recurrent.py` can run, and writes its weights."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from pulsegate.nodes.detection.recurrent import LAYERS, load_weights
from pulsegate.pipeline.streams import Array

Episode = tuple[Array, Array]  # features and targets, a row for each step
CHUNKS = 8  # the state is carried through this many, so that it learns to run on


class Recurrent(nn.Module):
    def __init__(self, features: int, entry: int, cells: int, outputs: int) -> None:
        super().__init__()
        self.entry = nn.Linear(features, entry)
        self.lstm = nn.LSTM(entry, cells)
        self.mix = nn.Linear(entry + cells, 32)
        self.exit = nn.Linear(32, outputs)
        with torch.no_grad():  # cells start with memories of 2 to 60 steps
            memory = torch.linspace(0.0, 4.0, cells)
            self.lstm.bias_ih_l0[:cells], self.lstm.bias_ih_l0[cells : 2 * cells] = -memory / 2, memory

    def forward(self, features: Tensor, state: tuple[Tensor, ...] | None) -> tuple[Tensor, tuple[Tensor, ...]]:
        entered = self.entry(features).relu()
        remembered, after = self.lstm(entered, state)
        outputs = self.exit(self.mix(torch.cat([entered, remembered], dim=2)).relu())
        return outputs, tuple(part.detach() for part in after)

    def read(self, path: Path) -> None:
        entry, gates, mix, exit = (torch.from_numpy(matrix) for matrix in load_weights(path))
        with torch.no_grad():
            for layer, matrix in ((self.entry, entry), (self.mix, mix), (self.exit, exit)):
                layer.weight[:], layer.bias[:] = matrix[:-1].T, matrix[-1]
            lstm, inputs = self.lstm, self.lstm.input_size
            lstm.weight_ih_l0[:], lstm.weight_hh_l0[:] = gates[:inputs].T, gates[inputs:-1].T
            lstm.bias_ih_l0[:], lstm.bias_hh_l0[:] = gates[-1], 0

    def write(self, path: Path) -> None:
        lstm = self.lstm
        gates = torch.cat([lstm.weight_ih_l0, lstm.weight_hh_l0], dim=1), lstm.bias_ih_l0 + lstm.bias_hh_l0
        entry, mix, exit = ((layer.weight, layer.bias) for layer in (self.entry, self.mix, self.exit))
        matrices = (torch.vstack([weight.T, bias]).detach().double() for weight, bias in (entry, gates, mix, exit))
        layers = {name: matrix.numpy().round(4).tolist() for name, matrix in zip(LAYERS, matrices, strict=True)}
        path.write_text(json.dumps(layers, separators=(",", ":")) + "\n", encoding="utf-8")


def fit(
    sizes: tuple[int, int, int],
    episodes: Sequence[Episode],
    loss: Callable[[Tensor, Tensor], Tensor],
    *,
    chunk: int,
    batch: int,
    updates: int,
    start: Path | None,
) -> Recurrent:
    """`sizes` are those of the entry layer, the LSTM and the output. `start` has weights to go on from."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    random = np.random.default_rng(0)
    features, targets = (
        torch.from_numpy(np.concatenate(part, dtype=np.float32)) for part in zip(*episodes, strict=True)
    )
    starts = np.cumsum([0, *(len(rows) for rows, _ in episodes[:-1])])
    network = Recurrent(features.shape[1], *sizes)
    if start:
        network.read(start)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.03, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 0.003 if start else 0.01, total_steps=updates, pct_start=0.1
    )
    losses = []
    for update in range(updates):
        if update % CHUNKS == 0:
            state, rows = None, torch.from_numpy(np.arange(chunk)[:, None] + random.choice(starts, batch))
        outputs, state = network(features[rows % len(features)], state)
        error = loss(outputs.flatten(0, 1), targets[rows % len(features)].flatten(0, 1))
        optimiser.zero_grad()
        error.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimiser.step()
        schedule.step()
        rows = rows + chunk
        losses.append(error.item())
        if len(losses) == max(1, updates // 10):
            print(f"{update + 1} of {updates} updates: loss {np.mean(losses):.4f}", flush=True)
            losses = []
    return network
