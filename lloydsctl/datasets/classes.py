"""Checks on a table's classes: none to learn from, strays, and very unequal sizes."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import rows_by_name
from lloydsctl.datasets.plan import Plan, sampling_keys, some_of
from lloydsctl.datasets.rows import RowSampler
from lloydsctl.errors import InputError

log = logging.getLogger(__name__)

_USERS_KINDS = ("table", "arrays")
# The largest class over the smallest.
_FAR_FROM_EQUAL = 3


def _nothing_to_learn(config: Config, reason: str) -> InputError:
    keys = dict(config.dataset)
    place = "dataset.labels" if keys.get("labels") else "dataset.label" if "label" in keys else "dataset"
    cure = "Name the column that holds the classes" if place == "dataset.label" else "Give each row's class"
    without = "`label: none`, " if place == "dataset.label" else ""
    return config.error(
        place,
        f"nothing can be learned from these labels: {reason}. {cure}, "
        f"or do without labels: set {without}`k` and `cost: objective`.",
    )


def usable_classes(config: Config, labels: np.ndarray, weights: np.ndarray | None) -> dict[str, np.ndarray]:
    """Each class's rows, less rows of no weight and stray classes."""
    classes = rows_by_name(labels)
    if weights is not None:
        classes = {name: rows[kept] for name, rows in classes.items() if (kept := weights[rows] > 0).any()}
    if len(classes) < 2:
        found = f"every row is of class {next(iter(classes))!r}" if classes else "no row has any weight"
        raise _nothing_to_learn(config, found)
    keys = sampling_keys(config)
    # Copies of a row can fill a cluster, but they cannot be in two splits.
    weights = None if keys.split == "rows" else weights
    single = [name for name, rows in classes.items() if len(rows) == 1 == RowSampler(rows, weights).size]
    if len(single) == len(classes):
        raise _nothing_to_learn(config, f"no two of the {len(classes):,} rows share a class")
    named = {*(keys.train_labels or ()), *(keys.test_labels or ())}
    are_drawable = keys.points_per_cluster and (keys.replace or keys.points_per_cluster == 1)
    if (are_drawable and keys.split != "rows") or (keys.train_labels and keys.test_labels):
        return classes
    if strays := [name for name in single if name not in named]:
        names = some_of([repr(name) for name in strays], 5)
        for name in strays:
            del classes[name]
        if len(classes) < 2:
            raise _nothing_to_learn(config, f"only class {next(iter(classes))!r} has two rows; not {names}")
        subject = f"class {names} has" if len(strays) == 1 else f"{len(strays):,} classes ({names}) each have"
        log.warning("%s only one row, which is left out. If that is a slip, correct the label.", subject)
    return classes


def check_several_labels(config: Config, labels: Sequence[Sequence[str]]) -> None:
    for key, names in zip(("train_labels", "test_labels"), labels, strict=True):
        if len(names) < 2 and config.dataset.k is None:
            raise config.error(f"dataset.{key}", "nothing can be learned from one class. List two or more.")


def warn_if_unequal(
    config: Config, plan: Plan, classes: Mapping[str, np.ndarray], weights: np.ndarray | None
) -> None:
    """Warn that equal draws misrepresent very unequal classes, unless the user has asked for them."""
    keys = sampling_keys(config)
    if keys.kind not in _USERS_KINDS or "proportions" in keys.model_fields_set:
        return
    used = sorted((RowSampler(classes[name], weights).weight, name) for name in set().union(*plan.labels))
    (least, smallest), (most, largest) = used[0], used[-1]
    if most >= _FAR_FROM_EQUAL * least:
        log.warning(
            "the classes are far from equal (%r is %.0f times as large as %r), but instances take as many "
            "rows of each, so what is best on them may be poor on your data. Set `dataset.proportions: data` "
            "to keep the proportions, or `equal` to go on without this warning.",
            largest,
            most / least,
            smallest,
        )
