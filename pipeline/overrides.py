"""Changes to nested settings, addressed by dotted keys."""

from collections.abc import Mapping, Sequence
from typing import Any


def with_value(values: Any, key: Sequence[str], value: Any) -> Any:
    """A copy of `values` with one nested key replaced. The original, which YAML aliases may share, is untouched."""
    if not key:
        return value
    head, *rest = key
    if isinstance(values, list) and head.isdecimal() and int(head) < len(values):
        return [with_value(item, rest, value) if i == int(head) else item for i, item in enumerate(values)]
    mapping = values if isinstance(values, Mapping) else {}
    return {**mapping, head: with_value(mapping.get(head), rest, value)}


def merged(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `changes` laid over them, mapping by mapping."""
    result = dict(values)
    for key, change in changes.items():
        both_nest = isinstance(change, Mapping) and isinstance(values.get(key), Mapping)
        result[key] = merged(values[key], change) if both_nest else change
    return result
