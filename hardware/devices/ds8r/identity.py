"""How a DS8R, whose USB numbers are not published, is recognised."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(
        name="Digitimer DS8R",
        graph="device-ds8r",
        called="DS8R",
        lines=(
            "stim: {use: stimulator, in: gate, device: ds8r, port: ds8r,"
            " options: {trigger: {device: arduino, port: COM3}}}",
        ),
    ),
)
