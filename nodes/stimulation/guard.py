"""Every rule that a train must pass before it reaches a device. A train passes or is refused, never changed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pulsegate.hardware.stimulus import TICK, Stimulus
from pulsegate.nodes.stimulation.limits import Limits
from pulsegate.pipeline.quantities import CHARGE, CHARGE_DENSITY, FRACTION, FREQUENCY, TIME, Amplitude

DEFAULT_SHANNON_K = 1.85  # the line above which Shannon's data show tissue damage
_ROUNDING = 1e-9  # a value that equals its limit must pass


@dataclass(frozen=True)
class Breach:
    limit: str
    text: str
    setting: str = ""  # of the train, if one alone is to blame


def _over(
    limit: str, value: float, most: float | None, show: Callable[[float], str], setting: str = ""
) -> list[Breach]:
    if most is None or value <= most + abs(most) * _ROUNDING:  # false for NaN, which is thus refused
        return []
    return [Breach(limit, f"{limit.replace('_', ' ')} {show(value)} is over the limit of {show(most)}", setting)]


def _shannon_k(limits: Limits) -> float:
    return DEFAULT_SHANNON_K if limits.shannon_k is None else limits.shannon_k


def _dose(stimulus: Stimulus, limits: Limits, pulses: int | None = None) -> float:
    return stimulus.charge(pulses) / ((limits.impedance or math.inf) if stimulus.unit == "V" else 1)


def breaches(stimulus: Stimulus, limits: Limits) -> Iterator[Breach]:
    """What is wrong with a train taken alone. Random periods and widths are judged at their bounds."""
    lengths, shares = stimulus.pattern
    if limits.amplitude is not None:
        if limits.amplitude.unit != stimulus.unit:
            asked = Amplitude.of(stimulus.amplitude, stimulus.unit).show()
            yield Breach("amplitude", f"{asked} can't be held to a limit of {limits.amplitude.show()}", "amplitude")
        peak = abs(stimulus.amplitude) * np.abs(shares).max()
        yield from _over("amplitude", peak, limits.amplitude, limits.amplitude.dimension.show, "amplitude")
    yield from _over("pulse_width", stimulus.widest * lengths.max(), limits.pulse_width, TIME.show, "pulse_width")
    if stimulus.most_pulses > 1:
        yield from _over("frequency", 1 / stimulus.shortest_interval, limits.frequency, FREQUENCY.show, "frequency")
    yield from _over("train_length", stimulus.length(), limits.train_length, TIME.show, "duration")
    duty = min(stimulus.length() / limits.duty_window, 1)
    yield from _over("duty_cycle", duty, limits.duty_cycle, FRACTION.show, "duration")
    unbalanced = stimulus.shape in ("monophasic", "alternating") and stimulus.amplitude != 0
    if unbalanced and not limits.allow_unbalanced:
        yield Breach("allow_unbalanced", f"{stimulus.shape} pulses leave charge on the electrode", "shape")

    charge_limits = (limits.charge_per_phase, limits.electrode_area, limits.net_charge, limits.total_charge)
    if stimulus.unit == "V" and limits.impedance is None and any(charge_limits):
        yield Breach("impedance", "the charge of a voltage train is unknown without the electrodes' impedance")
    ohms = (limits.impedance or 1) if stimulus.unit == "V" else 1
    per_phase = abs(stimulus.amplitude) / ohms * stimulus.widest
    yield from _over("charge_per_phase", per_phase, limits.charge_per_phase, CHARGE.show)
    if limits.electrode_area and per_phase:
        density = per_phase / limits.electrode_area
        yield from _over("charge_density", density, limits.charge_density, CHARGE_DENSITY.show)
        k = math.log10(density * 100) + math.log10(per_phase * 1e6)  # in uC/cm2 and uC
        yield from _over("shannon_k", k, _shannon_k(limits), "{:.2f}".format)
    if unbalanced:
        built_up = np.abs(np.cumsum(stimulus.pulses.levels * stimulus.pulses.widths)).max() / ohms
        yield from _over("net_charge", built_up, limits.net_charge, CHARGE.show)
    yield from _over("total_charge", _dose(stimulus, limits), limits.total_charge, CHARGE.show)


def loosened(old: Limits, new: Limits) -> str | None:
    """The name of a limit that `new` relaxes, or None. What the limits are measured with can't change at all."""
    for name in Limits.model_fields:
        before, after = getattr(old, name), getattr(new, name)
        if name == "shannon_k" and old.electrode_area:
            before, after = _shannon_k(old), _shannon_k(new)
        if name in ("electrode_area", "impedance", "duty_window"):
            looser = after != before
        elif name == "allow_unbalanced":
            looser = after and not before
        else:
            other_unit = getattr(after, "unit", None) != getattr(before, "unit", None)
            looser = before is not None and (after is None or after > before or other_unit)
        if looser:
            return name
    return None


