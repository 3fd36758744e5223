"""Picks a channel by name, number or content type."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import PlainValidator

from pulsegate.pipeline.errors import SettingError, suggest
from pulsegate.pipeline.streams import Channel

_TYPES_BY_LABEL = {
    "ECG": r"(^|[^a-z])(ecg|ekg|electrocardiogram)|^(lead ?)?(ml ?)?(i{1,3}|av[rlf]|v\d?|mcl\d?|cm\d)$",
    "PPG": r"(^|[^a-z])(ppg|pleth|bvp)|^pulse$",
    "Respiration": r"(^|[^a-z])(resp|rsp|breath|airflow|belt)",
}


Choice = int | str | list[int | str] | None


def _choice(value: Any) -> Choice:
    """One message in place of one for each member of the union."""
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if value is not None and not (parts and all(type(part) in (int, str) for part in parts)):
        raise ValueError("must be a channel's name or number, or a list of them")
    return parts if isinstance(value, list | tuple) else value


# The `channel` setting of a node that takes any number of channels.
Channels = Annotated[Choice, PlainValidator(_choice, json_schema_input_type=Choice)]


def guess_type(label: str) -> str:
    """The content type that a channel's label suggests, or "" if it suggests none."""
    label = label.strip().lower()
    return next((kind for kind, pattern in _TYPES_BY_LABEL.items() if re.search(pattern, label)), "")


def heart_signal(channels: Sequence[Channel]) -> str:
    """The content type in which to look for beats: ECG, unless there is none but there is a PPG."""
    types = [channel.type for channel in channels]
    return "PPG" if "PPG" in types and "ECG" not in types else "ECG"


def pick_channels(channels: Sequence[Channel], wanted: Choice) -> list[int]:
    """With nothing wanted, all of them."""
    if wanted is None:
        return list(range(len(channels)))
    return [pick_channel(channels, one) for one in (wanted if isinstance(wanted, list) else [wanted])]


def pick_channel(channels: Sequence[Channel], wanted: str | int | None, kind: str = "", key: str = "channel") -> int:
    """The index of the channel with this label (in any letter case), number (from 0) or content type.

    With nothing wanted: the only channel, or else the first of type `kind`. `key` is the setting to blame.
    """
    labels = [channel.label for channel in channels]
    listing = ", ".join(f"{i}: {label}" for i, label in enumerate(labels))
    types = [channel.type.lower() for channel in channels]
    if wanted is None:
        if len(channels) == 1:
            return 0
        if kind and kind.lower() in types:
            return types.index(kind.lower())
        cause = f"no channel looks like {kind}" if kind else "there are several channels"
        raise SettingError(key, f"{cause}. Choose one by name or number ({listing})")
    if isinstance(wanted, str):
        if wanted in labels:
            return labels.index(wanted)
        name = wanted.strip().lower()
        for names in ([label.strip().lower() for label in labels], types):
            if name and name in names:
                return names.index(name)
        if not name.isdecimal():
            raise SettingError(key, f"there is no channel '{wanted}'. {suggest(wanted, labels)}")
    if not 0 <= int(wanted) < len(channels):
        raise SettingError(key, f"there is no channel number {wanted}. They count from 0 ({listing})")
    return int(wanted)
