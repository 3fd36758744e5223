"""`pulsegate devices`."""

from contextlib import closing

from pulsegate.hardware.board.ports import connect
from pulsegate.hardware.board.protocol import VERSION, Chip
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.ble_link import scan
from pulsegate.hardware.links.serial_link import serial_ports

SCAN_SECONDS = 3.0


def print_devices() -> None:
    """No port is opened: on a stimulator's trigger input, any byte may be a pulse."""
    ports = serial_ports()
    print("Serial ports" if ports else "No serial port. Plug the device in; a charging cable has no data wires")
    for name, description in ports:
        print(f"  {name}  {_printable(description)}")
    try:
        sightings = scan(SCAN_SECONDS)
    except DeviceError as error:
        print(error)
    else:
        print("Bluetooth devices" if sightings else "No Bluetooth device is in range. One that is connected hides")
        for seen in sightings:
            print(f"  ble:{seen.address}  {_printable(seen.name) or '(no name)'}  {seen.rssi} dBm")
    print("With no hardware, the port 'virtual' is an emulator")


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))  # anyone in range can choose a name


def print_board(port: str) -> None:
    with closing(connect(port)) as board:
        can = board.capabilities
        chips = [chip.name.lower() for chip in can.chips if chip != Chip.MAX30001G]
        print(f"A pulsegate board on {port}, protocol {VERSION}")
        print(f"  chips: {', '.join(chips) or 'none answers'}")
        print(f"  outputs: {', '.join(stage.name.lower() for stage in can.stages)}")
        print(f"  phases: {can.shortest_phase * 1e6:g} us to {can.longest_phase * 1e3:g} ms")
        print(f"  stored protocol: {'yes' if can.has_protocol else 'none'}")
        print(f"  clock: placed within {board.clock.uncertainty * 1e3:.2f} ms")
        if can.reset_by_watchdog:
            print("  its last reset was by its watchdog")
