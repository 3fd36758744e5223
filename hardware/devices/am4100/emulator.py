"""An A-M Systems 4100, as far as two clients' sources tell. No answer of a real one is published."""

import math

from pulsegate.hardware.devices.am4100.codec import Condition, Item
from pulsegate.hardware.kit.emulator import Emulator, Sent, Slow

_ANSWER_SECONDS = 0.002


class Am4100Emulator(Emulator):
    def __init__(self, pin: int = 1001) -> None:
        self._pin = str(pin)
        # As another user may have left it: it follows its signal input, over a steady level, five trains a trigger.
        self.menu = dict.fromkeys(Item, 0) | {Item.MODE: 3, Item.LEVEL: 500, Item.TRAINS: 5, Item.LIBRARY: 2}
        self.condition = Condition.ENABLED
        self._commands, self._line = Slow(_ANSWER_SECONDS), b""
        self._busy_until = -math.inf

    def turn_knob(self, item: Item, value: int) -> None:
        self.menu[item] = value
        self.condition |= Condition.PANEL_CHANGED

    def receive(self, data: bytes, channel: str, now: float) -> None:
        *lines, self._line = (self._line + data).split(b"\r")
        for line in lines:
            self._commands.put(line, now)

    def advance(self, now: float) -> Sent:
        for time, line in self._commands.due(now):
            value = self._obey(line.decode("latin-1").split(), time)
            yield "", line + (b"\r\n" + value.encode() if value else b"") + b"\r\n*\r\n"

    def _obey(self, words: list[str], now: float) -> str:
        has_pin = words[:1] == [self._pin]
        match [word if word.lstrip("-").isdigit() else word[0] for word in words[has_pin:]]:
            case ["g", "r"]:
                return "Model 4100 emulator"
            case ["g", "c"]:
                flags = self.condition | (Condition.GENERATING if now < self._busy_until else 0)
                self.condition &= ~Condition.PANEL_CHANGED
                return chr(0x40 | flags & 0xFF) + chr(0x40 | flags >> 8)
            case ["g", "m", menu, item] if found := _item(menu, item):
                return str(self.menu[found])
            case ["s", *command] if has_pin:
                return self._set(command, words[-1], now)
            case [pin, "s", *_] if pin.isdigit():
                return "Bad PIN"
        return "?"

    def _set(self, command: list[str], last_word: str, now: float) -> str:
        match command:
            case ["m", menu, item, value] if found := _item(menu, item):
                if Condition.LOADED not in self.condition:  # it is taken, and lost, unless it is stopped
                    self.menu[found] = int(value)
            case ["a", "s"]:
                self.condition &= ~Condition.LOADED
                self._busy_until = now
                self.output.halt(now)
            case ["a", "r"]:
                self.condition |= Condition.LOADED
                if Condition.FREE_RUN in self.condition:
                    self._play(now, free=True)
            case ["t", "o" | "f"]:
                self._play(now, free=last_word.startswith("f"))
            case ["t", "n"]:
                pass
            case ["r", "o"]:
                self.condition |= Condition.RELAY_OPEN
                self.output.halt(now)
            case ["r", "c"]:
                self.condition &= ~Condition.RELAY_OPEN
            case _:
                return "?"
        return ""

    def _play(self, now: float, free: bool) -> None:
        menu, needed = self.menu, Condition.ENABLED | Condition.LOADED
        if self.condition & (needed | Condition.RELAY_OPEN) != needed or menu[Item.MODE] > 1 or now < self._busy_until:
            return
        period, amplitude = max(menu[Item.PERIOD], 2), menu[Item.AMPLITUDE] / 1e6
        if free:
            self.output.repeat(now, 1e6 / period, amplitude)
            return
        pulses = range(0, min(menu[Item.PULSES] * period, menu[Item.TRAIN_LENGTH]), period)
        trains = [menu[Item.TRAIN_DELAY] + train * menu[Item.TRAIN_PERIOD] for train in range(menu[Item.TRAINS])]
        self.output.play(now, ((train + pulse) / 1e6 for train in trains for pulse in pulses), amplitude)
        self._busy_until = now + (max(trains, default=0) + menu[Item.TRAIN_LENGTH]) / 1e6


def _item(menu: str, item: str) -> Item | None:
    return next((found for found in Item if tuple(map(str, found.value)) == (menu, item)), None)
