"""An Uno has USB numbers of its own. A Nano or a clone shows only as its serial adapter."""

from pulsegate.hardware.devices.identity import Identity
from pulsegate.hardware.links.usb import UNOS

_LINES = (
    "source: {use: arduino, port: PORT, channels: {ECG: {pin: A0, zero: 2.5 V, unit: mV}}}",
    "stim: {use: stimulator, in: gate, device: arduino, port: PORT, options: {plays:"
    " {amplitude: 0.5 mA, pulse_width: 200 us, frequency: 100 Hz, pulses: 1}}}",
)
_FT232R, _CH340 = (0x0403, 0x6001), (0x1A86, 0x7523)

IDENTITIES = (
    Identity(name="Arduino Uno", graph="device-arduino", lines=_LINES, usb=UNOS),
    Identity(name="Arduino Nano or clone", graph="device-arduino", lines=_LINES, usb=(_FT232R, _CH340), shared=True),
)
