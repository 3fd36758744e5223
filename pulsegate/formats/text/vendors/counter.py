"""Finds lost rows by a device's packet counter."""

from pathlib import Path

import numpy as np

from pulsegate.formats.recording import log
from pulsegate.formats.tracks import Pieces
from pulsegate.pipeline.streams import Array


def counted_pieces(path: Path, counter: Array) -> Pieces:
    """From a packet counter that wraps round. One that is mostly out of step is not believed."""
    steps = np.diff(counter)
    usual = float(np.median(steps)) if len(steps) else 0.0
    if not usual > 0:
        return Pieces(0, len(counter))
    modulus = counter.max() + usual
    steps = np.maximum(np.where(steps < 0, steps + modulus, steps) // usual, 1)
    if np.mean(steps == 1) < 0.9:
        return Pieces(0, len(counter))
    if lost := int(steps.sum()) - len(steps):
        log.warning("by its counter, %s lacks %d rows: they are read as missing samples", path, lost)
    return Pieces(np.cumsum([0, *steps]), np.ones(len(counter)))
