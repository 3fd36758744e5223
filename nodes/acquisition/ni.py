"""This node is written in its device's folder."""

from pulsegate.hardware.devices.ni.source import Ni

__all__ = ["Ni"]
