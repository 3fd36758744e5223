"""Errors whose text is meant for the user, and are shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(Exception):
    """A mistake in a graph, a file or a command. The message names the cause and the remedy."""


class SettingError(UserError):
    """A node can't work with one of its settings. `check` adds the file and line of `key` (dotted if nested).

    `node` names another node when the setting to change is that node's.
    """

    def __init__(self, key: str, message: str, node: str | None = None) -> None:
        super().__init__(f"{key}: {message}" if key else message)
        self.key = key
        self.message = message
        self.node = node


def suggest(word: object, choices: Iterable[str]) -> str:
    """The sentence that follows "unknown X": the likeliest choice, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(str(word).lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}." if by_lower_case else "There are none."


def explain(error: BaseException) -> str:
    """One line on an exception: our own messages as they are, others with their type."""
    return str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
