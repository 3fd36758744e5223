"""Forecasts the R peak from the P wave of the same beat."""

from pulsegate.nodes.detection.p_wave.node import PWave

__all__ = ["PWave"]
