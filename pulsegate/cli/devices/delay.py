"""`pulsegate delay`."""

from contextlib import ExitStack
from typing import get_args

from pulsegate.cli.devices.arguments import above_zero, one_of
from pulsegate.hardware.board.device import BoardDevice
from pulsegate.hardware.board.loopback import measure_delay, probe_pulse, probe_recording
from pulsegate.hardware.board.outputs import OUTPUTS
from pulsegate.hardware.board.ports import CONNECTIONS, link_to
from pulsegate.hardware.board.recording import ChipName, Unsupported
from pulsegate.hardware.board.virtual import PacedLink, VirtualLink
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.quantities import CURRENT, VOLTAGE

_USUAL_AMPLITUDES = {"A": "0.1 mA", "V": "100 mV"}


def print_delay(port: str, output: str, chip: str, channel: int, amplitude: str | None, arm: bool) -> None:
    device = BoardDevice(port, one_of("--output", output, list(OUTPUTS)))
    unit = device.output.unit
    size = above_zero("--amplitude", amplitude or _USUAL_AMPLITUDES[unit], (CURRENT if unit == "A" else VOLTAGE).parse)
    try:
        recording = probe_recording(one_of("--chip", chip, get_args(ChipName)), channel, link_to(port))
    except Unsupported as error:
        raise UserError(str(error)) from None
    pulse = probe_pulse(device, recording, size)
    if objection := device.objection(pulse):
        raise UserError(objection)
    if device.real and not arm:
        raise UserError(
            "this delivers pulses. Disconnect the subject, put 1 kohm across the output, wire that to"
            f" channel {channel} of the {chip.upper()} through a 100:1 divider, and add --arm"
        )
    with ExitStack() as cleanup:
        device.open(lambda: None)
        cleanup.callback(device.close)
        board = CONNECTIONS.acquire(port)
        cleanup.callback(CONNECTIONS.release, port)
        if isinstance(board.link, VirtualLink | PacedLink):
            board.link.turn(loopback=1)
        found = measure_delay(board, device, recording, pulse)
    print(
        f"From the board's timer to the load: {round(found.median * 1e6)} us"
        f" (interquartile range {found.spread * 1e6:.0f} us, {found.pulses} pulses, recorded at {recording.rate} Hz)"
    )
    print(f"On the graph's stimulator, write:  delay: {max(round(found.median * 1e6), 0)} us")
