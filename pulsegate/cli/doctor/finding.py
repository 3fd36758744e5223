"""One line of `pulsegate doctor`."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    verdict: Literal["ok", "warn", "fail"]  # "warn" stops only some runs, such as those with a window or a device
    subject: str
    text: str  # with the remedy, unless all is well
