"""Reads the flags of the device commands."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from pulsegate.pipeline.errors import UserError, suggest

Name = TypeVar("Name", bound=str)


def above_zero(flag: str, text: str, parse: Callable[[str], float]) -> float:
    try:
        value = parse(text)
    except ValueError as error:
        raise UserError(f"{flag}: {error}") from None
    if value <= 0:
        raise UserError(f"{flag} must be above zero")
    return value


def one_of(flag: str, text: str, choices: Sequence[Name]) -> Name:
    for choice in choices:
        if choice == text.lower():
            return choice
    raise UserError(f"{flag} can't be '{text}'. {suggest(text, choices)}")
