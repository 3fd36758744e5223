"""The running average of one condition's trials, and its peaks."""

from typing import Any

import numpy as np

from pulsegate.pipeline.streams import Array

MOST_POINTS = 600  # of an average that is sent; its peaks are measured at the full rate


def rounded(values: Array) -> list[Any]:
    """To five digits of each row's largest value, which keeps events short."""
    largest = np.abs(values).max(axis=-1, keepdims=True)
    scale = 10.0 ** (4 - np.floor(np.log10(np.where(largest > 1e-200, largest, 1.0))))
    return [[float(f"{value:.5g}") for value in row] for row in (np.round(values * scale) / scale).tolist()]


class Average:
    def __init__(self, condition: str, amplitude: float | None, unit: str | None, samples: int, channels: int) -> None:
        self.condition, self.amplitude, self.unit = condition, amplitude, unit
        self.trials = self.rejected = 0
        self.time = self.known = 0.0  # of the last trial
        self.sent_at, self.unsent = -np.inf, False
        self._sum = np.zeros((samples, channels))

    def add(self, epoch: Array) -> None:
        self._sum += epoch
        self.trials += 1

    def peaks(self, search: slice, start: float, rate: float) -> list[dict[str, float]]:
        """`start` is the time of an epoch's first sample."""
        found = []
        for trace in self._sum[search].T / max(self.trials, 1):
            low, high = int(trace.argmin()), int(trace.argmax())
            found.append(
                {
                    "trough_latency": round(start + (search.start + low) / rate, 9),
                    "trough": trace.item(low),
                    "peak_latency": round(start + (search.start + high) / rate, 9),
                    "peak": trace.item(high),
                    "peak_to_peak": trace.item(high) - trace.item(low),
                }
            )
        return found

    def trace(self, start: float, rate: float) -> dict[str, Any]:
        merged = -(-len(self._sum) // MOST_POINTS)
        points = len(self._sum) // merged
        mean = self._sum[: points * merged].reshape(points, merged, -1).mean(axis=1) / max(self.trials, 1)
        return {"start": start + (merged - 1) / 2 / rate, "rate": rate / merged, "average": rounded(mean.T)}
