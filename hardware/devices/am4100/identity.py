"""How an A-M Systems 4100, whose USB numbers are not published, is recognised."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(
        name="A-M Systems 4100",
        graph="device-am4100",
        called="A-M Systems",
        lines=("stim: {use: stimulator, in: gate, device: am4100, port: PORT}",),
    ),
)
