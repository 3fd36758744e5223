"""The activity of a nerve, window by window."""

from pulsegate.nodes.detection.features.node import Features

__all__ = ["Features"]
