"""The file that `pulsegate train` writes: JSON, which holds numbers and no code."""

import json
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from pulsegate.nodes.detection.features.windows import Windowing
from pulsegate.pipeline.errors import UserError, suggest
from pulsegate.pipeline.node import Model
from pulsegate.pipeline.quantities import PositiveFrequency
from pulsegate.pipeline.streams import Array

FORMAT, VERSION = "pulsegate-decoder", 1
UNKNOWN = "unknown"
_LARGEST_FILE = 20_000_000

Number = Annotated[float, Field(strict=True, ge=-1e100, le=1e100)]
Name = Annotated[str, Field(strict=True, min_length=1)]


class ModelChannel(Model):
    label: Name
    unit: str


class DecoderModel(Model):
    """A linear classifier of the logarithms of the features."""

    format: Literal["pulsegate-decoder"]
    version: Literal[1]
    rate: PositiveFrequency
    channels: Annotated[list[ModelChannel], Field(min_length=1)]
    features: Windowing
    states: Annotated[list[Name], Field(min_length=2)]
    weights: list[list[Number]]
    """A row for each state."""
    offsets: list[Number]
    lowest: list[Number]
    """Of each feature's logarithm. Outside these bounds the signal is like nothing in training."""
    highest: list[Number]
    training: dict[str, Any] = {}
    """For people: what it was fitted to, and how it scored."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        count = len(self.features.names([channel.label for channel in self.channels]))
        if len(set(self.states)) < len(self.states) or UNKNOWN in self.states:
            raise ValueError(f"the states must differ from each other, and from '{UNKNOWN}'")
        if not len(self.weights) == len(self.offsets) == len(self.states):
            raise ValueError(f"its {len(self.states)} states need as many rows of weights, and offsets")
        if any(len(row) != count for row in (*self.weights, self.lowest, self.highest)):
            raise ValueError(f"each row of weights, 'lowest' and 'highest' need {count} numbers, one for each feature")
        if any(low >= high for low, high in zip(self.lowest, self.highest, strict=True)):
            raise ValueError("'lowest' must be below 'highest'")
        return self

    @cached_property
    def _arrays(self) -> tuple[Array, ...]:
        return tuple(np.array(values) for values in (self.weights, self.offsets, self.lowest, self.highest))

    def classify(self, features: Array) -> tuple[list[str], Array]:
        """The state and its probability for each row: `unknown` and 0 for one that is missing or out of bounds."""
        weights, offsets, lowest, highest = self._arrays
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(features)
        familiar = np.asarray(((logs >= lowest) & (logs <= highest)).all(axis=1))
        scores = (np.where(familiar[:, None], logs, 0.0)[:, None, :] * weights).sum(axis=2) + offsets
        confidence = 1 / np.exp(scores - scores.max(axis=1, keepdims=True)).sum(axis=1)
        best = zip(scores.argmax(axis=1).tolist(), familiar.tolist(), strict=True)
        return [self.states[index] if known else UNKNOWN for index, known in best], confidence * familiar

    def to_json(self) -> str:
        return json.dumps(self.model_dump(mode="json"), indent=1) + "\n"


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(str(files("pulsegate.graphs"))).glob("*.json"))}


def load_model(path: Path) -> DecoderModel:
    """A name with no suffix that is no file is that of a shipped model."""
    if not path.suffix and not path.is_file():
        if path.name not in (shipped := shipped_models()):
            raise UserError(
                f"there is no file {path}, and no shipped model of that name. {suggest(path.name, shipped)}"
            )
        path = shipped[path.name]
    remedy = "Make it again with `pulsegate train`"
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(_LARGEST_FILE), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise UserError(f"can't read {path}: {error.strerror}. Check the path") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not a decoder's JSON file ({str(error)[:100]}). {remedy}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise UserError(f"{path} is JSON, but not a decoder. {remedy}")
    if (version := content.get("version")) != VERSION:
        raise UserError(
            f"{path} is of version {version!r}, and this pulsegate reads {VERSION}. Upgrade it, or train again"
        )
    try:
        return DecoderModel.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        cause = problem["msg"].removeprefix("Value error, ")
        raise UserError(f"{path} is damaged: {place + ': ' if place else ''}{cause}. {remedy}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return content
