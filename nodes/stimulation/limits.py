"""The limits that a lab writes into its graph. guard.py enforces them."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from pulsegate.pipeline.node import Model
from pulsegate.pipeline.quantities import (
    AREA,
    CHARGE,
    CHARGE_DENSITY,
    POSITIVE,
    RESISTANCE,
    Amplitude,
    Fraction,
    PositiveFrequency,
    PositiveTime,
)

Charge = Annotated[float, CHARGE, POSITIVE]

NEEDED_FOR_A_REAL_DEVICE = ("amplitude", "pulse_width", "frequency", "train_length")


class Limits(Model):
    amplitude: Annotated[Amplitude, POSITIVE] | None = None
    """Of any phase, in either sign. In version 2, a voltage is that between any two electrodes."""
    pulse_width: PositiveTime | None = None
    """Of any phase."""
    frequency: PositiveFrequency | None = None
    """Of any two pulses in a row, also from one train to the next."""
    train_length: PositiveTime | None = None
    """From a train's first pulse to the end of its last."""
    charge_per_phase: Charge | None = None
    charge_density: Annotated[float, CHARGE_DENSITY, POSITIVE] | None = None
    """Charge per phase over `electrode_area`."""
    shannon_k: Annotated[float, Field(strict=True)] | None = None
    """log10(uC/cm2) + log10(uC) of a phase. With an `electrode_area` and no value here, 1.85."""
    net_charge: Charge | None = None
    """The imbalance that a train may build up on an electrode."""
    duty_cycle: Annotated[Fraction, POSITIVE] | None = None
    """The share of any `duty_window` that trains may take up. Trains that run into each other count as one."""
    total_charge: Charge | None = None
    """The dose of the whole run: the charge of all leading phases."""
    allow_unbalanced: StrictBool = False
    """Permit monophasic and alternating pulses, which leave charge on the electrode."""
    electrode_area: Annotated[float, AREA, POSITIVE] | None = None
    impedance: Annotated[float, RESISTANCE, POSITIVE] | None = None
    """The lowest that there may be between two electrodes. It turns a voltage train into charge."""
    duty_window: PositiveTime = 60.0

    @model_validator(mode="after")
    def _has_what_it_measures_with(self) -> Self:
        if self.electrode_area is None and (self.charge_density is not None or self.shannon_k is not None):
            raise ValueError("charge_density and shannon_k need the 'electrode_area'. Add it, as in 2 mm2")
        return self
