"""`pulsegate devices`."""

import json
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from serial.tools import list_ports

from pulsegate.hardware.board.ports import connect
from pulsegate.hardware.board.protocol import VERSION, Chip
from pulsegate.hardware.devices.identity import Identity, identities
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.ble_link import scan
from pulsegate.hardware.links.usb import usb_name

SCAN_SECONDS = 3.0
USB_TREE = Path("/sys/bus/usb/devices")  # on Linux
_ANY_PRODUCT = -1

Numbers = tuple[int, int]  # of a USB device: vendor and product


def print_devices() -> None:
    """No port is opened: on a stimulator's trigger input, any byte may be a pulse."""
    known = identities()
    ports = sorted((port for port in list_ports.comports() if port.hwid != "n/a"), key=lambda port: port.device)
    numbers = [(port.vid, port.pid) if getattr(port, "vid", None) else None for port in ports]
    names = [pair and usb_name(port) for port, pair in zip(ports, numbers, strict=True)]
    recognised = 0
    print("Serial ports" if ports else "No serial port. Plug the device in; a charging cable has no data wires")
    for port, pair, name in zip(ports, numbers, names, strict=True):
        print("  " + "  ".join(filter(None, map(_printable, (port.device, port.description, name or "")))))
        # Without a serial number of its own, another adapter could be taken for it.
        lasting = name and port.serial_number and names.count(name) == 1 and name.isprintable()
        recognised += _print_lines(known, pair, port.description, name if lasting else port.device)
    others = [pair for pair in _usb_devices() if pair not in numbers and _fitting(known, pair, "")]
    if others:
        print("Other USB devices")
    for pair in others:
        print(f"  usb:{pair[0]:04x}:{pair[1]:04x}")
        recognised += _print_lines(known, pair, "", None)
    recognised += _print_bluetooth(known)
    if recognised:
        print("Put the lines under a graph's `nodes`. A stimulator also needs its `limits`, and the settings of yours")
    print("With no hardware, the port 'virtual' is an emulator")


def _print_bluetooth(known: list[Identity]) -> int:
    try:
        sightings = scan(SCAN_SECONDS)
    except DeviceError as error:
        print(error)
        return 0
    print("Bluetooth devices" if sightings else "No Bluetooth device is in range. One that is connected hides")
    recognised = 0
    for seen in sightings:
        reach = "connected to this computer" if seen.connected else f"{seen.rssi} dBm"
        print(f"  ble:{seen.address}  {_printable(seen.name) or '(no name)'}  {reach}")
        recognised += _print_lines(known, None, seen.name, f"ble:{seen.address}")
    return recognised


def _usb_devices() -> Iterator[Numbers]:
    for vendor in sorted(USB_TREE.glob("*/idVendor")):
        with suppress(OSError, ValueError):
            yield int(vendor.read_text(), 16), int(vendor.with_name("idProduct").read_text(), 16)


def _fitting(known: list[Identity], numbers: Numbers | None, called: str) -> list[tuple[Identity, bool]]:
    """Each with whether it is certain. A certain one leaves out those that are only possible."""
    found = []
    for one in known:
        by_numbers = numbers is not None and (numbers in one.usb or (numbers[0], _ANY_PRODUCT) in one.usb)
        by_name = bool(one.called) and one.called.lower() in called.lower()
        if by_numbers or by_name:
            found.append((one, not one.shared or (by_numbers and by_name)))
    return [pair for pair in found if pair[1]] or found


def _print_lines(known: list[Identity], numbers: Numbers | None, called: str, port: str | None) -> int:
    fitting = _fitting(known, numbers, called)
    for one, certain in fitting:
        print(f"    # {'' if certain else 'Perhaps: '}{one.name}. For a whole graph: pulsegate new --from {one.graph}")
        for line in one.lines:
            print(f"    {line.replace('PORT', json.dumps(port)) if port else line}")
    return len(fitting)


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
