"""From a file, a bundled name or a mapping, and the command line's overrides, to a checked config."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lloydsctl.config import sections
from lloydsctl.config.constants import SWEEP
from lloydsctl.config.document import Document
from lloydsctl.config.schema import Config, LearnConfig
from lloydsctl.config.values import folder_name, suggest
from lloydsctl.config.yaml_reader import read_argument
from lloydsctl.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent
# Fewer than the table reader takes: a config may well be saved as .txt.
_DATA_ENDINGS = (".csv", ".tsv", ".data", ".gz", ".parquet", ".xlsx", ".arff", ".npy", ".npz")

# A dotted key, its value, and the argument that gave it.
Flag = tuple[str, Any, str]


def bundled_configs() -> dict[str, Path]:
    """The bundled configs by name: inside the package in a wheel, beside it in a checkout."""
    installed = _PACKAGE / "bundled" / "configs"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def names_a_config(source: str | Path) -> bool:
    """Whether the argument of a command that takes a config or data is a config."""
    path = Path(os.path.expanduser(source))
    return path.suffix.lower() in (".yaml", ".yml") or (
        str(source) in bundled_configs() and not path.is_file()
    )


def _find_config(source: str | Path) -> Path:
    """The file that a path or a bundled config's name stands for. Raises InputError if there is none."""
    path = Path(os.path.expanduser(source))
    if path.suffix.lower() in _DATA_ENDINGS:
        raise InputError(
            f"{source} is data, not a config. Write a YAML file that holds "
            f"`dataset: {{kind: table, path: {source}}}`, and give that."
        )
    # A folder does not hide a bundled config: `mnist` is as likely to hold data or results.
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    bundled = bundled_configs()
    name = path.name.removesuffix(".yaml")
    if name in bundled and path.parent in (Path(), Path("configs")):
        return bundled[name]
    if os.path.isdir(path):
        raise InputError(f"{source} is a folder: give a YAML file, or one of {', '.join(bundled)}")
    for meant in (f"{path}.yaml", f"{path}.yml"):
        if os.path.isfile(meant):
            raise InputError(f"{source}: no such config file. Did you mean {meant!r}?")
    raise InputError(f"{source}: no such config file or bundled config. {suggest(path.stem, bundled)}")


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


def flags_of(
    command: str | None, instances: int | None, seed: int | None, flags: Mapping[str, Any] = {}
) -> list[Flag]:
    """The overrides that `--instances`, `--seed` and other flags, by dotted key, make. None makes none."""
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
    """Read a file, a bundled config or a mapping, and apply the `--set` overrides and then the flags."""
    if isinstance(source, Mapping):
        document = Document.from_mapping(source)
    else:
        document = Document.from_file(_find_config(source))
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
    """Check a whole document and fill in its defaults. Raises InputError at the first fault."""
    # First, so that a misspelt `dataset` is reported as misspelt and not as missing.
    top = document.section("", [*Config.model_fields, SWEEP])
    dataset = sections.parse_dataset(document, in_memory=document.path is None)
    algorithm = sections.parse_algorithm(document)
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
    """The name of a config that gives none: its file's stem if that can name a folder, else `kind`."""
    try:
        return kind if path is None else folder_name(path.stem)
    except ValueError:
        return kind
