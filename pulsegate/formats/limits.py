"""How large a recording may be. Each limit is far above what labs bring, and makes the refusal of damage quick."""

from pathlib import Path

from pulsegate.pipeline.errors import UserError

LONGEST_LINE = 1 << 20  # bytes


def line_too_long(path: Path, number: int) -> UserError:
    return UserError(
        f"{path}, line {number}: it is longer than the limit of {LONGEST_LINE >> 20} MB. "
        "Write one row for each sample, or remove the line if it is damaged"
    )
