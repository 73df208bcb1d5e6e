"""Which classes an instance may hold, how many points of each, and drawing their rows."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.config.datasets import SampledConfig
from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import SPLITS, rows_by_name
from lloydsctl.errors import InputError

log = logging.getLogger(__name__)

_LARGEST_EXACT_COUNT = 2**53


_DEFAULT_K, _DEFAULT_POINTS_PER_CLUSTER = 5, 100
# Fewer points a cluster than this are more likely a slip in the labels than a choice.
_FEW_POINTS = 5

_USERS_KINDS = ("table", "arrays")
# The largest class over the smallest.
_FAR_FROM_EQUAL = 3


class RowSampler:
    """Draws from the given rows of a table, in proportion to their weights if there are any.

    Whole weights act as that many copies of their rows. With other weights, rows are drawn with
    replacement.
    """

    def __init__(self, rows: np.ndarray, weights: np.ndarray | None = None) -> None:
        """`weights` has one entry for each row of the whole table, and is positive at `rows`."""
        self.rows = rows
        self._ends = None if weights is None else np.cumsum(weights[rows], dtype=np.float64)
        self.weight = len(rows) if self._ends is None else float(self._ends.max(initial=0))
        self._is_whole = weights is None or (
            self.weight < _LARGEST_EXACT_COUNT and not (weights[rows] % 1).any()
        )
        self.size = int(self.weight) if self._is_whole else len(rows)

    def draw(self, count: int, replace: bool, generator: np.random.Generator) -> np.ndarray:
        """The indices of `count` random rows. If there are too few, they are drawn with replacement."""
        places: Any
        if self._is_whole:
            places = generator.choice(self.size, count, replace or count > self.size)
        else:
            places = generator.random(count) * self.weight
        return self.rows[places if self._ends is None else self._ends[:-1].searchsorted(places, "right")]


def halves(rows: np.ndarray, generator: np.random.Generator, together: int = 1) -> list[np.ndarray]:
    """Two random halves. Each run of `together` rows stays in one of them."""
    shuffled = generator.permutation(rows.reshape(-1, together))
    return [np.sort(half, axis=None) for half in np.array_split(shuffled, 2)]


class Supply(NamedTuple):
    """What one class offers one split."""

    size: float  # points that can be drawn without replacement
    weight: float  # to which its share of the data is proportional


ENDLESS = Supply(math.inf, 1.0)


def sampling_keys(config: Config) -> SampledConfig:
    """The config's `dataset` section, typed as one whose instances are drawn from classes."""
    assert isinstance(config.dataset, SampledConfig)
    return config.dataset


