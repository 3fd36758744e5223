"""Finds beats in a photoplethysmogram."""

from pulsegate.nodes.detection.pulse.node import Pulse

__all__ = ["Pulse"]
