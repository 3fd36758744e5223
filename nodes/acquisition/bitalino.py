"""This node is written in its device's folder."""

from pulsegate.hardware.devices.bitalino.source import Bitalino

__all__ = ["Bitalino"]
