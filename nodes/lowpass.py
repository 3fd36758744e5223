"""The smoothing filter of the pulse and breath detectors, designed without scipy, which is slow to import."""

import math

import numpy as np

from pulsegate.pipeline.streams import Array

_BESSEL_CORNER = 1.3617  # where the second-order filter of unit delay is down by 3 dB, in rad/s


def bessel_lowpass(cutoff: float, rate: float) -> tuple[Array, float]:
    """The coefficients b0, a1, a2 (b1 = 2 b0 and b2 = b0), and the delay, which is the same across the pass band."""
    delay = _BESSEL_CORNER / (2 * math.pi * cutoff)
    k = 2 * rate * delay
    return np.array([3, 6 - 2 * k * k, k * k - 3 * k + 3]) / (k * k + 3 * k + 3), delay
