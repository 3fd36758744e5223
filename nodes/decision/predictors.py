"""Predicts the coming intervals between beats."""

from collections.abc import Callable

import numpy as np

from pulsegate.pipeline.streams import Array

_LAGS = 16  # enough to span a few breaths
_TERMS = _LAGS + 3
_FIRST_DOUBT = 0.03  # the variance of each weight at the start
_DRIFT = 1e-5  # and what is added to it with each beat
_MEAN_STEP = 0.03
_BREATH_SCALE = 0.1  # makes the breath's terms about as large as the intervals' swings
_LEAST_SURPRISE = 0.15  # of the interval
_ODD_IN_A_ROW = 2  # an ectopic beat and its pause; a third odd interval is a new rate

BreathTerms = Callable[[float], tuple[float, float, float]]


class AdaptivePredictor:
    """Regresses the next interval on the last ones and on the breath's phase, with a Kalman filter on the weights."""

    def __init__(self, breath_terms: BreathTerms) -> None:
        self._breath_terms = breath_terms
        self._weights = np.zeros(_TERMS)
        self._weights[0] = 0.6
        self._doubt = np.eye(_TERMS) * _FIRST_DOUBT
        self._recent: Array | None = None  # newest first
        self._mean = 0.0
        self._typical_error = 0.03  # as a share of the mean
        self._odd = 0
        self._terms = np.zeros(_TERMS)  # for the interval that is under way

    @property
    def surprise(self) -> float:
        """An interval that is further than this from its prediction is no part of the rhythm."""
        return self._mean * max(_LEAST_SURPRISE, 5 * self._typical_error)

    def add(self, interval: float, beat: float) -> None:
        """Learn from the interval that the beat at this time has ended."""
        if self._recent is None:
            self._recent, self._mean = np.full(_LAGS, interval), interval
        expected = self._from_terms(self._terms)
        error, typical = (interval - expected) / self._mean, self._typical_error
        odd = abs(interval - expected) > self.surprise
        self._odd = self._odd + 1 if odd else 0
        self._typical_error = max(typical + 0.05 * (min(abs(error), 3 * typical) - typical), 1e-3)
        if not odd:
            trust = min(1.0, typical / max(abs(error), 1e-12)) / typical**2  # Huber's weight
            spread = self._doubt @ self._terms
            gain = spread * trust / (1 + trust * self._terms @ spread)
            self._weights += gain * error
            self._doubt += np.eye(len(gain)) * _DRIFT - np.outer(gain, spread)
        elif self._odd <= _ODD_IN_A_ROW:
            interval = expected
        else:
            self._recent[:], self._mean, self._odd = interval, interval, 0
        self._recent = np.concatenate([[interval], self._recent[:-1]])
        self._mean += _MEAN_STEP * (interval - self._mean)
        self._terms = self._terms_at(self._recent, beat)

    def intervals(self, beat: float, count: int) -> list[float]:
        """The next intervals after the last beat, which was at this time. Empty before the first interval."""
        if self._recent is None:
            return []
        recent, ahead = self._recent, [self._from_terms(self._terms)]
        while len(ahead) < count:
            recent = np.concatenate([ahead[-1:], recent[:-1]])
            ahead.append(self._from_terms(self._terms_at(recent, beat + sum(ahead))))
        return ahead

    def _terms_at(self, recent: Array, beat: float) -> Array:
        return np.concatenate([recent / self._mean - 1, _BREATH_SCALE * np.array(self._breath_terms(beat))])

    def _from_terms(self, terms: Array) -> float:
        return self._mean * min(max(1 + float(self._weights @ terms), 0.5), 2.0)
