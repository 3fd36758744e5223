"""This node is written in its device's folder."""

from pulsegate.hardware.devices.arduino.source import Arduino

__all__ = ["Arduino"]
