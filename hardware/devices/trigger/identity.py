"""Leiden's UsbParMarker, a box that latches, is built on an Arduino Leonardo."""

from pulsegate.hardware.devices.identity import Identity

_LINE = (
    "stim: {use: stimulator, in: gate, device: trigger, port: PORT, options: {by: byte_then_zero, plays:"
    " {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 20 Hz, pulses: 1}}}"
)

IDENTITIES = (
    Identity(name="UsbParMarker", graph="device-trigger", lines=(_LINE,), usb=((0x2341, 0x8036),), shared=True),
)
