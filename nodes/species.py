"""The species that nodes have presets for, and how fast their hearts and lungs run."""

from dataclasses import dataclass
from typing import Literal

Species = Literal["human", "dog", "rabbit", "rat", "mouse"]


@dataclass(frozen=True)
class Physiology:
    """Times in seconds, and heart rates in beats a minute."""

    time_scale: float  # length of the ECG's waves against a human's
    resting_interval: float
    shortest_interval: float
    longest_interval: float
    resting_breath: float
    heart_rate_floor: float  # the interlocks' defaults
    heart_rate_ceiling: float


PHYSIOLOGY: dict[Species, Physiology] = {
    "human": Physiology(1.0, 0.85, 0.25, 2.0, 4.0, 40, 150),
    "dog": Physiology(0.7, 0.6, 0.18, 2.0, 2.5, 40, 200),
    "rabbit": Physiology(0.4, 0.26, 0.12, 0.7, 1.2, 110, 360),
    "rat": Physiology(0.22, 0.17, 0.085, 0.5, 0.7, 180, 550),
    "mouse": Physiology(0.14, 0.11, 0.06, 0.4, 0.4, 200, 820),
}
