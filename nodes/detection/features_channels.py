"""The `channel` setting of nodes that take any number of channels."""

from typing import Annotated, Any

from pydantic import PlainValidator

from pulsegate.pipeline.channels import pick_channel
from pulsegate.pipeline.streams import SignalSpec


def _listed(value: Any) -> list[int | str] | None:
    if value is None:
        return None
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if not parts or any(type(part) not in (int, str) for part in parts):
        raise ValueError("must be a channel's name or number, or a list of them")
    return parts


Channels = Annotated[
    list[int | str] | None, PlainValidator(_listed, json_schema_input_type=int | str | list[int | str] | None)
]


def pick_channels(spec: SignalSpec, wanted: list[int | str] | None) -> list[int]:
    """With nothing wanted, all of them."""
    return [pick_channel(spec.channels, one) for one in wanted] if wanted else list(range(len(spec.channels)))
