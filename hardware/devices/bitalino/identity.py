"""How a BITalino is recognised."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(
        name="BITalino",
        graph="device-bitalino",
        called="BITalino",
        lines=("source: {use: bitalino, port: PORT, channels: {ECG: {pin: A2, sensor: ecg}}}",),
    ),
)
