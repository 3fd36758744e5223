"""A setting that is a size of the signal: a voltage, or a bare number in the stream's own unit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import VOLTAGE
from pulsegate.pipeline.streams import Array, Channel


def _signed(value: object) -> float | str:
    if VOLTAGE.reads(value):
        return VOLTAGE.write(VOLTAGE.parse(value))
    with suppress(ValueError):
        if math.isfinite(number := float(str(value))):
            return number
    raise ValueError(f"{value!r} is no level. Write a voltage, as in 50 uV, or a number in the stream's own unit")


def _above_zero(value: object) -> float | str:
    level = _signed(value)
    if (VOLTAGE.parse(level) if isinstance(level, str) else level) <= 0:
        raise ValueError(f"{value!r} is no size. It must be above zero")
    return level


SignedLevel = Annotated[float | str, PlainValidator(_signed, json_schema_input_type=float | str)]
Level = Annotated[float | str, PlainValidator(_above_zero, json_schema_input_type=float | str)]


def in_units_of(level: float | str, channels: Sequence[Channel], key: str) -> Array:
    """For each channel. `key` is the setting to blame."""
    if not isinstance(level, str):
        return np.full(len(channels), level)
    for channel in channels:
        if not VOLTAGE.reads(f"1 {channel.unit}"):
            raise SettingError(
                key, f"the unit of {channel.label} is '{channel.unit}', not a voltage. Write a bare number"
            )
    return np.array([VOLTAGE.parse(level) / VOLTAGE.parse(f"1 {channel.unit}") for channel in channels])
