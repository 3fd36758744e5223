"""Closed-loop neurostimulation on Lab Streaming Layer. What this module exports is the whole public Python API."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pulsegate.version import __version__ as __version__

# In a checkout, nodes/, pipeline/, hardware/ and graphs/ lie beside this folder; once installed they lie inside it.
if not (Path(__file__).parent / "pipeline").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

if TYPE_CHECKING:
    from pulsegate.nodes.train import Train
    from pulsegate.pipeline.errors import SettingError
    from pulsegate.pipeline.node import Context, EventPort, Node, SignalPort
    from pulsegate.pipeline.quantities import Current, Fraction, Frequency, Time, Voltage
    from pulsegate.pipeline.streams import Channel, Event, Signal, SignalSpec
    from pulsegate.pipeline.testing import feed

__all__ = [
    "Channel",
    "Context",
    "Current",
    "Event",
    "EventPort",
    "Fraction",
    "Frequency",
    "Node",
    "SettingError",
    "Signal",
    "SignalPort",
    "SignalSpec",
    "Time",
    "Train",
    "Voltage",
    "feed",
]

_HOMES = (
    "pipeline.errors",
    "pipeline.node",
    "pipeline.quantities",
    "pipeline.streams",
    "pipeline.testing",
    "nodes.train",
)


def __getattr__(name: str) -> Any:
    # Exports load on first use, so that `pulsegate stop` and `--help` don't wait for numpy and pydantic.
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
