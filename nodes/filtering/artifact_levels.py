"""A setting that is a size of the signal: a voltage, or a bare number in the stream's own unit."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from pulsegate.pipeline.errors import SettingError
from pulsegate.pipeline.quantities import VOLTAGE
from pulsegate.pipeline.streams import Array, Channel


def _level(value: object) -> float | str:
    try:
        size = VOLTAGE.parse(value) if VOLTAGE.reads(value) else float(str(value))
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise ValueError(
            f"{value!r} is no size. Write a voltage above zero, as in 5 mV, or a number in the stream's unit"
        )
    return VOLTAGE.write(size) if VOLTAGE.reads(value) else size


Level = Annotated[float | str, PlainValidator(_level, json_schema_input_type=float | str)]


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
