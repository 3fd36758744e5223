"""Averages the responses to stimuli."""

from pulsegate.nodes.detection.evoked.node import Evoked

__all__ = ["Evoked"]
