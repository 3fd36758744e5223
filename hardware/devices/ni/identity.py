"""How an NI card is recognised."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(
        name="NI-DAQmx card",
        graph="device-ni",
        usb=((0x3923, -1),),
        shared=True,
        lines=(
            "source: {use: ni, port: Dev1, channels: {ECG: {pin: ai0}}}",
            "stim: {use: stimulator, in: gate, device: ni, port: Dev1/ao0, options: {gain: 1 mA/V}}",
        ),
    ),
)
