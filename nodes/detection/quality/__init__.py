"""Says of each beat whether the signal is fit to stimulate on."""

from pulsegate.nodes.detection.quality.node import Quality

__all__ = ["Quality"]
