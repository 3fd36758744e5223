"""A point of the cardiac cycle."""

import math
from dataclasses import dataclass
from typing import Any, Self

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema

from pulsegate.nodes.species import Physiology
from pulsegate.pipeline.quantities import FRACTION, TIME, text_schema

_FARTHEST = 5.0  # seconds, either way
_HUMAN_SYSTOLE = 0.36  # seconds from the R peak to the end of the T wave, at rest


@dataclass(frozen=True)
class Offset:
    text: str
    time: float = 0.0
    share: float = 0.0  # of the cycle

    @classmethod
    def parse(cls, value: object) -> Self:
        if isinstance(value, cls):
            return value
        if value in ("systole", "diastole"):
            return cls(str(value))
        if FRACTION.reads(value):
            if not 0 <= (share := FRACTION.parse(value)) < 1:
                raise ValueError("a share of the cycle must be from 0 % to under 100 %")
            return cls(FRACTION.write(share), share=share)
        try:
            time = TIME.parse(value)
        except ValueError as error:
            raise ValueError(f"{error}. A share of the cycle ('30 %'), 'systole' or 'diastole' will also do") from None
        if abs(time) > _FARTHEST:
            raise ValueError(f"{value} is more than {_FARTHEST:g} s from the beat. Did you mean ms?")
        return cls(TIME.write(time), time=time)

    @property
    def follows_cycle(self) -> bool:
        return self.share > 0 or self.text == "diastole"

    def seconds(self, cycle: float, physiology: Physiology) -> float:
        """From the R peak, in a cycle of this length."""
        if self.text not in ("systole", "diastole"):
            return self.time + self.share * cycle
        # Bazett's rule: systole grows with the square root of the cycle.
        systole = _HUMAN_SYSTOLE * physiology.time_scale * math.sqrt(cycle / physiology.resting_interval)
        systole = min(systole, 0.7 * cycle)
        return 0.3 * systole if self.text == "systole" else systole + 0.1 * (cycle - systole)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return text_schema(cls.parse, lambda offset: offset.text)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"type": "string", "format": "time, percentage, systole or diastole", "examples": ["150 ms"]}
