"""A stimulator that is set on its own panel. Whatever triggers it decides only when it plays."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pulsegate.hardware.device import DeviceMaker
from pulsegate.hardware.kit.driver import require, require_plain
from pulsegate.hardware.options import Demand
from pulsegate.hardware.stimulus import Stimulus
from pulsegate.hardware.train import Train
from pulsegate.pipeline.errors import SettingError


class PanelOptions(DeviceMaker):
    plays: Train
    """What one trigger sets off, as set on the stimulator. If it is one pulse, each pulse of a train is triggered."""

    def panel(self) -> Stimulus:
        if self.plays.random:
            raise SettingError("options.plays.random", "the host can't know what the stimulator draws. Remove it")
        return self.plays.stimulus

    def check(self, demands: Mapping[str, Demand]) -> None:
        for name, demand in demands.items():
            if demand.adjusts and not (is_one_pulse(self.plays.stimulus) and demand.adjusts == "frequency"):
                message = "a trigger can only vary the rate of single pulses. Use 'frequency', and one pulse in 'plays'"
                raise SettingError("adjust", message, name)


def is_one_pulse(stimulus: Stimulus) -> bool:
    return len(stimulus.pulses.onsets) == 1


def require_as_on_panel(stimulus: Stimulus, plays: Stimulus) -> None:
    """The train must be what one trigger sets off, or a row of that if it is one pulse."""
    require_plain(replace(stimulus, ramp_up=0.0, ramp_down=0.0, electrodes=()))
    levels = stimulus.pulses.levels
    if is_one_pulse(plays):
        same = _same(stimulus, plays, 1) and bool(np.all(levels == levels[0]))
    else:
        same = len(levels) == len(plays.pulses.onsets) and _same(stimulus, plays, len(levels))
    require(same, "a trigger can't change what the stimulator plays. Write the same here as in its options.plays")


def _same(one: Stimulus, other: Stimulus, count: int) -> bool:
    pairs = zip(one.phases(count), other.phases(count), strict=True)
    alike = all(a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs)
    return alike and (one.unit, one.electrodes) == (other.unit, other.electrodes)
