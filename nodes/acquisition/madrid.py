"""This node is written in its device's folder."""

from pulsegate.hardware.devices.madrid.source import Madrid

__all__ = ["Madrid"]