def _some_of(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def labels_of(config: Config, known: Sequence[str]) -> list[Sequence[str]]:
    """The labels that each split draws from."""
    chosen = {split: getattr(config.dataset, f"{split}_labels") for split in SPLITS}
    for split, names in chosen.items():
        for name in names or ():
            if name not in known:
                raise config.error(
                    f"dataset.{split}_labels", f"the data has no label {name!r}. It has: {_some_of(known)}."
                )
    return [names or known for names in chosen.values()]


class Plan:
    """The config's sampling keys, checked against the classes that each split draws from."""

    def __init__(self, config: Config, supplies: Sequence[Mapping[str, Supply]]) -> None:
        keys = sampling_keys(config)
        self.replace, self.is_proportional = keys.replace, keys.proportions == "data"
        self.supplies, self.labels = supplies, [list(classes) for classes in supplies]
        available = min(map(len, supplies))
        self.k = keys.k or min(_DEFAULT_K, available)
        if self.k > available:
            raise config.error(
                "dataset.k",
                f"{self.k} clusters need as many labels, but the data has {available}. "
                f"Set k to {available} or less.",
            )
        choose = self._average_size if self.is_proportional else self._equal_size
        self.per_cluster = choose(config)
        if keys.k is None or keys.points_per_cluster is None:
            if self.is_proportional:
                n = self.k * self.per_cluster
                log.info("Each instance has k = %d clusters in proportion, and up to %d points", self.k, n)
            else:
                log.info("Each instance has k = %d clusters of %d points", self.k, self.per_cluster)

    def counts(self, split: int, labels: Sequence[str], n: int, may_shrink: bool) -> list[int]:
        """Points for each label. They add up to `n`, or to all that there are if that is fewer."""
        if not self.is_proportional:
            return [n // self.k] * self.k
        sizes, weights = np.array([self.supplies[split][label] for label in labels], np.float64).T
        return apportion(int(min(n, sizes.sum())) if may_shrink and not self.replace else n, weights)

    def runs_short(self, n: int) -> bool:
        """Whether some instance of `n` points needs more rows than its classes have."""
        if self.is_proportional:
            return any(n > sum(sizes[: self.k]) for sizes in self._sorted_sizes())
        return any(n // self.k > sizes[0] for sizes in self._sorted_sizes())

    def _sorted_sizes(self) -> list[list[float]]:
        return [sorted(supply.size for supply in classes.values()) for classes in self.supplies]

    def _equal_size(self, config: Config) -> int:
        wanted = sampling_keys(config).points_per_cluster
        sizes = [(name, supply.size) for classes in self.supplies for name, supply in classes.items()]
        smallest, size = min(sizes, key=lambda each: each[1])
        if wanted and wanted > size and not self.replace:
            raise config.error(
                "dataset.points_per_cluster",
                f"class {smallest!r} has only {size} rows{_in_a_split(config)}, fewer than {wanted}. "
                "Lower points_per_cluster, set `proportions: data` to take fewer rows of small classes, "
                "or set `replace: true` to sample with replacement.",
            )
        if not wanted and size < _FEW_POINTS < max(each for _, each in sizes):
            log.warning(
                "class %r is so small that points_per_cluster is only %d. Correct or remove its rows, "
                "set `proportions: data`, or set points_per_cluster with `replace: true`.",
                smallest,
                size,
            )
        return wanted or int(min(_DEFAULT_POINTS_PER_CLUSTER, size))

    def _average_size(self, config: Config) -> int:
        wanted = sampling_keys(config).points_per_cluster
        most = min(sum(sizes[-self.k :]) for sizes in self._sorted_sizes())
        if wanted and wanted * self.k > most and not self.replace:
            raise config.error(
                "dataset.points_per_cluster",
                f"an instance needs {wanted * self.k} rows, but the {self.k} largest classes have "
                f"{most}{_in_a_split(config)}. "
                "Lower points_per_cluster, or set `replace: true` to sample with replacement.",
            )
        return wanted or int(min(_DEFAULT_POINTS_PER_CLUSTER, most / self.k))


def _in_a_split(config: Config) -> str:
    return " in a split" if sampling_keys(config).split == "rows" else ""


def apportion(total: int, weights: np.ndarray) -> list[int]:
    """Share `total` in proportion to the weights, by the largest remainders. Each share is at least 1."""
    quotas = total * weights / weights.sum()
    counts = np.maximum(quotas, 1).astype(np.int64)
    while counts.sum() < total:
        counts[np.argmax(quotas - counts)] += 1
    while counts.sum() > total:
        counts[np.argmin(np.where(counts > 1, quotas - counts, np.inf))] -= 1
    return counts.tolist()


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
    """Each class's rows, without rows of weight 0. Raises InputError if fewer than two classes are left.

    A class with only one row is left out with a warning, unless the config names it or can fill a cluster
    from it.
    """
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
    if left_out := [name for name in single if name not in named]:
        names = _some_of([repr(name) for name in left_out], 5)
        for name in left_out:
            del classes[name]
        if len(classes) < 2:
            raise _nothing_to_learn(config, f"only class {next(iter(classes))!r} has two rows; not {names}")
        subject = (
            f"class {names} has" if len(left_out) == 1 else f"{len(left_out):,} classes ({names}) each have"
        )
        log.warning("%s only one row, which is left out. If that is a slip, correct the label.", subject)
    return classes


def check_several_labels(config: Config, labels: Sequence[Sequence[str]]) -> None:
    """Refuse a split that has only one label, unless the config sets k. `labels` has each split's."""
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
