"""The error that a device's user can do something about."""


class DeviceError(Exception):
    """A device is missing, refuses, or does not answer. The message names the cause and the remedy."""


class Unconfirmed(DeviceError):
    """A command may have reached the device, or not."""
