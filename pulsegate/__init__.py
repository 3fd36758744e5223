"""Closed-loop neurostimulation on Lab Streaming Layer. What this module exports is the whole public Python API."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pulsegate.version import __version__ as __version__

# In a checkout, nodes/, pipeline/ and the others lie beside this folder, and links here lead to them. Git on Windows
# writes each link as a small file, so there the folder above is searched too. Once installed they lie inside.
if not (Path(__file__).parent / "pipeline").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

if TYPE_CHECKING:
    from pulsegate.hardware.conformance import check_device
    from pulsegate.hardware.device import Bounds, Device, Ended, Fault, Measured, Started
    from pulsegate.hardware.errors import DeviceError
    from pulsegate.hardware.harness import Harness, Pulse
    from pulsegate.hardware.kit.driver import Unplayable
    from pulsegate.hardware.kit.emulator import Emulator
    from pulsegate.hardware.kit.instrument import Instrument
    from pulsegate.hardware.stimulus import Stimulus
    from pulsegate.hardware.train import Train
    from pulsegate.pipeline.errors import SettingError
    from pulsegate.pipeline.node import Context, EventPort, Node, SignalPort, Surroundings
    from pulsegate.pipeline.quantities import Current, Fraction, Frequency, Time, Voltage
    from pulsegate.pipeline.streams import Channel, Event, Signal, SignalSpec
    from pulsegate.pipeline.testing import feed

__all__ = [
    "Bounds",
    "Channel",
    "Context",
    "Current",
    "Device",
    "DeviceError",
    "Emulator",
    "Ended",
    "Event",
    "EventPort",
    "Fault",
    "Fraction",
    "Frequency",
    "Harness",
    "Instrument",
    "Measured",
    "Node",
    "Pulse",
    "SettingError",
    "Signal",
    "SignalPort",
    "SignalSpec",
    "Started",
    "Stimulus",
    "Surroundings",
    "Time",
    "Train",
    "Unplayable",
    "Voltage",
    "check_device",
    "feed",
]

_HOMES = {
    "hardware.conformance": "check_device",
    "hardware.device": "Bounds Device Ended Fault Measured Started",
    "hardware.errors": "DeviceError",
    "hardware.harness": "Harness Pulse",
    "hardware.kit.driver": "Unplayable",
    "hardware.kit.emulator": "Emulator",
    "hardware.kit.instrument": "Instrument",
    "hardware.stimulus": "Stimulus",
    "hardware.train": "Train",
    "pipeline.errors": "SettingError",
    "pipeline.node": "Context EventPort Node SignalPort Surroundings",
    "pipeline.quantities": "Current Fraction Frequency Time Voltage",
    "pipeline.streams": "Channel Event Signal SignalSpec",
    "pipeline.testing": "feed",
}


def __getattr__(name: str) -> Any:
    # Exports load on first use, so that `pulsegate stop` and `--help` don't wait for numpy and pydantic.
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
