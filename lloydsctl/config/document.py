"""A config as it was written: untyped values that can be overridden, and then parsed by section."""

import os
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from lloydsctl.config.constants import MAX_CONFIG_VALUES, MAX_NESTING
from lloydsctl.config.datasets import KINDS
from lloydsctl.config.schema import (
    AlgorithmConfig,
    Config,
    GridConfig,
    IntervalsConfig,
    LearnConfig,
    TuneConfig,
)
from lloydsctl.config.values import Argument, Key, Origins, Section, show, suggest
from lloydsctl.config.yaml_reader import read_file
from lloydsctl.errors import InputError

S = TypeVar("S", bound=Section)

_HOMES: dict[str, type[Section]] = {
    "at the top level": Config,
    "under algorithm": AlgorithmConfig,
    "under grid": GridConfig,
    "under tune": TuneConfig,
    "under intervals": IntervalsConfig,
    "under learn": LearnConfig,
}


@dataclass
class Document:
    """A config's untyped values, where each was written, and its file if it came from one."""

    data: dict[str, Any]
    origins: Origins
    path: Path | None = None

    @classmethod
    def from_file(cls, path: Path) -> "Document":
        """Read a YAML file. Raises InputError unless it is empty or holds a mapping."""
        # A pipe, such as <(...), has no folder of its own.
        origins = Origins(str(path), path.parent.resolve() if path.is_file() else Path())
        data = read_file(path, origins)
        if not isinstance(data, dict | None):
            message = f"expected keys such as `dataset: {{kind: digits}}`, not {show(data)}"
            raise origins.error((), message, line=1)
        return cls(data or {}, origins, path)

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any]) -> "Document":
        """A document that holds a copy of the mapping."""
        return cls(plain_copy(mapping), Origins())

    def copy(self) -> "Document":
        """A copy that can be overridden without changing this document."""
        return Document(
            deepcopy(self.data), replace(self.origins, arguments=[*self.origins.arguments]), self.path
        )

    def error(self, key: str, message: str) -> InputError:
        """An error to raise about a dotted key, which names the place where that was written."""
        return self.origins.error(_split(key), message)

    def get(self, key: str) -> Any:
        """What was written at a dotted key. None, whether left out or null, asks for the default."""
        value: Any = self.data
        for name in _split(key):
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def override(self, key: tuple[str, ...], value: Any, argument: str, folder: Path = Path()) -> None:
        """Set a key's value. Messages name `argument` as its source. A relative path starts from `folder`."""
        self.origins.arguments.append(Argument(key, argument, folder))
        section = self.data
        for depth, name in enumerate(key[:-1], start=1):
            if section.get(name) is None:
                section[name] = {}
            section = section[name]
            if not isinstance(section, dict):
                parent = ".".join(key[:depth])
                raise self.origins.error(key, f"{parent} is {show(section)}, without keys: set all of it")
        section[key[-1]] = value

    def section(self, key: str, known: Collection[str]) -> dict[str, Any]:
        """The keys and values of a section, less nulls. Refuses a key that is not `known`."""
        written = self.get(key)
        if not isinstance(written, dict | None):
            raise self.error(key, f"expected a mapping with the keys {', '.join(known)}, not {show(written)}")
        for name in written or {}:
            if name not in known:
                raise self.origins.error((*_split(key), name), f"unknown key. {_key_cure(key, name, known)}")
        return {name: value for name, value in (written or {}).items() if value is not None}

    def parse(self, key: str, model: type[S], defaults: Mapping[str, Any] = {}, **parsed: Any) -> S:
        """Check the section at a dotted key, and return it as a `model`.

        What was written replaces `defaults`, and `parsed` replaces what was written.
        """
        given = self.section(key, model.model_fields)
        try:
            return model.model_validate({**defaults, **given, **parsed}, context=self.origins)
        except ValidationError as error:
            first = error.errors()[0]
            message = str(first.get("ctx", {}).get("error", first["msg"]))
            if first["type"] == "missing":
                message = "this key is required: add it"
            raise self.origins.error((*_split(key), *first["loc"]), message) from None


def _split(key: str) -> Key:
    return tuple(key.split(".")) if key else ()


def _key_cure(section: str, name: str, known: Collection[str]) -> str:
    if ":" in name or "=" in name:
        return "Write `key: value`, with a colon and a space"
    if name == "step" and "num" in known:
        return "A range takes `num`, its number of values with both ends included"
    if name in ("step", "num") and section.startswith("tune."):
        return "tune searches the whole range from start to stop, with no steps: remove the key"
    if section == "dataset" and "options" in known:
        return f"If the plugin's function takes it, put it under dataset.options. {suggest(name, known)}"
    if kinds := [kind for kind, model in KINDS.items() if name in model.model_fields and kind != "arrays"]:
        homes = [f"with kind {', '.join(kinds)}" if section == "dataset" else "under dataset"]
    else:
        homes = []
    homes += [home for home, model in _HOMES.items() if name in model.model_fields]
    return (f"It belongs {' or '.join(homes)}. " if homes else "") + suggest(name, known)


def plain_copy(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """A copy made of dicts, lists and Python's own scalars, held to the same limits as a file."""
    count = 0

    def copy(value: Any, key: Key) -> Any:
        nonlocal count
        count += 1
        size = value.size if isinstance(value, np.ndarray) else 0
        if count + size > MAX_CONFIG_VALUES or len(key) > MAX_NESTING:
            limit = f"{MAX_CONFIG_VALUES:,} values, nested {MAX_NESTING} deep"
            raise Origins().error(key[:2], f"too large: the limit for a config is {limit}")
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(name): copy(item, (*key, str(name))) for name, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [copy(item, (*key, i)) for i, item in enumerate(value)]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return copy(mapping, ())
