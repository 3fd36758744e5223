"""StimJim's stimjimPulser firmware into a resistor, with the hazards that its source has."""

import math
import re
from collections import deque
from dataclasses import dataclass

from pulsegate.hardware.devices.stimjim import codec
from pulsegate.hardware.devices.stimjim.codec import PulseTrain, Stage
from pulsegate.hardware.kit.emulator import Emulator, Sent

_DAC_STEP = {codec.VOLTAGE: 0.4593, codec.CURRENT: 0.1017}  # mV, uA
_COMPLIANCE_VOLTS = 13.7
_MODES = ("Voltage output", "Current output", "No output (high-Z)", "No output (grounded)")
_RULE = "-" * 34


@dataclass
class _Timer:
    index: int
    train: PulseTrain
    start: float

    @property
    def pulses(self) -> int:
        return math.ceil(self.train.length / self.train.period)


class StimJimEmulator(Emulator):
    def __init__(self, channel: int = 0, ohms: float = 1000.0) -> None:
        self._wired, self.ohms = channel, ohms
        self.trains = [PulseTrain((codec.GROUNDED, codec.GROUNDED), 10_000, 500_000)] * 100
        self.triggers = [-1, -1]  # the train that each input starts
        self.hazards: list[str] = []  # what it was sent that would harm the subject, or crash it
        self._timers: dict[str, _Timer | None] = {}  # with no entry until it is first started
        self._printed: deque[str] = deque()
        self._line = b""

    def given(self, train: PulseTrain, channel: int) -> list[float]:
        """Each stage's true level, in uA or mV."""
        if (mode := train.modes[channel]) not in _DAC_STEP:
            return [0.0] * len(train.stages)
        codes = ((int(stage[channel] / _DAC_STEP[mode]) + 32768) % 65536 - 32768 for stage in train.stages)
        most = 1e6 * _COMPLIANCE_VOLTS / self.ohms if mode == codec.CURRENT else math.inf
        return [max(-most, min(code * _DAC_STEP[mode], most)) for code in codes]

    def receive(self, data: bytes, channel: str, now: float) -> None:
        self._run_to(now)
        *lines, self._line = (self._line + data).split(b"\n")
        for line in lines:
            command, numbers = line[:1].decode("latin-1"), [int(word) for word in re.findall(rb"-?\d+", line)] or [0]
            if command in ("S", "T", "U") and numbers[0] >= len(self.trains):
                self._print("Invalid PulseTrain index.")
            elif command == "S":
                self._define(*numbers)
            elif command in ("T", "U"):
                self._stop(command, now) if numbers[0] < 0 else self._start(command, numbers[0], now)
            elif command == "R":
                self._attach(*numbers)
            elif command in ("A", "V", "M", "C"):
                self.hazards.append(f"{command} holds or sweeps the output")

    def advance(self, now: float) -> Sent:
        self._run_to(now)
        while self._printed:
            yield "", self._printed.popleft().encode()

    def _print(self, *lines: str) -> None:
        self._printed.append("".join(f"{line}\r\n" for line in lines))

    def _define(self, index: int, *numbers: int) -> None:
        if len(numbers) >= 4:
            stages = tuple(Stage(*numbers[at : at + 3]) for at in range(4, len(numbers) - 2, 3))
            self.trains[index] = PulseTrain((min(numbers[0], 3), min(numbers[1], 3)), numbers[2], numbers[3], stages)
        train = self.trains[index]
        units = ["uA" if mode else "mV" for mode in train.modes]
        self._print(
            _RULE,
            f"Parameters for PulseTrain[{index}]",
            *(f"  mode[ch{channel}]: {mode} ({_MODES[mode]})" for channel, mode in enumerate(train.modes)),
            f"  period:    {train.period} usec ({train.period / 1e6:.3f} sec, {1e6 / max(train.period, 1):.3f} Hz)",
            f"  duration:  {train.length} usec ({train.length / 1e6:.3f} sec)",
            "",
            "  stage    duration     output0   output1",
            *(
                f"   {at:2}  {stage.microseconds:7} usec {stage.first:8}{units[0]} {stage.second:8}{units[1]}"
                for at, stage in enumerate(train.stages)
            ),
            _RULE,
            "",
        )

    def _attach(self, source: int, index: int = 0, as_output: int = 0, *_: int) -> None:
        self.triggers[source % 2] = -1 if as_output else max(index, -1)
        if self.triggers[source % 2] >= 0:
            self._print(f"Attaching interrupt to IN{source} to run PulseTrain[{index}]")
        else:
            marks = f"Programming IN{source} as output that indicates activity on output {source}"
            self._print(f"Detaching interrupt to IN{source}", marks)

    def _start(self, name: str, index: int, now: float) -> None:
        self._halt(name, now)
        train = self.trains[index]
        timer = self._timers[name] = _Timer(index, train._replace(period=max(train.period, 1)), now)
        self._print("", f"Started {name} train with parameters of PulseTrain {index}")
        if any(stage.microseconds == 0 for stage in train.stages):
            self.hazards.append("a stage of no length")
        if self._reaches_the_load(timer):
            scale = 1e-6 if train.modes[self._wired] == codec.CURRENT else 1e-3
            offsets = (pulse * train.period / 1e6 for pulse in range(timer.pulses))
            self.output.play(now, offsets, self.given(train, self._wired)[0] * scale)
        self._run_to(now)

    def _stop(self, name: str, now: float) -> None:
        self._print(f"Forcing {name} train to stop")
        if name in self._timers:
            self._halt(name, now)
        else:
            self.hazards.append("a stop before any start follows a null pointer")

    def _halt(self, name: str, now: float) -> None:
        if (timer := self._timers.get(name)) and self._reaches_the_load(timer):
            self.output.halt(now)
        self._timers[name] = None

    def _reaches_the_load(self, timer: _Timer) -> bool:
        return bool(timer.train.stages) and timer.train.modes[self._wired] in _DAC_STEP

    def _run_to(self, now: float) -> None:
        for name, timer in self._timers.items():
            if timer and now >= timer.start + timer.pulses * timer.train.period / 1e6:
                self._timers[name] = None
                train = timer.train
                units = ["uA" if mode else "mV" for mode in train.modes]
                means = zip(self.given(train, 0), self.given(train, 1), strict=True)
                self._print(
                    f"Train complete. Delivered {timer.pulses} pulses.",
                    "Current/Voltage by stage: ",
                    "           Ch0                Ch1 ",
                    *(
                        f"Stage {at}{int(first):6}{units[0]},          {int(second):6}{units[1]},          "
                        for at, (first, second) in enumerate(means)
                    ),
                )