@dataclass
class _Booking:
    start: float
    last_pulse: float
    end: float
    dose: float


class Ledger:
    """The trains that are scheduled or were lately delivered, for the rules that span trains."""

    def __init__(self, restarted_at: float | None = None) -> None:
        self._bookings: dict[str, _Booking] = {}
        self._settled_dose = 0.0
        self.dose_is_known = restarted_at is None
        if restarted_at is not None:  # the record is lost, so assume stimulation without a break until now
            self._bookings[""] = _Booking(0.0, restarted_at, restarted_at, 0.0)

    def __contains__(self, id: str) -> bool:
        return id in self._bookings

    @property
    def dose(self) -> float:
        return self._settled_dose + sum(booking.dose for booking in self._bookings.values())

    def breaches(self, stimulus: Stimulus, onset: float, limits: Limits) -> Iterator[Breach]:
        """What is wrong with a train at this onset, given the others."""
        new = _book(stimulus, onset, limits)
        for other in self._bookings.values():
            first, second = sorted((other, new), key=lambda booking: booking.start)
            if second.start < first.end + TICK:
                yield Breach("overlap", f"it overlaps the train from {other.start:.3f} s to {other.end:.3f} s")
            elif limits.frequency:
                rate = 1 / (second.start - first.last_pulse + TICK)  # onsets are rounded to a tick
                yield from _over("frequency", rate, limits.frequency, FREQUENCY.show)
        if limits.duty_cycle:
            starts, ends = np.array([(booking.start, booking.end) for booking in (*self._bookings.values(), new)]).T
            window = limits.duty_window
            # The fullest window opens at a train's start or closes at a train's end.
            opens = np.concatenate([starts, ends - window])
            opens = opens[(opens < new.end) & (opens + window > new.start), None]
            busy = np.clip(np.minimum(ends, opens + window) - np.maximum(starts, opens), 0, None).sum(axis=1)
            yield from _over("duty_cycle", busy.max() / window, limits.duty_cycle, FRACTION.show)
        if limits.total_charge and not self.dose_is_known:
            yield Breach("total_charge", "the dose so far was lost when the stimulator restarted")
        yield from _over("total_charge", self.dose + new.dose, limits.total_charge, CHARGE.show)

    def book(self, id: str, stimulus: Stimulus, onset: float, limits: Limits, pulses: int | None = None) -> None:
        """Enter a train, or correct its entry to the pulses that were really given."""
        if pulses == 0:
            self._bookings.pop(id, None)
        else:
            self._bookings[id] = _book(stimulus, onset, limits, pulses)

    def settle(self, before: float, limits: Limits) -> None:
        """Keep only the dose of trains that ended too long before this time to matter to any other rule."""
        memory = max(limits.duty_window, 1 / (limits.frequency or 1))
        for id in [id for id, booking in self._bookings.items() if booking.end < before - memory]:
            self._settled_dose += self._bookings.pop(id).dose


def _book(stimulus: Stimulus, onset: float, limits: Limits, pulses: int | None = None) -> _Booking:
    last_pulse = onset + stimulus.pulses.onsets[:pulses].item(-1)
    return _Booking(onset, last_pulse, onset + stimulus.length(pulses), _dose(stimulus, limits, pulses))
