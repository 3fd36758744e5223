"""`pulsegate nodes`: what each node is, from its class and its settings model."""

import inspect
import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pulsegate.cli.graphs import CATALOGUE
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.graph.catalogue import load_class
from pulsegate.pipeline.graph.settings import nested_models
from pulsegate.pipeline.graph.wiring import describe_port
from pulsegate.pipeline.node import Node

_CRASH = {"restart": "it is restarted", "end_run": "the run ends", "carry_on": "the run goes on without it"}


class Setting(NamedTuple):
    key: str
    kind: str
    default: str
    meaning: str


def print_nodes(use: str | None) -> None:
    if use:
        print(_described(use, load_class(CATALOGUE.reference(use, Path.cwd()))))
        return
    for name, reference in CATALOGUE.references.items():
        try:
            node = load_class(reference)
        except UserError as error:
            print(f"{name:<16}{error}")
            continue
        keys = f"settings: {', '.join(node.Settings.model_fields) or 'none'}"
        print(f"{name:<16}{_docstring(node).partition(chr(10))[0]}")
        print(textwrap.fill(keys, 118, initial_indent=" " * 18, subsequent_indent=" " * 28))
    print("\n`pulsegate nodes NAME` explains one node's ports and settings.")


def _docstring(node: type[Node]) -> str:
    return inspect.cleandoc(node.__doc__ or "")


def _described(use: str, node: type[Node]) -> str:
    lines = [f"{use}: {_docstring(node)}", ""]
    for side, ports in (("in", node.inputs), ("out", node.outputs)):
        for name, port in ports.items():
            lines.append(f"{side:<4}{name}: {describe_port(port)}{' (optional)' if port.optional else ''}")
    if node.hears_everything:
        lines.append("in  every stream")
    lines += [f"If it crashes, {_CRASH[node.on_crash]}.", ""]
    for setting in settings_of(node.Settings):
        live = ", live" if setting.key.partition(".")[0] in node.live_settings else ""
        lines.append(f"{setting.key}: {setting.kind} ({setting.default}{live})")
        lines += textwrap.wrap(setting.meaning, 118, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


def settings_of(model: Any, prefix: str = "") -> Iterator[Setting]:
    """Nested settings follow their parent, with dotted keys."""
    schema = model.model_json_schema()
    for name, field in model.model_fields.items():
        nested = nested_models(field.annotation)
        if field.is_required():
            default = "required"
        elif (value := field.get_default(call_default_factory=True)) is None or nested:
            default = "optional"
        else:
            written = value if field.validate_default else model.model_construct().model_dump(mode="json")[name]
            default = f"default {written if isinstance(written, str) else json.dumps(written)}"
        kind = _kind(schema["properties"][field.alias or name])
        yield Setting(prefix + name, kind, default, " ".join((field.description or "").split()))
        for child in nested:
            yield from settings_of(child, f"{prefix}{name}.")


def _kind(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(_kind(choice) for choice in schema["anyOf"] if choice.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return " | ".join(map(str, schema.get("enum") or [schema["const"]]))
    if "prefixItems" in schema:
        return f"[{', '.join(map(_kind, schema['prefixItems']))}]"
    if schema.get("type") == "array":
        return f"[{_kind(schema.get('items', {}))}, …]"
    names = {"string": "text", "boolean": "true | false", "integer": "whole number", "number": "number"}
    return str(schema.get("format") or names.get(schema.get("type", ""), "mapping"))
