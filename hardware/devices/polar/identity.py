"""A strap advertises its model and its serial number."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(name="Polar H10", graph="device-polar", lines=("source: {use: polar, port: PORT}",), called="Polar H10"),
)
