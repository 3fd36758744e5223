"""What the commands that read recordings share: reading flags, and naming the flag to blame."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path

from pulsegate.pipeline.errors import SettingError, UserError
from pulsegate.pipeline.quantities import Dimension


def positive(flag: str, dimension: Dimension, text: str) -> float:
    try:
        value = dimension.parse(text)
    except ValueError as error:
        raise UserError(f"--{flag}: {error}") from None
    if value <= 0:
        raise UserError(f"--{flag} must be above zero")
    return value


@contextmanager
def blaming_flags(file: Path) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        place, flag = "" if file.name in error.message else f"{file}: ", f" (--{error.key})" * (error.key != "path")
        raise UserError(f"{place}{error.message}{flag}") from None


@contextmanager
def about(file: Path) -> Iterator[None]:
    """Warnings go to standard error, and a setting at fault is named as its flag."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setLevel(logging.WARNING)
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("pulsegate").addHandler(handler)
    try:
        with blaming_flags(file):
            yield
    finally:
        logging.getLogger("pulsegate").removeHandler(handler)


def unused_folder(wanted: Path | None, parent: str, stem: str) -> Path:
    """One that is empty or doesn't exist yet."""
    if wanted is None:
        dated = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
        paths = (Path(parent, dated if attempt == 1 else f"{dated}-{attempt}") for attempt in count(1))
        return next(path for path in paths if not path.exists())
    refuse_to_overwrite(wanted)
    return wanted


def refuse_to_overwrite(path: Path) -> None:
    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise UserError(f"{path} already exists, and nothing is overwritten. Choose another --out")
