"""How `pulsegate devices` recognises a device. Each device's folder lists its `IDENTITIES` in `identity.py`."""

import importlib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Identity:
    name: str  # as its maker calls it
    graph: str  # the shipped graph to start from
    lines: tuple[str, ...]  # for a graph's `nodes`; PORT stands for its port
    usb: tuple[tuple[int, int], ...] = ()  # vendor and product
    shared: bool = False  # other products have the same numbers, as when they are those of a serial adapter
    called: str = ""  # a part of its Bluetooth name, or of its serial port's description


def identities() -> list[Identity]:
    folders = sorted(path.parent.name for path in Path(__file__).parent.glob("*/identity.py"))
    return [one for name in folders for one in importlib.import_module(f"{__package__}.{name}.identity").IDENTITIES]
