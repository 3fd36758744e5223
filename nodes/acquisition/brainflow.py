"""This node is written in its device's folder."""

from pulsegate.hardware.devices.brainflow.source import BrainFlow

__all__ = ["BrainFlow"]
