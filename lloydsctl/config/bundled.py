"""Finding a config: a file of the user's, or one that ships with the package."""

import os
from pathlib import Path

from lloydsctl.config.values import suggest
from lloydsctl.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent
# Fewer than the table reader takes: a config may well be saved as .txt.
_DATA_ENDINGS = (".csv", ".tsv", ".data", ".gz", ".parquet", ".xlsx", ".arff", ".npy", ".npz")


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


def find_config(source: str | Path) -> Path:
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
