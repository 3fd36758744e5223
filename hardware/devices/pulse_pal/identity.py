"""How a Pulse Pal 2, which is an Arduino Due, is recognised."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(
        name="Pulse Pal 2",
        graph="device-pulse-pal",
        usb=((0x2341, 0x003E), (0x2A03, 0x003E)),  # its native port, as sold by either of two companies
        shared=True,
        lines=("stim: {use: stimulator, in: gate, device: pulse-pal, port: PORT, options: {gain: 1 mA/V}}",),
    ),
)
