"""From a file or mapping, and the command line's overrides, to a checked config."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lloydsctl.config import sections
from lloydsctl.config.bundled import find_config
from lloydsctl.config.document import Document
from lloydsctl.config.schema import AlgorithmConfig, Config, LearnConfig
from lloydsctl.config.values import folder_name
from lloydsctl.config.vocabulary import SWEEP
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
    section of `command`, and the values of `flags` by dotted key, beat both. A `sweep` section is
    passed over: `config/sweeps.py` reads it.
    """
    document = read_document(source, overrides, flags_of(command, instances, seed, flags))
    document.data.pop(SWEEP, None)
    return parse(document)


# A dotted key, its value, and the argument that gave it.
Flag = tuple[str, Any, str]


def flags_of(
    command: str | None, instances: int | None, seed: int | None, flags: Mapping[str, Any] = {}
) -> list[Flag]:
    found: list[Flag] = []
    if instances is not None and command in ("grid", "tune", "intervals"):
        found.append((f"{command}.instances", str(instances), f"--instances {instances}"))
    if seed is not None:
        found.append(("seed", str(seed), f"--seed {seed}"))
    for dotted, value in flags.items():
        if value is not None:
            name = dotted.rpartition(".")[2].replace("_", "-")
            found.append((dotted, value, "-k" if name == "k" else f"--{name}"))
    return found


def read_document(
    source: str | Path | Mapping[str, Any], overrides: Sequence[str], flags: Sequence[Flag]
) -> Document:
    if isinstance(source, Mapping):
        document = Document.from_mapping(source)
    else:
        document = Document.from_file(find_config(source))
    for override in overrides:
        key, typed, argument = split_argument(
            "--set", override, "section.key=VALUE, such as grid.alpha.num=5"
        )
        document.override(key, read_argument(typed, key, argument), argument)
    for dotted, value, argument in flags:
        document.override(tuple(dotted.split(".")), value, argument)
    return document


def split_argument(flag: str, given: str, expected: str) -> tuple[tuple[str, ...], str, str]:
    """The key and the value's text in `KEY=VALUE`, and the whole argument as a message shows it."""
    argument = f"{flag} {given if given.isprintable() else repr(given)}"
    dotted, equals, typed = given.partition("=")
    key = tuple(name.strip() for name in dotted.split("."))
    if not equals or not all(key):
        raise InputError(f"{argument}: expected {expected}")
    return key, typed, argument


def parse(document: Document) -> Config:
    # First, so that a misspelt `dataset` is reported as misspelt and not as missing.
    top = document.section("", [*Config.model_fields, SWEEP])
    dataset = sections.parse_dataset(document, in_memory=document.path is None)
    algorithm = document.parse("algorithm", AlgorithmConfig)
    name = top.get("name", default_name(document.path, dataset.kind))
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
