"""Serial ports by their USB identity, which stays with a device whichever socket or number it gets."""

import os
import re
from typing import Any

from serial.tools import list_ports

from pulsegate.hardware.errors import DeviceError

_IDENTITY = re.compile(r"usb:([0-9a-f]{4}):([0-9a-f]{4})(?::(.+))?", re.IGNORECASE)
UNOS = (0x2341, 0x0043), (0x2341, 0x0001), (0x2A03, 0x0043), (0x2341, 0x0243), (0x2341, 0x006A)
_MEGAS = (0x2341, 0x0010), (0x2341, 0x0042), (0x2A03, 0x0010), (0x2A03, 0x0042), (0x2341, 0x0210), (0x2341, 0x0242)


def is_usb_name(port: str) -> bool:
    return port.lower().startswith("usb:")


def usb_name(info: Any) -> str | None:
    """What a graph may call this entry of pyserial's `comports()`. None if it is not on USB."""
    if info.vid is None or info.pid is None:
        return None
    return f"usb:{info.vid:04x}:{info.pid:04x}" + (f":{info.serial_number}" if info.serial_number else "")


def check_usb_name(port: str) -> None:
    if is_usb_name(port) and not _IDENTITY.fullmatch(port):
        raise DeviceError(
            f"'{port}' is no USB identity. Write usb:VENDOR:PRODUCT:SERIAL, as in usb:0403:6001:A50285BI;"
            " `pulsegate devices` lists them"
        )


def find_port(port: str) -> str:
    """The system's name of a port. Raises DeviceError unless a USB identity fits exactly one."""
    if not is_usb_name(port):
        return port
    plugged = {info.device: name for info in list_ports.comports() if (name := usb_name(info))}
    fitting = sorted(device for device, name in plugged.items() if _fits(port, name))
    if not fitting:
        others = f"These are: {', '.join(sorted(plugged.values()))}" if plugged else "Plug it in"
        raise DeviceError(f"{port} is not plugged in. {others}")
    if len(fitting) > 1:
        listed = ", ".join(f"{plugged[device]} on {device}" for device in fitting)
        raise DeviceError(f"{port} fits several ports: {listed}. Add the serial number, or else name the port itself")
    return str(fitting[0])


def resets_on_opening(port: str) -> bool:
    """Whether this is known of it. A Nano or a clone does too, but shows only as a serial adapter."""
    boards = (info.device for info in list_ports.comports() if (info.vid, info.pid) in UNOS + _MEGAS)
    return os.path.realpath(port) in map(os.path.realpath, boards)


def same_port(one: str, other: str) -> bool:
    """Whether two names may lead to one port, as far as can be told without opening any."""
    if is_usb_name(one) and is_usb_name(other):
        return _fits(one, other) or _fits(other, one)
    try:
        paths = {os.path.normcase(os.path.realpath(find_port(port))) for port in (one, other)}
    except DeviceError:
        return False
    return len(paths) == 1


def _fits(wanted: str, name: str) -> bool:
    """Windows gives serial numbers in capitals, so case does not count."""
    return name.lower() == wanted.lower() or (wanted.count(":") == 2 and name.lower().startswith(f"{wanted.lower()}:"))
