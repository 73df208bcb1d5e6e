"""The user's own instances: one table with an `instance` column, or a folder with a file for each."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lloydsctl.columns.distances import read_distances
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.table import Table
from lloydsctl.config.datasets import InstancesConfig
from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import (
    Dataset,
    Instance,
    Points,
    Shape,
    fingerprint_of,
    indices_in,
    natural_key,
    rows_by_name,
    split_of,
)
from lloydsctl.datasets.table import read_configured, require_path
from lloydsctl.formats.detection import is_table_file

log = logging.getLogger(__name__)

MOST_POINTS = 1_000_000

# A name for messages, the points, and their labels.
Found = tuple[str, Points, np.ndarray | None]


class GivenInstances(Dataset):
    """The data set of `kind: instances`. All instances are read and checked at once, and used whole."""

    def __init__(self, config: Config) -> None:
        path = require_path(config)
        encoders: list[TableEncoder] = []
        found = (_from_folder if path.is_dir() else _from_table)(config, path, encoders)
        self.instances = [_checked(config, *each) for each in found]
        if len(self.instances) < 2:
            raise config.error(
                "dataset.path",
                f"{path} holds {len(self.instances)} instances, and training and testing need one each. "
                "Add more, or use `kind: table` to draw instances from one table.",
            )
        # A folder's files are encoded one by one, and need not have the same columns.
        if encoders and all(each.feature_names == encoders[0].feature_names for each in encoders[1:]):
            self.encoder, self.kinds = encoders[0], encoders[0].kinds
        self.given = len(self.instances)
        self.labelled = all(each.target is not None for each in self.instances)
        self.largest = Shape(
            *np.max([(*each.points.shape, each.k) for each in self.instances], axis=0).tolist()
        )
        self.fingerprint = fingerprint_of(
            *(part for each in self.instances for part in (each.points, each.target))
        )

    def instance(self, seed: int, index: int) -> Instance:
        return self.instances[self.origin(index)]

    def origin(self, index: int) -> int:
        """The given instance that an index names. Past the last, each split goes round its own again."""
        split = split_of(index)
        own, earlier = indices_in(split, len(self.instances)), indices_in(split, index)
        return own[len(earlier) % len(own)]


def _from_table(config: Config, path: Path, encoders: list[TableEncoder]) -> Iterator[Found]:
    if config.dataset.metric == "precomputed":
        raise config.error(
            "dataset.path", f"{path} is a file. Give a folder with one .npz file for each instance."
        )
    table = read_configured(config, path, group="instance")
    table.announce()
    assert table.groups is not None
    encoders.append(table.encoder)
    for name, rows in rows_by_name(table.groups).items():
        yield _found(config, f"instance {name!r}", table, rows)


def _from_folder(config: Config, folder: Path, encoders: list[TableEncoder]) -> Iterator[Found]:
    assert isinstance(config.dataset, InstancesConfig)
    if config.dataset.labels is not None:
        raise config.error(
            "dataset.labels", "a folder's files each need a label column. Name it with `label`."
        )
    precomputed = config.dataset.metric == "precomputed"
    # Spreadsheets and file managers leave hidden and lock files behind.
    visible = [path for path in folder.iterdir() if not path.name.startswith((".", "~$"))]
    files = []
    for path in sorted(visible, key=lambda path: natural_key(path.name)):
        if path.is_file() and (path.suffix.lower() == ".npz" if precomputed else is_table_file(path)):
            files.append(path)
        else:
            log.warning("%s is left out: it is not %s", path, "an .npz file" if precomputed else "a table")
    log.info("%s: %d files, one instance each", folder, len(files))
    doubts: set[str] = set()
    for path in files:
        if precomputed:
            yield path.name, *read_distances(path)
        else:
            table = read_configured(config, path)
            table.announce(doubts)
            doubts.update(table.doubts)
            encoders.append(table.encoder)
            yield _found(config, path.name, table, np.arange(table.features.shape[0]))


def _found(config: Config, name: str, table: Table, rows: np.ndarray) -> Found:
    """An instance is used whole, so a weight has to be a number of copies."""
    if table.weights is not None:
        copies = table.weights[rows]
        if (copies % 1).any() or copies.max() > MOST_POINTS or copies.sum() > MOST_POINTS:
            raise config.error(
                "dataset.weight",
                f"the weights of {name} must be whole numbers that add up to {MOST_POINTS:,} or less. "
                "Round or scale them, or use `kind: table`.",
            )
        rows = np.repeat(rows, copies.astype(np.intp))
    return name, table.features[rows], None if table.labels is None else table.labels[rows]


def _checked(config: Config, name: str, points: Points, labels: np.ndarray | None) -> Instance:
    classes = {} if labels is None else rows_by_name(labels)
    k = config.dataset.k or len(classes)
    if k == 0:
        raise config.error("dataset.k", f"{name} has no labels, so the number of clusters is needed. Set k.")
    if k > points.shape[0]:
        raise config.error(
            "dataset.k", f"{name} has only {points.shape[0]} points, fewer than k = {k}. Lower k."
        )
    target = np.empty(points.shape[0], np.int64)
    for code, rows in enumerate(classes.values()):
        target[rows] = code
    return Instance(points, k, target if classes else None, list(classes))
