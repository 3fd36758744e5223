"""What each recording chip can do, and what its codes mean. The firmware checks all of it again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pulsegate.hardware.board.protocol import Chip, Setting
from pulsegate.hardware.links.link import Link

ChipName = Literal["max30001", "max30001g", "ads131m04", "rhs2116", "rhd2132"]

INTAN_VOLTS = 0.195e-6
BIOIMPEDANCE_OHMS = 1 / (2**19 * 32e-6 * 10)
_BLOCK_BYTES = 480
_FRAME_OVERHEAD = 42
_BIOIMPEDANCE_BYTES = 64 * (3 + _FRAME_OVERHEAD)
_USABLE_SHARE = 0.9  # the rest is for replies, and for catching up after a loss

_INTAN_HIGH = (0.1, 0.25, 0.3, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 5, 7.5, 10, 15, 20, 25, 30, 50, 75, 100, 150, 200, 250,
               300, 500)  # fmt: skip
_INTAN_LOW = (100, 150, 200, 250, 300, 500, 750, 1000, 1500, 2000, 2500, 3000, 5000, 7500, 10000, 15000, 20000)
# By rate: the master clock, and the ECG's latency in its periods without and with the low-pass.
_MAX_TIMING = {
    125: (32000, 3370, 4906),
    128: (32768, 3370, 4906),
    200: (32000, 1242, 2202),
    250: (32000, 2922, 3690),
    256: (32768, 2922, 3690),
    500: (32000, 650, 1034),
    512: (32768, 650, 1034),
}


class Unsupported(ValueError):
    def __init__(self, setting: str, message: str) -> None:
        super().__init__(message)
        self.setting = setting


@dataclass(frozen=True)
class _Abilities:
    channels: int
    sample_bytes: int
    rates: Sequence[int]
    usual_rate: int
    gains: Sequence[int]  # here and below, the first is the default; 0 is none
    high_passes: Sequence[float]
    low_passes: Sequence[int]


_MAX30001 = _Abilities(1, 3, tuple(_MAX_TIMING), 500, (20, 40, 80, 160), (0.5, 0), (0, 40, 100, 150))
_ABILITIES = {
    "max30001": _MAX30001,
    "max30001g": _MAX30001,
    "ads131m04": _Abilities(4, 3, [250 << n for n in range(7)], 1000, [1 << n for n in range(8)], (0,), (0,)),
    "rhs2116": _Abilities(16, 2, range(100, 20001), 10000, (0,), _INTAN_HIGH, _INTAN_LOW),
    "rhd2132": _Abilities(32, 2, range(100, 20001), 10000, (0,), _INTAN_HIGH, _INTAN_LOW),
}


def channel_count(chip: ChipName) -> int:
    return _ABILITIES[chip].channels


class Recording:
    """A chip's set-up, in SI units. None is the chip's default. Raises Unsupported for what the chip can't do."""

    def __init__(
        self,
        chip: ChipName,
        channels: Sequence[int] = (0,),
        rate: float | None = None,
        *,
        gain: int | None = None,
        high_pass: float | None = None,
        low_pass: float | None = None,
        dsp_high_pass: float | None = None,
        bioimpedance: bool = False,
        block: float = 0.01,
    ) -> None:
        can = _ABILITIES[chip]
        self.chip, self.channels, self.bioimpedance = Chip[chip.upper()], tuple(channels), bioimpedance
        self.is_intan, self.is_ecg = self.chip in (Chip.RHS2116, Chip.RHD2132), can is _MAX30001
        if not channels or len(set(channels)) < len(channels) or not all(0 <= n < can.channels for n in channels):
            span = f"channels 0 to {can.channels - 1}" if can.channels > 1 else "only channel 0"
            raise Unsupported("channels", f"the {self.chip.name} has {span}. List at least one, and each only once")
        if bioimpedance and not self.is_ecg:
            raise Unsupported("bioimpedance", f"the {self.chip.name} can't measure it. Use the max30001")
        self.rate = int(self._choose("rate", can.usual_rate if rate is None else rate, can.rates, " Hz"))
        self.gain = int(self._choose("gain", gain, can.gains, ""))
        low_passes = (
            can.low_passes[: 4 if self.rate >= 500 else 3 if self.rate >= 250 else 2] if self.is_ecg else can.low_passes
        )
        if self.is_intan:
            high_pass = 1 if high_pass is None else high_pass
            low_pass = max(f for f in low_passes if f <= max(self.rate / 3, 100)) if low_pass is None else low_pass
        self.high_pass = self._choose("high_pass", high_pass, can.high_passes, " Hz")
        self.low_pass = int(self._choose("low_pass", low_pass, low_passes, " Hz"))
        if self.low_pass and self.high_pass >= self.low_pass:
            raise Unsupported("high_pass", f"it must be below the low_pass of {self.low_pass} Hz")
        self.dsp_code = self._dsp_code(dsp_high_pass) if dsp_high_pass else 0
        self._bytes_each = can.sample_bytes
        self.block_samples = min(max(round(block * self.rate), 1), _BLOCK_BYTES // (len(channels) * can.sample_bytes))

    @property
    def settings(self) -> dict[Setting, int]:
        return {
            Setting.CHIP: self.chip,
            Setting.CHANNELS: sum(1 << channel for channel in self.channels),
            Setting.RATE_HZ: self.rate,
            Setting.BLOCK_SAMPLES: self.block_samples,
            Setting.GAIN: self.gain,
            Setting.HIGH_PASS_MILLIHZ: round(self.high_pass * 1000),
            Setting.LOW_PASS_HZ: self.low_pass,
            Setting.DSP_CODE: self.dsp_code,
            Setting.BIOIMPEDANCE: self.bioimpedance,
        }

    @property
    def volts_per_code(self) -> float:
        return INTAN_VOLTS if self.is_intan else 1 / (2**17 * self.gain) if self.is_ecg else 1.2 / (2**23 * self.gain)

    @property
    def delay(self) -> float:
        """That the timestamps still hold: the group delay of an Intan's third-order Butterworth low-pass."""
        return 1 / (math.pi * self.low_pass) if self.is_intan else 0.0

    @property
    def latency(self) -> float:
        """From a sample's timestamp until the board has it: the digital filter's delay, which the stamp is rid of."""
        if self.is_ecg:
            master, plain, filtered = _MAX_TIMING[self.rate]
            return (filtered if self.low_pass else plain) / master
        return 0.0 if self.is_intan else 1.5 / self.rate

    @property
    def bioimpedance_timing(self) -> tuple[float, float]:
        """Its rate and its latency."""
        master = _MAX_TIMING[self.rate][0]
        return (50.0, 5189 / master) if self.rate == 200 else (master / 512, 3397 / master)

    def check_link(self, link: Link) -> None:
        samples = len(self.channels) * self.rate * self._bytes_each
        framing = _FRAME_OVERHEAD * self.rate // self.block_samples + self.bioimpedance * _BIOIMPEDANCE_BYTES
        if samples + framing > (usable := _USABLE_SHARE * link.capacity):
            remedy = "a longer block" if samples < usable * 0.9 else "fewer channels or a lower rate"
            raise Unsupported(
                "rate",
                f"{len(self.channels)} channel(s) × {self.rate} Hz × {self._bytes_each} bytes = {samples:,} bytes/s,"
                f" and {framing:,} for framing, is {samples + framing:,}. {link.name} carries {usable:,.0f}"
                f" ({_USABLE_SHARE:.0%} of {link.capacity:,.0f}). Use {remedy}",
            )

    def _choose(self, setting: str, value: float | None, choices: Sequence[float], unit: str) -> float:
        if value is None or value in choices:
            return choices[0] if value is None else value
        if len(choices) == 1:
            raise Unsupported(setting, f"the {self.chip.name} has no such setting. Remove it")
        listed = ", ".join(f"{choice:g}" for choice in sorted(choices)) if len(choices) < 50 else ""
        offer = listed or f"a whole number from {choices[0]} to {choices[-1]}"
        raise Unsupported(setting, f"the {self.chip.name} can't do {value:g}{unit} here. Choose {offer}{unit}")

    def _dsp_code(self, cutoff: float) -> int:
        if not self.is_intan:
            raise Unsupported("dsp_high_pass", f"the {self.chip.name} has no such setting. Remove it")
        cutoffs = {code: self.rate * -math.log1p(-(2.0**-code)) / (2 * math.pi) for code in range(1, 16)}
        if not cutoffs[15] / 1.5 <= cutoff <= cutoffs[1] * 1.5:
            raise Unsupported("dsp_high_pass", f"at this rate it goes from {cutoffs[15]:.3g} to {cutoffs[1]:.3g} Hz")
        return min(cutoffs, key=lambda code: abs(math.log(cutoffs[code] / cutoff)))
