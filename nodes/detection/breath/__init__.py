"""Finds the phases of breathing."""

from pulsegate.nodes.detection.breath.node import Breath

__all__ = ["Breath"]
