"""Finds the class that a graph's `use` or `device` names: built in, from an entry point, or in a lab's file."""

import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from pulsegate.pipeline.errors import UserError, explain, suggest
from pulsegate.pipeline.node import EventPort, Model, Node, SignalPort

WIRING_KEYS = ("use", "in", "on_crash", "host")


class Catalogue:
    """Turns names into references: `module:Class` or `/absolute/file.py:Class`, which any process can load."""

    def __init__(self, built_in: Mapping[str, str], kind: str = "node") -> None:
        self._built_in, self._kind = built_in, kind

    @cached_property
    def references(self) -> dict[str, str]:
        from importlib.metadata import entry_points

        installed = {entry.name: entry.value for entry in entry_points(group=f"pulsegate.{self._kind}s")}
        return {**self._built_in, **{name: at for name, at in installed.items() if name not in self._built_in}}

    def reference(self, use: str, folder: Path) -> str:
        if use in self._built_in:
            return self._built_in[use]
        place, colon, name = use.rpartition(":")
        if colon and place.endswith(".py"):
            return f"{(folder / Path(place).expanduser()).resolve()}:{name}"
        if use.endswith(".py"):
            raise UserError(f"name the class too, as in '{use}:My{self._kind.title()}'")
        if use not in self.references:
            raise UserError(f"unknown {self._kind} '{use}'. {suggest(use, self.references)}")
        return self.references[use]


def load_class(reference: str) -> type[Node]:
    node: type[Node] = load_subclass(reference, Node)
    _check_declaration(node)
    return node


def load_subclass(reference: str, base: type, *other_bases: type) -> Any:
    place, _, name = reference.rpartition(":")
    try:
        module = _load_file(Path(place)) if place.endswith(".py") else importlib.import_module(place)
    except UserError:
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == place]
        where = f"{place}:{lines[-1]}" if lines else place
        raise UserError(f"can't load {where}: {explain(error)}") from None
    found = getattr(module, name, None)
    if not (isinstance(found, type) and issubclass(found, (base, *other_bases))):
        others = [key for key, item in vars(module).items() if isinstance(item, type) and base in item.__mro__[1:]]
        raise UserError(
            f"{place} has no subclass of pulsegate.{base.__name__} called '{name}'. {suggest(name, others)}"
        )
    return found


def _load_file(path: Path) -> ModuleType:
    # A name of its own, so that a lab's `pipeline.py` or `signal.py` replaces no other module.
    name = f"pulsegate_lab_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise UserError(f"there is no file {path}. A lab's own file is looked for beside the graph")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last: it may import its neighbours, and they shadow nothing
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _check_declaration(node: type[Node]) -> None:
    name = node.__name__
    if not issubclass(node.Settings, Model):
        raise UserError(f"{name}.Settings must be declared as 'class Settings(Node.Settings)'")
    for side in ("inputs", "outputs"):
        ports = getattr(node, side)
        if not isinstance(ports, Mapping) or not all(isinstance(p, SignalPort | EventPort) for p in ports.values()):
            raise UserError(f"{name}.{side} must map names to SignalPort() or EventPort()")
    if taken := node.Settings.model_fields.keys() & WIRING_KEYS:
        raise UserError(f"{name} can't have a setting called '{min(taken)}': graphs use that key. Rename it")
    if unknown := set(node.live_settings) - node.Settings.model_fields.keys():
        raise UserError(f"{name}.live_settings lists '{min(unknown)}', which is not one of its settings")
