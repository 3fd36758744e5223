"""Checks what `pulsegate train` was asked for."""

import re
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from pulsegate.nodes.detection.features.windows import Windowing
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.quantities import FRACTION, FREQUENCY, Dimension

OTHER = "other"
_FLAGS = {"bands": "--band", "window": "--window", "step": "--step"}


@dataclass(frozen=True)
class Options:
    sources: list[tuple[Path, str]]  # each recording, and its labels
    channels: list[str]
    names: dict[str, str]  # of the states, by label
    windowing: Windowing
    held_out: float
    rate: float | None


def plain_label(text: str) -> str:
    """So that 1, 1.0 and 01 are one label."""
    return f"{float(text):.15g}" if re.fullmatch(r"[+-]?\d{1,15}(\.\d*)?", text, re.ASCII) else text


def read_options(
    recordings: list[Path],
    labels: list[str],
    out: Path,
    channels: list[str],
    states: list[str],
    bands: list[str],
    window: str,
    step: str,
    held_out: str,
    rate: str | None,
) -> Options:
    if len(labels) not in (1, len(recordings)):
        raise UserError(f"there are {len(labels)} --labels for {len(recordings)} recordings. Give one, or one for each")
    if out.suffix.lower() != ".json":
        raise UserError(f"--out {out}: a model is a JSON file. End its name in .json")
    share = _quantity(FRACTION, held_out, "--held-out")
    if not 0.05 <= share <= 0.95:
        raise UserError(f"--held-out {held_out} leaves too little to train or to test on. Give 5% to 95%")
    names = {}
    for state in states:
        label, _, name = (part.strip() for part in state.partition("="))
        if not (label and name):
            raise UserError(f"--state {state}: write the label and its name, as in 0=rest")
        names[plain_label(label)] = name
    sources = list(zip(recordings, labels * (len(recordings) // len(labels)), strict=True))
    hertz = None if rate is None else _quantity(FREQUENCY, rate, "--rate")
    return Options(sources, channels, names, _windowing(bands, window, step), share, hertz)


def _quantity(dimension: Dimension, text: str, flag: str) -> float:
    try:
        return dimension.parse(text)
    except ValueError as error:
        raise UserError(f"{flag}: {error}") from None


def _windowing(bands: list[str], window: str, step: str) -> Windowing:
    edges = [re.split("[-–]", band) for band in bands]
    if any(len(pair) != 2 for pair in edges):
        raise UserError("--band: write two frequencies with a dash between them, as in 800Hz-2.2kHz")
    try:
        return Windowing.model_validate({"window": window, "step": step} | ({"bands": edges} if edges else {}))
    except ValidationError as error:
        problem = error.errors()[0]
        flag = f"{_FLAGS[str(problem['loc'][0])]}: " if problem["loc"] else ""
        raise UserError(flag + problem["msg"].removeprefix("Value error, ")) from None
