"""How a StimJim, which is a Teensy, is recognised."""

from pulsegate.hardware.devices.identity import Identity

IDENTITIES = (
    Identity(
        name="StimJim",
        graph="device-stimjim",
        usb=((0x16C0, 0x0483),),
        shared=True,
        lines=("stim: {use: stimulator, in: gate, device: stimjim, port: PORT}",),
    ),
)
