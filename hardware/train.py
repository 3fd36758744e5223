"""A train as a graph writes it, and the commands that carry it from a decision node to a stimulator."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from pulsegate.hardware.stimulus import MAX_PULSES, TICK, Polarity, Shape, Stimulus
from pulsegate.pipeline.node import Model
from pulsegate.pipeline.overrides import merged
from pulsegate.pipeline.quantities import TIME, Amplitude, NonNegativeTime, PositiveFrequency, PositiveTime
from pulsegate.pipeline.streams import Event

Count = Annotated[StrictInt, Field(ge=1, le=MAX_PULSES)]
Seed = Annotated[StrictInt, Field(ge=0, lt=2**32)]


class Burst(Model):
    pulses: Count
    """Pulses in each burst. They follow each other at the train's frequency."""
    period: PositiveTime
    """From the start of one burst to the start of the next."""


class Randomness(Model):
    period: tuple[PositiveTime, PositiveTime] | None = None
    """[shortest, longest] of a Poisson-random period: between bursts if there are any, else between pulses."""
    pulse_width: tuple[PositiveTime, PositiveTime] | None = None
    """[narrowest, widest] of a Poisson-random pulse width."""
    seed: Seed = 0
    """Each further train of a node takes the next seed."""


class Train(Model):
    """A train of pulses."""

    amplitude: Amplitude
    """Of the leading phase: a current or a voltage."""
    pulse_width: PositiveTime
    """Of the leading phase."""
    frequency: PositiveFrequency
    """Pulses a second; with bursts, within a burst."""
    duration: PositiveTime | None = None
    """No pulse starts this long after the first, or later."""
    pulses: Count | None = None
    """The most pulses in all. With `duration` too, whichever comes first ends the train."""
    shape: Shape = "biphasic"
    """`alternating` is monophasic with every second pulse reversed; `triphasic` drives three electrodes."""
    polarity: Polarity = "cathodic"
    """Of the leading phase."""
    gap: NonNegativeTime = 0.0
    """Between the phases of a pulse."""
    ratio: Annotated[float, Field(ge=0.01, le=100, strict=True)] = 1.0
    """The second phase of a biphasic pulse is this many times longer and weaker."""
    burst: Burst | None = None
    ramp_up: NonNegativeTime = 0.0
    """The amplitude rises over this time."""
    ramp_down: NonNegativeTime = 0.0
    """The amplitude falls over this time."""
    random: Randomness | None = None
    electrodes: tuple[Annotated[StrictInt, Field(ge=0, le=255)], ...] = ()
    """The device's outputs to drive: one, or three if triphasic. By default its first."""
    sync: StrictBool = False
    """Drive the device's sync output during each pulse, for a light or another instrument."""

    @cached_property
    def stimulus(self) -> Stimulus:
        random = self.random or Randomness()
        return Stimulus(
            amplitude=abs(self.amplitude),
            unit=self.amplitude.unit,
            count=self.pulses,
            burst_pulses=self.burst.pulses if self.burst else 1,
            burst_period=self.burst.period if self.burst else None,
            period_range=random.period,
            width_range=random.pulse_width,
            seed=random.seed,
            **{name: getattr(self, name) for name in _SAME_IN_BOTH},
        )

    @model_validator(mode="after")
    def _is_playable(self) -> Self:
        stimulus = self.stimulus
        if self.duration is None and self.pulses is None:
            raise ValueError("a train needs an end. Give it a 'duration' or a number of 'pulses'")
        if self.amplitude < 0 and self.polarity != "cathodic":
            raise ValueError("a negative amplitude is cathodic, but the polarity is anodic. Leave out the sign")
        if self.ratio != 1 and self.shape != "biphasic":
            raise ValueError(f"a {self.shape} pulse has no second phase for 'ratio' to scale. Leave it out")
        needed = 3 if self.shape == "triphasic" else 1
        if self.electrodes and not len(self.electrodes) == len(set(self.electrodes)) == needed:
            raise ValueError(f"a {self.shape} train drives {needed} electrode(s), not {list(self.electrodes)}")
        ranges = (
            ("period", stimulus.period, stimulus.period_range),
            ("pulse_width", self.pulse_width, stimulus.width_range),
        )
        for name, mean, bounds in ranges:
            if bounds and not bounds[0] < mean < bounds[1]:
                raise ValueError(f"random.{name} must be [below, above] the usual one, {TIME.show(mean)}")
        if min(stimulus.width_range or [self.pulse_width]) < TICK:
            raise ValueError("a pulse can't be narrower than 1 us")
        span, room = stimulus.span(stimulus.widest), stimulus.shortest_interval
        if room <= 0:
            raise ValueError("a burst's pulses don't fit into its period. Lengthen it, or raise the frequency")
        if span + TICK > room:
            raise ValueError(
                f"a pulse lasts {TIME.show(span)}, but the next may start after {TIME.show(room)}."
                " Narrow the pulses or lower the frequency"
            )
        if not stimulus.most_pulses <= MAX_PULSES:
            raise ValueError(f"a train can have {MAX_PULSES:,} pulses at most. Shorten it")
        return self

    @cached_property
    def written(self) -> dict[str, Any]:
        """As a graph would write it, without the defaults."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def changed(self, **settings: Any) -> Self:
        """A copy with other settings, written as in a graph: `train.changed(amplitude="1 mA")`."""
        return self.model_validate(merged(self.written, settings))

    def command(self, target: float, now: float, id: str | None = None, **notes: Any) -> Event:
        """The event that asks a stimulator to start this train at `target`.

        Another with the same `id` moves the train if it has not started. `notes` are recorded with its delivery.
        """
        return Event(
            "train", now, now, {"id": id or f"{target:.6f}", "target": target, "train": self.written, "notes": notes}
        )

    @staticmethod
    def cancel(id: str, now: float, reason: str = "") -> Event:
        """The event that withdraws a train, or ends it if it is running."""
        return Event("cancel", now, now, {"id": id, "reason": reason})


_SAME_IN_BOTH = (
    "pulse_width frequency duration shape polarity gap ratio ramp_up ramp_down electrodes sync".split()  # noqa: SIM905
)
