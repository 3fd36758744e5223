"""This node is written in its device's folder."""

from pulsegate.hardware.devices.polar.source import Polar

__all__ = ["Polar"]
