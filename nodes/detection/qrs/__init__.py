"""Finds heartbeats in an ECG as it streams."""

from pulsegate.nodes.detection.qrs.node import Qrs

__all__ = ["Qrs"]
