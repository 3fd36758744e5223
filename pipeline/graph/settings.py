"""Builds settings models from a document, with errors that name the line and the remedy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from pulsegate.pipeline.errors import SettingError, suggest
from pulsegate.pipeline.node import ClassName

if TYPE_CHECKING:  # a node's process uses this module too, and needs no YAML parser
    from pulsegate.pipeline.graph.document import Document, Key

M = TypeVar("M", bound=BaseModel)

_REQUIRED = "this setting is required."


def build_settings(
    model: type[M], values: Mapping[str, Any], document: Document, at: Key, other_keys: tuple[str, ...] = ()
) -> M:
    """`at` is where the values stand in the document. `other_keys` may stand there too, and are suggested."""
    try:
        return model.model_validate(_with_absolute_paths(model, values, document, at))
    except ValidationError as error:
        key, message = _explain(error, model, values, other_keys)
        if message.startswith(_REQUIRED) and at[:1] == ("nodes",):
            message += f" Add it to the graph, or pass --set {'.'.join((*at[1:], *key))}=VALUE"
        raise document.error((*at, *key), message) from None
    except SettingError as error:
        raise document.error((*at, *filter(None, error.key.split("."))), error.message) from None


def nested_settings(model: type[M], values: Mapping[str, Any], key: str) -> M:
    """For a node that builds a model of its own from the values under `key`. Raises SettingError."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        within, message = _explain(error, model, values, ())
        raise SettingError(".".join((key, *within)), message) from None


def types_within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from types_within(argument)


def nested_models(annotation: Any) -> list[type[BaseModel]]:
    return [kind for kind in types_within(annotation) if isinstance(kind, type) and issubclass(kind, BaseModel)]


def _with_absolute_paths(annotation: Any, value: Any, document: Document, at: Key) -> Any:
    """Paths in the file are relative to it; paths from the command line, to the working directory."""
    if isinstance(value, list):
        return [_with_absolute_paths(annotation, item, document, (*at, str(i))) for i, item in enumerate(value)]
    if isinstance(value, Mapping):
        fields = {name: f.annotation for m in nested_models(annotation) for name, f in m.model_fields.items()}
        return {name: _with_absolute_paths(fields.get(name), v, document, (*at, name)) for name, v in value.items()}
    if annotation is ClassName and isinstance(value, str) and ".py:" in value:
        file, _, name = value.rpartition(":")
        return f"{_with_absolute_paths(Path, file, document, at)}:{name}"
    if isinstance(value, str | int) and Path in types_within(annotation):
        base = Path.cwd() if document.assigned(at) else document.path.parent
        try:
            return (base / Path(str(value)).expanduser()).resolve()
        except (ValueError, RuntimeError, OSError) as error:
            raise document.error(at, f"{value!r} is not a usable path: {error}") from None
    return value


def _explain(error: ValidationError, model: type[BaseModel], values: Any, others: tuple[str, ...]) -> tuple[Key, str]:
    # A misspelt key also makes a missing one, and a union fails once for each of its members: pick the telling one.
    rank = {"extra_forbidden": 0, "value_error": 1}
    problem = min(error.errors(), key=lambda problem: rank.get(problem["type"], 2))
    kind, location = problem["type"], problem["loc"]
    key = _written_key(values, location)
    message = problem["msg"].removeprefix("Value error, ")
    if kind == "extra_forbidden":
        siblings = [*_fields_at(model, key[:-1]), *(others if len(key) == 1 else ())]
        # Within braces, YAML ends a value at a decimal comma and takes the rest for a key.
        remedy = "Write decimals with a point, not a comma" if key[-1][:1].isdigit() else suggest(key[-1], siblings)
        message = f"unknown key '{key[-1]}'. {remedy}"
    elif kind == "missing" and isinstance(location[-1], int):
        message = "this list is too short. `pulsegate nodes` shows what it takes"
    elif kind == "missing":
        key = (*key, str(location[-1]))
        field = _fields_at(model, key[:-1]).get(key[-1])
        meaning = f" {' '.join(field.description.split())}" if field and field.description else ""
        message = _REQUIRED + meaning
    elif kind == "model_type":
        message = f"this must be a mapping with keys from: {', '.join(_fields_at(model, key))}"
    elif kind != "value_error":
        message = f"{message.replace('Input should', 'this must', 1)}, not {str(problem['input'])[:60]!r}"
    return key, message


def _written_key(values: Any, location: tuple[int | str, ...]) -> Key:
    """The parts of pydantic's location that the user wrote, without the names that it gives to union members."""
    key = []
    for part in location:
        in_list = isinstance(values, list) and isinstance(part, int) and part < len(values)
        if in_list or (isinstance(values, Mapping) and part in values):
            values = values[part]
            key.append(str(part))
    return tuple(key)


def _fields_at(model: type[BaseModel], key: Key) -> dict[str, Any]:
    fields = dict(model.model_fields)
    for part in key:
        if part in fields:
            fields = {n: f for m in nested_models(fields[part].annotation) for n, f in m.model_fields.items()}
    return fields
