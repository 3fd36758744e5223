"""Reads a graph file into plain values, and remembers the line of each."""

import codecs
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode

from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.overrides import with_value

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000  # with aliases expanded
MAX_DEPTH = 32

Key = tuple[str, ...]

_MOST_OPEN_BRACKETS = 4 * MAX_DEPTH  # some may stand in comments or quotes
_BRACKETS = re.compile(r"[\[\]{}]")
_TAG = "tag:yaml.org,2002:"
_NOT_TEXT = re.compile(r"[\[{'\"].*|null|true|false|[+-]?(0|[1-9]\d*)(\.\d+)?", re.DOTALL)


@dataclass(frozen=True)
class Document:
    path: Path
    values: Any
    lines: dict[Key, int]
    assignments: dict[Key, str] = field(default_factory=dict)  # as typed on the command line

    def assigned(self, key: Key) -> str | None:
        """The latest assignment that set this key or a mapping around it."""
        return next((text for at, text in reversed(self.assignments.items()) if key[: len(at)] == at), None)

    def error(self, key: Key, message: str) -> UserError:
        """An error that says where the key was written; for one that is missing, where its mapping was."""
        known = next((key[:n] for n in range(len(key), 0, -1) if key[:n] in self.lines), ())
        place = f"{self.path}:{self.lines.get(known, 1)}"
        inside = (text for at, text in self.assignments.items() if at[: len(key)] == key and key not in self.lines)
        if assignment := self.assigned(key) or next(inside, None):
            place += f" (set {assignment})"
        name = ".".join(key[1:] if key[:1] == ("nodes",) and len(key) > 1 else key)
        return UserError(f"{place}: {name}: {message}" if name else f"{place}: {message}")

    def with_assignment(self, key: Key, value: Any, text: str) -> "Document":
        assignments = {at: old for at, old in self.assignments.items() if at != key} | {key: text}
        return replace(self, values=with_value(self.values, key, value), assignments=assignments)


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path}: can't read the graph: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise UserError(f"{path}:1: the file is larger than 1 MB, the limit for a graph. Is it a recording?")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise UserError(f"{path}:{line}: this is not UTF-8 text. Save the graph as UTF-8") from None
    builder = _Builder(str(path))
    return Document(path, builder.read(text), builder.lines)


def parse_assignment(text: str) -> tuple[Key, Any]:
    """Splits `node.key=value`. A value is text unless it is plainly a number, a list, a mapping or quoted."""
    name, equals, value = (part.strip() for part in text.partition("="))
    key = tuple(name.split("."))
    if not equals or not all(key):
        raise UserError(f"'{text}' sets nothing. Write node.key=value, as in gate.offset=100ms")
    return key, _Builder(f"set {name}").read(value) if _NOT_TEXT.fullmatch(value) else value


class _Builder:
    def __init__(self, source: str) -> None:
        self.lines: dict[Key, int] = {}
        self._source = source
        self._yaml = YAML(typ="safe", pure=True)
        self._yaml.composer.warn_double_anchors = False
        self._count = 0

    def read(self, text: str) -> Any:
        depth = 0
        for bracket in _BRACKETS.finditer(text):  # first, because the parser needs seconds for deep nesting
            depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
            if depth > _MOST_OPEN_BRACKETS:
                raise self._error(text.count("\n", 0, bracket.start()), f"values nest more than {MAX_DEPTH} deep")
        try:
            root = self._yaml.compose(text)
        except RecursionError:
            raise self._error(0, f"values nest more than {MAX_DEPTH} deep") from None
        except MarkedYAMLError as error:
            mark, begun = error.problem_mark or error.context_mark, error.context_mark
            where = f" ({error.context}, from line {begun.line + 1})" if begun and begun.line != mark.line else ""
            remedy = "Indent with spaces, not tabs" if "'\\t'" in str(error.problem) else "Check indents and brackets"
            raise self._error(mark.line, f"not valid YAML: {error.problem}{where}. {remedy}") from None
        except (YAMLError, AssertionError, ValueError) as error:
            line = text.count("\n", 0, getattr(error, "position", 0))
            raise self._error(line, f"not valid YAML: {str(error).splitlines()[0]}") from None
        return None if root is None else self._build(root, (), 0)

    def _error(self, line_from_zero: int, message: str) -> UserError:
        return UserError(f"{self._source}:{line_from_zero + 1}: {message}")

    def _build(self, node: Any, key: Key, depth: int) -> Any:
        line = node.start_mark.line
        self._count += 1
        if self._count > MAX_VALUES:
            raise self._error(line, f"aliases and lists expand to over {MAX_VALUES:,} values. Write fewer")
        if depth > MAX_DEPTH:
            raise self._error(line, f"values nest more than {MAX_DEPTH} deep. Does an alias refer to itself?")
        kind = str(node.tag).removeprefix(_TAG)
        if isinstance(node, MappingNode) and kind == "map":
            return self._mapping(node, key, depth)
        if isinstance(node, SequenceNode) and kind == "seq":
            self.lines |= {(*key, str(i)): item.start_mark.line + 1 for i, item in enumerate(node.value)}
            return [self._build(item, (*key, str(i)), depth + 1) for i, item in enumerate(node.value)]
        if isinstance(node, ScalarNode) and kind in ("str", "timestamp", "value"):
            return node.value
        if isinstance(node, ScalarNode) and kind in ("null", "bool", "int", "float"):
            try:
                return self._yaml.constructor.construct_object(node)
            except (ValueError, KeyError, IndexError):
                raise self._error(line, f"'{node.value[:40]}' is not a valid {kind}") from None
        raise self._error(line, f"the YAML tag '{kind}' has no meaning in a graph. Remove it")

    def _mapping(self, node: Any, key: Key, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in sorted(node.value, key=lambda pair: str(pair[0].tag) != f"{_TAG}merge"):
            line = name_node.start_mark.line
            if not isinstance(name_node, ScalarNode):
                raise self._error(line, "a key must be a plain name")
            name = name_node.value
            if str(name_node.tag) == f"{_TAG}merge":
                for part in value_node.value if isinstance(value_node, SequenceNode) else [value_node]:
                    if not isinstance(part, MappingNode):
                        raise self._error(line, "'<<' takes a mapping")
                    merged = self._build(part, key, depth + 1) | merged
                continue
            if name in own:
                first = self.lines[(*key, name)]
                raise self._error(line, f"duplicate key '{name}': it is already on line {first}. Keep one of the two")
            self.lines[(*key, name)] = line + 1
            own[name] = self._build(value_node, (*key, name), depth + 1)
        return merged | own
