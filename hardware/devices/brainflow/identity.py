"""How the commonest of BrainFlow's boards is recognised."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(
        name="OpenBCI Cyton",
        graph="device-brainflow",
        usb=((0x0403, 0x6015),),
        shared=True,
        lines=("source: {use: brainflow, board: cyton, port: PORT, channels: {ECG: 1}}",),
    ),
)
