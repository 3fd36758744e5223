"""The A-M Systems 4100's text commands, as its maker's MATLAB kit sends them."""

from enum import Enum, IntFlag

BAUD, TCP_PORT = 115_200, 23
ANSWER = rb"[^*]*\*"
MOST_PULSES, LONGEST = 99_999, 9_360_000_000  # us
MOST_MICROAMPS, MOST_MICROVOLTS = 100_000, 200_000_000


class Item(Enum):
    """A menu, and an item in it. Values are in us, uA or uV."""

    MODE = 0, 0  # 0 voltage, 1 current; the others follow the signal input
    AUTO = 0, 3
    OUTPUT_OFF = 0, 5
    LIBRARY = 4, 0
    TRAIN_TYPE = 7, 0
    TRAIN_DELAY = 7, 1
    TRAIN_LENGTH = 7, 2
    TRAIN_PERIOD = 7, 3
    TRAINS = 7, 4
    LEVEL_IS_OFFSET = 7, 5
    LEVEL = 7, 6  # a steady output, between the pulses or under them
    BIPHASIC = 10, 2
    DELAY = 10, 3
    PULSES = 10, 4
    PERIOD = 10, 5
    WIDTH = 10, 6
    AMPLITUDE = 10, 7
    # One is the gap, and the other the second width, which a biphasic pulse ignores. The sources differ on which.
    GAP = 10, 8
    GAP_TOO = 10, 9

    def __str__(self) -> str:
        menu, item = self.value
        return f"menu {menu} {item}"


class Condition(IntFlag):
    """The first character of `get condition`, and above it the second."""

    ENABLED = 0x01
    LOADED = 0x02
    GENERATING = 0x04
    PANEL_CHANGED = 0x100
    FREE_RUN = 0x200
    RELAY_OPEN = 0x400


def value_of(answer: bytes) -> str | None:
    """The line before an answer's star, or None if the command was refused."""
    text = answer.decode("latin-1")
    if "?" in text or "bad" in text.lower():
        return None
    lines = [line.strip() for line in text.rstrip("*").splitlines() if line.strip()]
    return lines[-1] if lines else ""
