"""This node is written in its device's folder."""

from pulsegate.hardware.devices.turin.source import Turin

__all__ = ["Turin"]
