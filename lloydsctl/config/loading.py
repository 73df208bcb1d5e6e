"""From a file or mapping, and the command line's overrides, to a checked config."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lloydsctl.config import sections
from lloydsctl.config.bundled import find_config
from lloydsctl.config.document import Document
from lloydsctl.config.schema import AlgorithmConfig, Config, LearnConfig
from lloydsctl.config.values import folder_name
from lloydsctl.config.yaml_reader import read_argument
from lloydsctl.errors import InputError


def load_config(
    source: str | Path | Mapping[str, Any],
    *,
    overrides: Sequence[str] = (),
    command: str | None = None,
    instances: int | None = None,
    seed: int | None = None,
    flags: Mapping[str, Any] = {},
) -> Config:
    """Load a YAML file, a bundled config by name, or a mapping. Raises InputError if it is wrong.

    `overrides` are `section.key=VALUE` strings, and beat the source. `seed`, `instances` for the
    section of `command`, and the values of `flags` by dotted key, beat both.
    """
    if isinstance(source, Mapping):
        path, document = None, Document.from_mapping(source)
    else:
        path = find_config(source)
        document = Document.from_file(path)
    for override in overrides:
        _apply(document, override)
    if instances is not None and command in ("grid", "tune", "intervals"):
        document.override((command, "instances"), str(instances), f"--instances {instances}")
    if seed is not None:
        document.override(("seed",), str(seed), f"--seed {seed}")
    for dotted, value in flags.items():
        if value is not None:
            key = tuple(dotted.split("."))
            document.override(key, value, f"--{key[-1].replace('_', '-')}".replace("--k", "-k"))
    return _parse(document, path)


def _apply(document: Document, override: str) -> None:
    argument = f"--set {override if override.isprintable() else repr(override)}"
    dotted, equals, typed = override.partition("=")
    key = tuple(name.strip() for name in dotted.split("."))
    if not equals or not all(key):
        raise InputError(f"{argument}: expected section.key=VALUE, such as grid.alpha.num=5")
    document.override(key, read_argument(typed, key, argument), argument)


def _parse(document: Document, path: Path | None) -> Config:
    # First, so that a misspelt `dataset` is reported as misspelt and not as missing.
    top = document.section("", Config.model_fields)
    dataset = sections.parse_dataset(document, in_memory=path is None)
    algorithm = document.parse("algorithm", AlgorithmConfig)
    name = top.get("name", default_name(path, dataset.kind))
    config = document.parse(
        "",
        Config,
        {"name": name, "title": name},
        dataset=dataset,
        algorithm=algorithm,
        grid=sections.parse_grid(document, dataset, algorithm),
        tune=sections.parse_tune(document, dataset, algorithm),
        intervals=sections.parse_intervals(document, dataset),
        learn=document.parse("learn", LearnConfig),
    )
    config._origins = document.origins
    return config


def default_name(path: Path | None, kind: str) -> str:
    try:
        return kind if path is None else folder_name(path.stem)
    except ValueError:
        return kind
