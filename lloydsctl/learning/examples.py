"""The labelled rows that `learn` works on, from a table, arrays or any labelled data set."""

import logging
import shlex
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from lloydsctl.columns.checks import check_magnitude
from lloydsctl.columns.decision import Role
from lloydsctl.columns.label import doubts_about_classes, label_array
from lloydsctl.columns.table import Table
from lloydsctl.columns.values import texts_of
from lloydsctl.config.datasets import TableConfig
from lloydsctl.config.schema import Config
from lloydsctl.datasets import load_dataset
from lloydsctl.datasets.base import fingerprint_of, rows_by_name
from lloydsctl.datasets.generated import GaussianGrid, Generated
from lloydsctl.datasets.instances import GivenInstances
from lloydsctl.datasets.table import read_configured, require_path
from lloydsctl.errors import InputError
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Features, Matrix, is_sparse
from lloydsctl.formats.names import key_of
from lloydsctl.formats.options import LISTS, KeywordOptions, ReadOptions
from lloydsctl.learning.leaks import warn_of_leaks, warn_of_leaks_in_array

log = logging.getLogger(__name__)

_INSTANCES_OF_AN_ENDLESS_SET = 20


@dataclass(frozen=True)
class Labelled:
    """Rows and their classes."""

    data: Features
    classes: np.ndarray  # numbered from 0, each with two rows or more
    instances: np.ndarray | None = None  # the ready-made task that each row is in, if there are such
    groups: np.ndarray | None = None  # each row's subject, numbered, whose rows no split may part
    encoder: Any = None  # what turned a table's columns into the features

    @property
    def class_count(self) -> int:
        return int(self.classes.max()) + 1

    def fingerprint(self) -> str:
        """A digest of the rows, their classes, and any instances and groups."""
        groups = [] if self.groups is None else [self.groups]
        values, kinds, weights, _ = self.data
        return fingerprint_of(values, kinds, weights, self.classes, self.instances, *groups)

    def take(self, rows: np.ndarray) -> "Labelled":
        """These rows alone."""
        instances, groups = (None if each is None else each[rows] for each in (self.instances, self.groups))
        return Labelled(self.data.take(rows), self.classes[rows], instances, groups, self.encoder)


def labelled(
    data: Features,
    labels: np.ndarray,
    name: str,
    *,
    instances: np.ndarray | None = None,
    groups: np.ndarray | None = None,
    encoder: Any = None,
) -> Labelled:
    """The rows with their classes numbered. Raises InputError, naming `name`, if fewer than two remain.

    Rows of weight 0, and rows that are alone in their class, are left out.
    """
    check_magnitude(name, data.values, encoder)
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
    groups = None if groups is None else np.unique(groups, return_inverse=True)[1]
    found = Labelled(data, classes, instances, groups, encoder)
    return found if classes.min() >= 0 else found.take(np.flatnonzero(classes >= 0))


def of_table(config: Config, table: Table) -> Labelled:
    """The labelled rows of a table. It is announced, with warnings about its label."""
    assert table.labels is not None
    table.announce()
    if table.unlabelled > len(table.labels):
        log.info(
            "%s: most rows have no label, and `learn` leaves them out. %s uses them all.",
            table.cells.file,
            _cluster_call(table),
        )
    data = table.data
    found = labelled(data, table.labels, table.cells.file, groups=table.groups, encoder=table.encoder)
    warn_of_leaks(table, splits_subjects=table.groups is None and config.learn.holdout == "rows")
    return found


def _cluster_call(table: Table) -> str:
    """The command or call that clusters the whole table, read in the same way, with the help of its label."""
    cells, options = table.cells, table.numbers.options
    keys = {
        role: [key_of(cells, place) for place, each in table.decisions.items() if each.role is role]
        for role in (Role.LABEL, Role.IGNORED, Role.GROUP)
    }
    if isinstance(options, KeywordOptions):
        return "`lloydsctl.cluster` with `label=`"
    given = {name: value if name in LISTS else [value] for name, value in given_options(options).items()}
    flags = {"label": keys[Role.LABEL], "ignore": keys[Role.IGNORED] + keys[Role.GROUP], **given}
    typed = ReadOptions(flags=True).settings({name: values for name, values in flags.items() if values})
    return f"`lloydsctl cluster {shlex.quote(cells.file) if Path(cells.file).exists() else '-'} {typed}`"


def given_options(options: ReadOptions) -> dict[str, Any]:
    """The reading options that are not at their defaults."""
    usual = asdict(ReadOptions(flags=options.flags))
    return {name: value for name, value in asdict(options).items() if value != usual[name]}


def of_array(points: Matrix, labels: np.ndarray, groups: np.ndarray | None, options: ReadOptions) -> Labelled:
    """The labelled rows of a checked array, with warnings about the labels, which are text."""
    if options.unlabelled:
        rows = np.flatnonzero(label_array(texts_of(pa.array(labels)), options.unlabelled) != "")
        points, labels, groups = points[rows], labels[rows], None if groups is None else groups[rows]
    for doubt in doubts_about_classes("labels", np.unique(labels).tolist(), options):
        log.warning("%s", doubt)
    found = labelled(Features(points), labels, "labels", groups=groups)
    warn_of_leaks_in_array(points, labels)
    return found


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
        table = read_configured(config, require_path(config), config.learn.group)
        if table.labels is None:
            raise unlabelled
        return of_table(config, table)
    if config.learn.group is not None:
        raise config.error("learn.group", "only a data set of `kind: table` has a column of groups.")
    dataset: Any = load_dataset(config, data_dir)
    if not dataset.labelled:
        raise unlabelled
    if isinstance(dataset, GivenInstances | GaussianGrid | Generated):
        return _of_instances(config, dataset)
    labels = np.zeros(dataset.points.shape[0], np.int64)
    for number, rows in enumerate(dataset.rows.values()):
        labels[rows] = number
    return labelled(Features(dataset.all_points()), labels, config.title)


def _of_instances(config: Config, dataset: Any) -> Labelled:
    """The rows of the user's own instances, or of some that a generator makes."""
    if dict(config.dataset).get("test_path"):
        message = (
            "`learn` sets instances aside itself, and would learn from these. Add --set dataset.test_path="
        )
        raise config.error("dataset.test_path", message)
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
    # Nor do they in a generated data set, whose instances each have groups of their own.
    is_generated = isinstance(dataset, Generated)
    are_own = is_generated or (dataset.given and config.learn.holdout == "classes")
    names = [
        [f"{index}: " * bool(are_own) + name for name in each.label_names]
        for index, each in enumerate(instances)
    ]
    labels = np.concatenate([np.array(own)[each.target] for own, each in zip(names, instances, strict=True)])
    parts = [each.points for each in instances]
    values = sparse.csr_array(sparse.vstack(parts)) if is_sparse(parts[0]) else np.vstack(parts)
    owners = (
        np.repeat(np.arange(len(parts)), [each.shape[0] for each in parts])
        if dataset.given or is_generated
        else None
    )
    # The stages know a gap by its value, so they can see gaps only if all instances share one table.
    origins = instances[0].origins
    data = Features(
        values, dataset.kinds, None, origins if all(each.origins is origins for each in instances) else None
    )
    return labelled(data, labels, config.title, instances=owners, encoder=dataset.encoder)
