"""Drives an A-M Systems 4100: one uniform train from its first library for each trigger."""

import re
from collections.abc import Generator

from pulsegate.hardware.devices.am4100 import codec
from pulsegate.hardware.devices.am4100.codec import Condition, Item
from pulsegate.hardware.devices.am4100.emulator import Am4100Emulator
from pulsegate.hardware.devices.am4100.wire import Am4100Wire
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.connection import Endpoint
from pulsegate.hardware.kit.dialogue import Ask, Talk
from pulsegate.hardware.kit.driver import require
from pulsegate.hardware.kit.grid import fit
from pulsegate.hardware.kit.loaded import LoadedDevice, Program, Slot
from pulsegate.hardware.stimulus import TICK, Stimulus

Values = dict[Item, int]
Question = Generator[Ask, re.Match[bytes], str]

_FOR_EVERY_TRAIN = {
    **dict.fromkeys((Item.LEVEL, Item.LEVEL_IS_OFFSET, Item.AUTO, Item.OUTPUT_OFF), 0),
    **dict.fromkeys((Item.TRAIN_TYPE, Item.TRAIN_DELAY, Item.DELAY), 0),
    **{Item.LIBRARY: 1, Item.TRAINS: 1},
}


class Am4100Device(LoadedDevice[Values]):
    """Only the values that change are sent, and each is read back. A touch of the panel has all sent again."""

    title = "the 4100"
    lead = 0.15

    def __init__(self, port: str, pin: int) -> None:
        super().__init__(Endpoint(port, Am4100Wire(), lambda: Am4100Emulator(pin)))
        self._pin = pin
        self._known: Values = {}

    def plan(self, stimulus: Stimulus) -> Program[Values]:
        is_current = stimulus.unit == "A"
        require(stimulus.ratio == 1, "this device is driven with equal phases. Remove 'ratio'")
        train = fit(stimulus, TICK, 1e-6)
        most = codec.MOST_MICROAMPS if is_current else codec.MOST_MICROVOLTS
        require(abs(train.level) <= most, "this device gives 100 mA or 200 V at most")
        require(train.count <= codec.MOST_PULSES, f"this device gives {codec.MOST_PULSES:,} pulses a train at most")
        length = train.count * train.period
        require(length < codec.LONGEST, "this device's trains last 9360 s at most")
        values = {
            Item.MODE: int(is_current),
            Item.BIPHASIC: int(train.second_width > 0),
            Item.AMPLITUDE: train.level,
            Item.WIDTH: train.width,
            Item.GAP: train.gap,
            Item.GAP_TOO: train.gap,
            Item.PERIOD: train.period,
            Item.PULSES: train.count,
            Item.TRAIN_PERIOD: length + 1,
            Item.TRAIN_LENGTH: length,
        }
        return Program(train.played, values)

    def _drop(self, slot: Slot[Values], reason: str, now: float) -> None:
        super()._drop(slot, reason, now)
        if self._greeted and not self._running and (slot is self._loaded or self._talks):
            self._begin(self._unload())

    def _unload(self) -> Talk:
        """Or it would wait for an edge on its trigger input."""
        self._loaded = None
        yield from self._stop()

    def _ask(self, command: str) -> Question:
        pin = f"{self._pin} " if command.startswith("set") else ""
        answer = yield Ask(f"{pin}{command}\r".encode(), codec.ANSWER)
        if (value := codec.value_of(answer[0])) is None:
            raise DeviceError(f"the 4100 refused '{command}'. Check options.pin against its panel, and the train")
        return value

    def _condition(self) -> Generator[Ask, re.Match[bytes], Condition]:
        value = yield from self._ask("get condition")
        if not re.fullmatch("[@-_]{2}", value):
            raise DeviceError(f"this does not answer as a 4100 does: its condition is {value!r}. {self.remedy}")
        return Condition(ord(value[0]) & 0x1F | (ord(value[1]) & 0x1F) << 8)

    def _greet(self) -> Talk:
        self._known = {}
        yield from self._rest()
        yield from self._ask("set trigger none")  # it may have been left running freely
        yield from self._condition()
        yield from self._set(_FOR_EVERY_TRAIN)

    def _rest(self) -> Talk:
        yield from self._stop()
        yield from self._ask("set relay open")

    def _load(self, settings: Values) -> Talk:
        condition = yield from self._condition()
        if Condition.FREE_RUN in condition:
            raise DeviceError("the 4100's panel is set to free run, so it would start by itself. Switch that off")
        if Condition.ENABLED not in condition:
            raise DeviceError("the 4100's output is not enabled. Press its enable button, and arm again")
        if Condition.PANEL_CHANGED in condition:
            self._known = {}
        if Condition.LOADED in condition:
            yield from self._stop()
        yield from self._set(_FOR_EVERY_TRAIN | settings)
        if Condition.RELAY_OPEN in condition:
            yield from self._ask("set relay close")
        yield from self._ask("set active run")

    def _set(self, values: Values) -> Talk:
        changed = {item: value for item, value in values.items() if self._known.get(item) != value}
        if Item.MODE in changed:  # the amplitude's number may not outlast a change of its unit
            changed = {Item.MODE: values[Item.MODE]} | values
        for item, value in changed.items():
            self._known.pop(item, None)
            yield from self._ask(f"set {item} {value}")
        for item, value in changed.items():  # only now, since one value may move another
            if (held := (yield from self._ask(f"get {item}"))) != str(value):
                raise DeviceError(f"the 4100 holds {held!r} in {item}, where it was sent {value}. Check its panel")
            self._known[item] = value

    def _start(self) -> Talk:
        yield from self._ask("set trigger one")

    def _stop(self) -> Talk:
        yield from self._ask("set active stop")
