"""Quantities with units. A setting typed `Time` reads "150 ms" and holds the float 0.15."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema

_NUMBER_AND_UNIT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.ASCII)
_POWERS = {"n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6}


def _prefixed(unit: str, *prefixes: str) -> dict[str, Decimal]:
    return {prefix + unit: Decimal(1).scaleb(_POWERS[prefix]) for prefix in prefixes}


def _tidy(text: str) -> str:
    """One spelling for both micro signs, the typographic minus, superscripts and unusual spaces."""
    return unicodedata.normalize("NFKC", text).replace("μ", "u").replace("−", "-").replace("Ω", "ohm").strip()


def text_schema(parse: Callable[[Any], Any], write: Callable[[Any], str]) -> core_schema.CoreSchema:
    """For a pydantic type that is read from text and written back as text."""
    return core_schema.no_info_plain_validator_function(
        parse, serialization=core_schema.plain_serializer_function_ser_schema(write)
    )


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity. As a pydantic annotation it reads text into SI units and writes it back."""

    name: str
    example: str
    units: dict[str, Decimal]  # for writing, smallest first
    also_read: tuple[tuple[str, Decimal], ...] = ()

    def parse(self, value: object) -> float:
        """The value in SI units, or a ValueError that says how to write it."""
        match = _NUMBER_AND_UNIT.fullmatch(_tidy(str(value)))
        if match is None:
            raise ValueError(f"{value!r} is not {self.name}. Write a number and a unit, as in '{self.example}'")
        number, unit = match.groups()
        known = self.units | dict(self.also_read)
        if not unit:
            raise ValueError(f"{number} has no unit. Write {self.name} with one of {', '.join(known)}")
        if unit.startswith(","):
            raise ValueError(f"{value!r} has a comma. Write decimals with a point, as in '0.5'")
        if unit not in known:
            raise ValueError(f"{value!r} is not {self.name}. Its unit must be one of {', '.join(known)}")
        # Decimal arithmetic makes "200 us" and "0.2 ms" the very same float.
        result = float(Decimal(number) * known[unit])
        if not math.isfinite(result):
            raise ValueError(f"{value!r} is too large")
        return result

    def reads(self, value: object) -> bool:
        """Whether the value is written in one of this dimension's units."""
        match = _NUMBER_AND_UNIT.fullmatch(_tidy(str(value)))
        return match is not None and match[2] in self.units | dict(self.also_read)

    def write(self, value: float) -> str:
        """Text that `parse` reads back to exactly this value."""
        return self._with_unit(Decimal(repr(float(value))))

    def show(self, value: float) -> str:
        """Rounded, for messages."""
        return self._with_unit(Decimal(f"{value:.5g}")) if math.isfinite(value) else str(value)

    def _with_unit(self, number: Decimal) -> str:
        fitting = [unit for unit, size in self.units.items() if size <= (abs(number) or 1)]
        unit = fitting[-1] if fitting else next(iter(self.units))
        return f"{(number / self.units[unit]).normalize():f} {unit}"

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return text_schema(self.parse, self.write)

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"type": "string", "format": self.name.partition(" ")[2], "examples": [self.example]}


TIME = Dimension("a time", "150 ms", _prefixed("s", "u", "m", ""), (("min", Decimal(60)), ("h", Decimal(3600))))
FREQUENCY = Dimension("a frequency", "20 Hz", _prefixed("Hz", "", "k"))
CURRENT = Dimension("a current", "0.5 mA", _prefixed("A", "n", "u", "m", ""))
VOLTAGE = Dimension("a voltage", "2 V", _prefixed("V", "u", "m", ""))
FRACTION = Dimension("a percentage", "30 %", {"%": Decimal("0.01")})
CHARGE = Dimension("a charge", "100 nC", _prefixed("C", "n", "u", "m", ""))
AREA = Dimension("an area", "2 mm2", {"um2": Decimal("1e-12"), "mm2": Decimal("1e-6"), "cm2": Decimal("1e-4")})
CHARGE_DENSITY = Dimension("a charge density", "30 uC/cm2", {"uC/cm2": Decimal("0.01"), "mC/cm2": Decimal(10)})
RESISTANCE = Dimension("a resistance", "1 kohm", _prefixed("ohm", "", "k", "M"))
HEART_RATE = Dimension("a heart rate", "60 bpm", {"bpm": Decimal(1)})

Time = Annotated[float, TIME]
Frequency = Annotated[float, FREQUENCY]
Current = Annotated[float, CURRENT]
Voltage = Annotated[float, VOLTAGE]
Fraction = Annotated[float, FRACTION]
HeartRate = Annotated[float, HEART_RATE]  # stays in beats a minute


def _above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError("must be above zero")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("can't be negative")
    return value


POSITIVE = AfterValidator(_above_zero)
NOT_NEGATIVE = AfterValidator(_not_negative)

PositiveTime = Annotated[Time, POSITIVE]
NonNegativeTime = Annotated[Time, NOT_NEGATIVE]
PositiveFrequency = Annotated[Frequency, POSITIVE]


class Amplitude(float):
    """A current in amperes or a voltage in volts, that remembers which."""

    unit: Literal["A", "V"]

    @classmethod
    def of(cls, value: float, unit: Literal["A", "V"]) -> Self:
        amplitude = cls(value)
        amplitude.unit = unit
        return amplitude

    @classmethod
    def parse(cls, value: object) -> Self:
        if isinstance(value, cls):
            return value
        return cls.of(VOLTAGE.parse(value), "V") if VOLTAGE.reads(value) else cls.of(CURRENT.parse(value), "A")

    @property
    def dimension(self) -> Dimension:
        return CURRENT if self.unit == "A" else VOLTAGE

    def write(self) -> str:
        return self.dimension.write(self)

    def show(self) -> str:
        return self.dimension.show(self)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return text_schema(cls.parse, cls.write)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"type": "string", "format": "current or voltage", "examples": [CURRENT.example]}
