"""What can be set about artifact cancelling. The node and its workings share it."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictInt, model_validator

from pulsegate.nodes.levels import Level, in_units_of
from pulsegate.pipeline.node import Model
from pulsegate.pipeline.quantities import PositiveTime
from pulsegate.pipeline.streams import Array, SignalSpec

HOLD_SECONDS = 0.01
_FEWEST_HELD = 4


class ArtifactSettings(Model):
    method: Literal["template", "blank", "comb"] = "template"
    """Subtract a learnt template; bridge each artifact; or notch out the harmonics of a steady train."""
    window: PositiveTime | None = None
    """Nothing later than this after an onset is learnt or changed. End it before an evoked response begins.
    By default up to 100 ms, and for `blank` the pulse and 2 ms."""
    memory: Annotated[StrictInt, Field(ge=4, le=100_000)] = 60
    """About how many artifacts the template averages. Fewer follow a change of shape sooner; more add less noise."""
    hampel: Annotated[float, Field(ge=1, strict=True)] | None = None
    """Near each pulse, replace what is still this many standard deviations from the local median, as in 3."""
    clip: Level | None = None
    """Where the amplifier clips, in either sign. By default the rails are recognised from flat-topped artifacts."""

    @model_validator(mode="after")
    def _fits_the_method(self) -> Self:
        if self.window and self.window > 2:
            raise ValueError("the window can't be longer than 2 s. It counts from each pulse or marker")
        if self.method == "comb" and (self.window or self.hampel):
            raise ValueError("a comb knows no onsets, so it takes no 'window' or 'hampel'. Leave them out")
        return self

    @staticmethod
    def held_samples(rate: float) -> int:
        return max(_FEWEST_HELD, int(HOLD_SECONDS * rate + 1e-9))

    def clip_levels(self, spec: SignalSpec) -> Array:
        if self.clip is None:
            return np.full(len(spec.channels), np.inf)
        # A converter's top code lies one step short of its range.
        return 0.999 * in_units_of(self.clip, spec.channels, "clip")
