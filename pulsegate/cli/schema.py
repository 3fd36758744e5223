"""`pulsegate schema`."""

import json
from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema, models_json_schema
from pydantic_core import core_schema

from pulsegate.cli.graphs import CATALOGUE
from pulsegate.pipeline.graph.catalogue import load_class
from pulsegate.pipeline.graph.model import Header
from pulsegate.pipeline.node import CrashPolicy

_STREAMS = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}
_WIRING = {
    "use": {"type": "string"},
    "host": {"type": "string"},
    "in": {"anyOf": [_STREAMS, {"type": "object", "additionalProperties": _STREAMS}]},
    "on_crash": {"enum": list(get_args(CrashPolicy))},
}


class _ForEditors(GenerateJsonSchema):
    """Nothing is required, since a preset or --set may give it; defaults are left out, since they are in SI units."""

    def field_is_required(self, field: Any, total: bool) -> bool:
        return False

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])


def graph_schema() -> dict[str, Any]:
    models = {name: load_class(reference).Settings for name, reference in CATALOGUE.references.items()}
    references, schema = models_json_schema([(m, "validation") for m in models.values()], schema_generator=_ForEditors)
    rules = []
    for name, model in models.items():
        own = schema["$defs"][references[model, "validation"]["$ref"].rpartition("/")[2]]
        rules.append(
            {"if": {"properties": {"use": {"const": name}}}, "then": own | {"properties": own["properties"] | _WIRING}}
        )
    use = {"anyOf": [{"enum": list(models)}, {"type": "string", "pattern": r"\.py:\w+$"}]}
    node = {"type": "object", "required": ["use"], "properties": {"use": use}, "allOf": rules}
    header = Header.model_json_schema(schema_generator=_ForEditors)
    header["properties"]["nodes"] = {"type": "object", "additionalProperties": node}
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        **header,
        "title": "A pulsegate graph",
        "required": ["version", "nodes"],
        "$defs": header.get("$defs", {}) | schema["$defs"],
    }


def print_schema() -> None:
    print(json.dumps(graph_schema(), indent=1))
