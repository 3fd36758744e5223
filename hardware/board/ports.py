"""From a `port` setting to a connection, which the source and the stimulator of one process share."""

from pulsegate.hardware.board.connection import Connection
from pulsegate.hardware.board.protocol import BAUD
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.links.link import Link
from pulsegate.hardware.links.serial_link import SerialLink
from pulsegate.hardware.links.shared import Shared

VIRTUAL = "virtual"


def link_to(port: str) -> Link:
    """Touches no hardware."""
    if not port.removeprefix("ble:").strip() or not port.isprintable():
        raise DeviceError("name a serial port, 'ble:NAME' or 'virtual'. `pulsegate devices` lists them")
    if port == VIRTUAL:
        from pulsegate.hardware.board.virtual import virtual_link

        return virtual_link()
    if port.startswith("ble:"):
        from pulsegate.hardware.links.ble_link import BleLink

        return BleLink(port.removeprefix("ble:"))
    return SerialLink(port, BAUD)


def link_name(port: str) -> str:
    return f"board on {port}"


def connect(port: str) -> Connection:
    connection = Connection(link_to(port), cautious=port != VIRTUAL and not port.startswith("ble:"))
    connection.open()
    return connection


CONNECTIONS = Shared(connect)
