"""Makes the device that a stimulator's `device` names: built in, from an entry point, or in a lab's file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsegate.hardware.device import Device, DeviceMaker
from pulsegate.hardware.devices import DEVICES
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.options import DeviceOptions, NoTimeoutOptions
from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.graph.catalogue import Catalogue, load_subclass
from pulsegate.pipeline.graph.settings import nested_settings

Kind = type[Device] | type[DeviceMaker]

_CATALOGUE = Catalogue(DEVICES, "device")


def device_kind(name: str) -> Kind:
    try:
        kind: Kind = load_subclass(_CATALOGUE.reference(name, Path.cwd()), Device, DeviceMaker)
    except UserError as error:
        raise SettingError("device", str(error)) from None
    return kind


def options_of(kind: Kind) -> type[DeviceOptions]:
    model = kind.Options if issubclass(kind, Device) else kind
    if not (isinstance(model, type) and issubclass(model, DeviceOptions)):
        raise SettingError("device", f"{kind.__name__}.Options must be declared as 'class Options(Device.Options)'")
    return model


def make_device(kind: Kind, port: str | None, values: Mapping[str, Any]) -> tuple[Device, DeviceOptions]:
    """Touches no hardware. Raises SettingError."""
    options = nested_settings(options_of(kind), values, "options")
    try:
        if issubclass(kind, Device):
            device = kind(port or "", options)
        else:
            assert isinstance(options, DeviceMaker)
            device = options.make(port or "")
    except DeviceError as error:
        raise SettingError("port", str(error)) from None
    accepted = isinstance(options, NoTimeoutOptions) and options.allow_no_timeout
    if device.real and device.runs_on_alone and not accepted:
        if not isinstance(options, NoTimeoutOptions):
            raise SettingError("device", "it has no timeout, so its Options must derive from Instrument.Options")
        raise SettingError(
            "options.allow_no_timeout",
            "this device has no timeout: if this computer or the link fails during a train, it goes on"
            " stimulating. Keep its power switch within reach, and add 'allow_no_timeout: true' to the options",
        )
    return device, options
