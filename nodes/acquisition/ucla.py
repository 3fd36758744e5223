"""This node is written in its device's folder."""

from pulsegate.hardware.devices.ucla.source import Ucla

__all__ = ["Ucla"]
