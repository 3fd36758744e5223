"""How large a recording may be. Each limit is far above what labs bring, and makes the refusal of damage quick."""

from pathlib import Path

from pulsegate.pipeline.errors import UserError

LONGEST_LINE = 1 << 20  # bytes
MOST_COLUMNS = 5000
LONGEST_DAYS = 100
LONGEST_SPAN = LONGEST_DAYS * 86400.0
MOST_FILLED = 200_000_000  # samples of pauses, in an export that has to fill them in


def line_too_long(path: Path, number: int) -> UserError:
    return UserError(
        f"{path}, line {number}: it is longer than the limit of {LONGEST_LINE >> 20} MB. Write one row for each "
        f"sample, with at most {MOST_COLUMNS:,} columns, or remove the line if it is damaged"
    )


def check_columns(place: str, count: int) -> None:
    if count > MOST_COLUMNS:
        raise UserError(
            f"{place}: it has {count:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Write one row for each sample and one column for each channel"
        )


def check_span(place: str, seconds: float) -> None:
    if seconds > LONGEST_SPAN:
        raise UserError(
            f"{place}: the recording would last {seconds / 86400:,.6g} days, and the limit is {LONGEST_DAYS}. "
            "Mend its times or its rate, or keep each recording in a file of its own"
        )
