"""The user's own table, as a pool of rows to sample from."""

from dataclasses import fields, replace
from pathlib import Path

from lloydsctl.columns.label import UnlabelledError
from lloydsctl.columns.label_files import read_labels
from lloydsctl.columns.reader import read_table
from lloydsctl.columns.table import Table
from lloydsctl.config.datasets import FileConfig
from lloydsctl.config.schema import Config
from lloydsctl.datasets.class_draws import LoadedRows
from lloydsctl.families.costs import COSTS
from lloydsctl.formats.options import ReadOptions

NO_LABEL = "none"


def read_configured(config: Config, path: Path, group: str | int | None = None) -> Table:
    """Read one table as the `dataset` section says, with its labels wherever they are."""
    keys = config.dataset
    assert isinstance(keys, FileConfig)
    options = ReadOptions(
        **{key.name: getattr(keys, key.name) for key in fields(ReadOptions) if key.name != "flags"}
    )

    def read(label: str | int | None = None, find_label: bool = False) -> Table:
        return read_table(
            path, label=label, find_label=find_label, group=group, ignore=keys.ignore, options=options
        )

    if keys.labels is not None:
        table = read()
        labels = read_labels(keys.labels, ReadOptions(encoding=keys.encoding), rows=table.input_rows)
        labels = labels if table.kept is None else labels[table.kept]
        return replace(table, labels=labels, label_name=keys.labels.name)
    if keys.label is not None:
        return read(None if keys.label == NO_LABEL else keys.label)
    try:
        return read(find_label=True)
    except UnlabelledError:
        if COSTS[config.algorithm.cost].needs_labels:
            raise
    return read()


def require_path(config: Config, key: str = "path") -> Path:
    """The path at this key of `dataset`. Raises InputError if that, or the file of labels, does not exist."""
    paths = dict(config.dataset)
    if paths[key] is None:
        raise config.error(f"dataset.{key}", "this key is required: add it")
    for name in key, "labels":
        if paths[name] is not None and not paths[name].exists():
            raise config.error(
                f"dataset.{name}",
                f"{paths[name]} does not exist. "
                "A path starts from the config's folder, or in --set from here.",
            )
    return Path(paths[key])


def load_table(config: Config) -> LoadedRows:
    """Read and encode the table of `kind: table`, and log what was found in it."""
    table = read_configured(config, require_path(config))
    table.announce()
    return LoadedRows.of(
        table.features,
        table.labels,
        weights=table.weights,
        kinds=table.kinds,
        origins=table.origins,
        encoder=table.encoder,
    )
