"""The labelled rows that `learn` works on, from a table, arrays or any labelled data set."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lloydsctl.config.datasets import TableConfig
from lloydsctl.config.schema import Config
from lloydsctl.datasets import load_dataset
from lloydsctl.datasets.base import fingerprint_of, rows_by_name
from lloydsctl.datasets.gaussian_grid import GaussianGrid
from lloydsctl.datasets.instances import GivenInstances
from lloydsctl.datasets.table import read_configured, require_path
from lloydsctl.errors import InputError
from lloydsctl.method.center_rules import PRECOMPUTED
from lloydsctl.method.features import Features, is_sparse

log = logging.getLogger(__name__)

_INSTANCES_OF_AN_ENDLESS_SET = 20


@dataclass(frozen=True)
class Labelled:
    """Rows and their classes."""

    data: Features
    classes: np.ndarray  # numbered from 0, each with two rows or more
    instances: np.ndarray | None = None  # the ready-made task that each row is in, if there are such
    encoder: Any = None  # what turned a table's columns into the features

    @property
    def class_count(self) -> int:
        return int(self.classes.max()) + 1

    def fingerprint(self) -> str:
        return fingerprint_of(*self.data, self.classes, self.instances)


def labelled(
    data: Features, labels: np.ndarray, name: str, instances: np.ndarray | None = None, encoder: Any = None
) -> Labelled:
    """Number the classes. Rows of weight 0 and rows alone in their class cannot teach, and are left out."""
    counted = np.flatnonzero(data.row_weights)
    members = {label: counted[rows] for label, rows in rows_by_name(labels[counted]).items()}
    usable = [rows for rows in members.values() if len(rows) > 1]
    if len(usable) < 2:
        problem = (
            "all rows have one label"
            if len(members) < 2
            else "fewer than two labels are on more than one row"
        )
        raise InputError(
            f"{name}: nothing can be learned, since {problem}. "
            "Give a label with at least two classes of two rows."
        )
    if lone := [label for label, rows in members.items() if len(rows) == 1]:
        shown = ", ".join(map(repr, lone[:5])) + ", ..." * (len(lone) > 5)
        log.warning(
            "%s: left out the classes that have one row (%s). Check them for typing errors.", name, shown
        )
    classes = np.full(len(labels), -1)
    for number, rows in enumerate(usable):
        classes[rows] = number
    if classes.min() >= 0:
        return Labelled(data, classes, instances, encoder)
    kept = np.flatnonzero(classes >= 0)
    return Labelled(data.take(kept), classes[kept], None if instances is None else instances[kept], encoder)


def of_table(table: Any) -> Labelled:
    table.announce()
    data = Features(table.features, table.kinds, table.weights)
    return labelled(data, table.labels, table.cells.file, encoder=table.encoder)


def of_config(config: Config, data_dir: Path) -> Labelled:
    """The rows of the data set that the config names."""
    if config.dataset.metric == PRECOMPUTED:
        raise config.error(
            "dataset.metric", "`learn` changes the points, and these are distances. Use `tune`."
        )
    unlabelled = config.error(
        "dataset", "`learn` needs labels, and the data has none. Name them with `label`."
    )
    if isinstance(config.dataset, TableConfig):
        table = read_configured(config, require_path(config))
        if table.labels is None:
            raise unlabelled
        return of_table(table)
    dataset: Any = load_dataset(config, data_dir)
    if not dataset.labelled:
        raise unlabelled
    if isinstance(dataset, GivenInstances | GaussianGrid):
        return _of_instances(config, dataset)
    labels = np.zeros(dataset.points.shape[0], np.int64)
    for number, rows in enumerate(dataset.rows.values()):
        labels[rows] = number
    return labelled(Features(dataset.points), labels, config.title)


def _of_instances(config: Config, dataset: Any) -> Labelled:
    """The rows of the user's own instances, or of some that a generator makes."""
    instances = [
        dataset.instance(config.seed, index) for index in range(dataset.given or _INSTANCES_OF_AN_ENDLESS_SET)
    ]
    if len({each.points.shape[1] for each in instances}) > 1:
        raise config.error("dataset.path", "`learn` needs the same features in every instance. Use `tune`.")
    if dataset.given and len(instances) < 3:
        raise config.error(
            "dataset.path", "`learn` needs three instances or more: to fit, choose and test on."
        )
    # Where new data will hold other classes, equal labels in two instances may not mean the same.
    are_own = dataset.given and config.learn.holdout == "classes"
    names = [
        [f"{index}: " * bool(are_own) + name for name in each.label_names]
        for index, each in enumerate(instances)
    ]
    labels = np.concatenate([np.array(own)[each.target] for own, each in zip(names, instances, strict=True)])
    parts = [each.points for each in instances]
    values = sparse.csr_array(sparse.vstack(parts)) if is_sparse(parts[0]) else np.vstack(parts)
    owners = np.repeat(np.arange(len(parts)), [each.shape[0] for each in parts]) if dataset.given else None
    return labelled(Features(values, dataset.kinds), labels, config.title, owners, dataset.encoder)
