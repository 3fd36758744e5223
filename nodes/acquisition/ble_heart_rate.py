"""This node is written in its device's folder."""

from pulsegate.hardware.devices.heart_rate.source import BleHeartRate

__all__ = ["BleHeartRate"]
