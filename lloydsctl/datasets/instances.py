"""The user's own instances: one table with an `instance` column, or a folder with a file for each."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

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
    rows_by_name,
    split_of,
)
from lloydsctl.datasets.table import read_configured, require_path
from lloydsctl.features import Origins
from lloydsctl.formats.detection import is_table_file
from lloydsctl.system.files import natural_key

log = logging.getLogger(__name__)

MOST_POINTS = 1_000_000


class Found(NamedTuple):
    """An instance as it was read, before it is checked."""

    name: str
    points: Points
    labels: np.ndarray | None
    origins: Origins | None = None


class HeldInstances(NamedTuple):
    """Instances that came from Python, in place of those at `path` and at `test_path`."""

    path: list[Found] | None = None
    test_path: list[Found] | None = None


class GivenInstances(Dataset):
    """The data set of `kind: instances`. All instances are read and checked at once, and used whole."""

    def __init__(self, config: Config, held: HeldInstances | None = None) -> None:
        assert isinstance(config.dataset, InstancesConfig)
        keys, held = config.dataset, held or HeldInstances()
        encoders: list[TableEncoder] = []
        test_encoders: list[TableEncoder] = []
        found = _read(config, "path", encoders) if held.path is None else held.path
        self._first_test: int | None = None
        if keys.test_path or held.test_path is not None:
            tests = _read(config, "test_path", test_encoders) if held.test_path is None else held.test_path
            _check_test_instances(config, found, tests, encoders, test_encoders)
            self._first_test, found = len(found), found + tests
        self.names = [each.name for each in found]
        self.instances = [_checked(config, *each) for each in found]
        self.given, self.folds = len(self.instances), keys.folds or 1
        self.alternates = self._first_test is None and self.folds == 1
        if self.given < 2:
            raise config.error(
                "dataset.path",
                f"{keys.path or 'data'} holds {self.given} instances, and training and testing need one "
                "each. Add more, or use `kind: table` to draw instances from one table.",
            )
        if self.folds > self.given:
            message = f"{self.folds} folds need as many instances, and there are {self.given}. Use fewer."
            raise config.error("dataset.folds", message)
        # A folder's files are encoded one by one, and need not have the same columns.
        if encoders and all(each.feature_names == encoders[0].feature_names for each in encoders[1:]):
            self.encoder, self.kinds = encoders[0], encoders[0].kinds
        self.labelled = all(each.target is not None for each in self.instances)
        self.largest = Shape(
            *np.max([(*each.points.shape, each.k) for each in self.instances], axis=0).tolist()
        )
        parts = [part for each in self.instances for part in (each.points, each.target)]
        self.fingerprint = fingerprint_of(*parts, *([str(self._first_test)] if self._first_test else []))

    def instance(self, seed: int, index: int) -> Instance:
        return self.instances[self.origin(index)]

    def origin(self, index: int) -> int:
        """The given instance that an index names. Past the last, each split goes round its own again."""
        if not self.alternates:
            return index % len(self.instances)
        split = split_of(index)
        own, earlier = indices_in(split, len(self.instances)), indices_in(split, index)
        return own[len(earlier) % len(own)]

    def folds_of(self, origins: np.ndarray) -> np.ndarray:
        if self._first_test:
            return np.where(origins >= self._first_test, 0, -1)
        return origins % self.folds if self.folds > 1 else super().folds_of(origins)


def _read(config: Config, key: str, encoders: list[TableEncoder]) -> list[Found]:
    """The instances at the path that this key names. Each table's encoder is added to `encoders`."""
    path = require_path(config, key)
    if path.is_dir():
        return list(_from_folder(config, path, encoders))
    if config.dataset.metric == "precomputed":
        message = f"{path} is a file. Give a folder with one .npz file for each instance."
        raise config.error(f"dataset.{key}", message)
    return list(_from_table(config, path, encoders))


def _check_test_instances(
    config: Config,
    training: list[Found],
    tests: list[Found],
    encoders: list[TableEncoder],
    test_encoders: list[TableEncoder],
) -> None:
    """Where all training instances have the same features, the test instances must have them too."""
    if dict(config.dataset)["folds"]:
        raise config.error("dataset.folds", "there are test instances too. Keep one way of testing.")
    for key, found in ("path", training), ("test_path", tests):
        if not found:
            raise config.error(f"dataset.{key}", "no instance is there. Training and testing need one each.")
    widths = {each.points.shape[1] for each in training}
    names = {tuple(each.feature_names) for each in encoders}
    if config.dataset.metric == "precomputed" or len(widths) > 1 or len(names) > 1:
        return
    faults = [
        f"instance {name!r} has {points.shape[1]} features, and the training instances have {min(widths)}"
        for name, points, _, _ in tests
        if points.shape[1] not in widths
    ]
    faults += [
        f"instance {name!r} has the feature {own!r}, where the training instances have {theirs!r}"
        for (name, *_), encoder in zip(tests, test_encoders if encoders else (), strict=False)
        for own, theirs in zip(encoder.feature_names, encoders[0].feature_names, strict=False)
        if own != theirs
    ]
    if faults:
        raise config.error("dataset.test_path", f"{faults[0]}. Give it their columns, or use `ignore`.")


def _from_table(config: Config, path: Path, encoders: list[TableEncoder]) -> Iterator[Found]:
    table = read_configured(config, path, group="instance")
    table.announce()
    assert table.groups is not None
    encoders.append(table.encoder)
    for name, rows in rows_by_name(table.groups).items():
        yield _found(config, name, table, rows)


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
            yield Found(path.name, *read_distances(path))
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
                f"the weights of instance {name!r} must be whole numbers that add up to {MOST_POINTS:,} or "
                "less. Round or scale them, or use `kind: table`.",
            )
        rows = np.repeat(rows, copies.astype(np.intp))
    return Found(
        name, table.features[rows], None if table.labels is None else table.labels[rows], table.origins
    )


def _checked(
    config: Config, name: str, points: Points, labels: np.ndarray | None, origins: Origins | None
) -> Instance:
    classes = {} if labels is None else rows_by_name(labels)
    k = config.dataset.k or len(classes)
    if k == 0:
        message = f"instance {name!r} has no labels, so the number of clusters is needed. Set k."
        raise config.error("dataset.k", message)
    if k > points.shape[0]:
        raise config.error(
            "dataset.k", f"instance {name!r} has only {points.shape[0]} points, fewer than k = {k}. Lower k."
        )
    target = np.empty(points.shape[0], np.int64)
    for code, rows in enumerate(classes.values()):
        target[rows] = code
    return Instance(points, k, target if classes else None, list(classes), origins)
