"""How a tVNS R is recognised."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(
        name="tVNS R",
        graph="device-tvns",
        called="tVNS",
        lines=('stim: {use: stimulator, in: gate, device: tvns, port: "http://localhost:51523/tvnsmanager/"}',),
    ),
)
