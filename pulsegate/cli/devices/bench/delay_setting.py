"""Writes a stimulator's `delay` into a graph file, and leaves every other character as it was."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.graph.document import read_document
from pulsegate.pipeline.overrides import with_value


def write_delay(path: Path, node: str, delay: str) -> bool:
    """Returns False, with the file untouched, if it can't be written or would then mean anything else."""
    path = path.resolve()
    try:
        text = _with_delay(path.read_bytes().decode(), node, delay)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            (draft := Path(folder, path.name)).write_bytes(text.encode())
            if read_document(draft).values != with_value(read_document(path).values, ("nodes", node, "delay"), delay):
                return False
            shutil.copymode(path, draft)
            draft.replace(path)
    except (OSError, ValueError, LookupError, YAMLError, UserError):
        return False
    return True


def _with_delay(text: str, node: str, delay: str) -> str:
    def entries(mapping: Any) -> dict[str, tuple[Any, Any]]:
        return {key.value: (key, value) for key, value in mapping.value}

    mapping = entries(entries(YAML(typ="safe", pure=True).compose(text))["nodes"][1])[node][1]
    if old := entries(mapping).get("delay"):
        return text[: old[1].start_mark.index] + delay + text[old[1].end_mark.index :]
    last = mapping.value[-1][0].start_mark
    after = ", " if mapping.flow_style else ("\r\n" if "\r\n" in text else "\n") + " " * last.column
    return f"{text[: last.index]}delay: {delay}{after}{text[last.index :]}"
