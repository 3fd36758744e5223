"""The board advertises only the name of its radio's chip, which other sketches use too."""

from pulsegate.hardware.devices.identity import Identity

_LINES = (
    "source: {use: madrid, port: PORT, rate: 2877 Hz}",
    "stim: {use: stimulator, in: protocol, device: madrid, port: PORT, options: {firmware: visne}}",
)

IDENTITIES = (Identity(name="Madrid's board", graph="device-madrid", lines=_LINES, called="ESP32S3_BLE", shared=True),)
