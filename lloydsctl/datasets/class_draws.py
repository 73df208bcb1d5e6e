"""Instances drawn from classes: k labels, and some points of each."""

import bisect
import copy
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import (
    SPLITS,
    Dataset,
    Instance,
    LazyRows,
    Points,
    Shape,
    fingerprint_of,
    points_generator,
    split_of,
)
from lloydsctl.datasets.classes import (
    Plan,
    RowSampler,
    Supply,
    check_several_labels,
    halves,
    labels_of,
    sampling_keys,
    usable_classes,
    warn_if_unequal,
)
from lloydsctl.errors import InputError
from lloydsctl.families.draws import generator as seeded

# For each split, the rows of each class.
_Samplers = Sequence[Mapping[str, RowSampler]]


class Sampled(Dataset):
    """A data set whose instances each take k random labels, and as many points of each as `plan` says."""

    labelled = True

    def __init__(self, plan: Plan, features: int, fingerprint: str) -> None:
        self.plan, self.fingerprint = plan, fingerprint
        self.largest = Shape(plan.k * plan.per_cluster, features, plan.k)
        self._may_shrink = True

    @abstractmethod
    def _points(self, split: int, counts: Mapping[str, int], generator: np.random.Generator) -> Points:
        """As many points of each label as `counts` says, one label after another."""

    def _classes(self, seed: int, index: int) -> tuple[int, dict[str, int], np.random.Generator]:
        """An instance's split, the number of points of each of its labels, and the generator to draw them."""
        generator, split = points_generator(seed, index), split_of(index)
        available = self.plan.labels[split]
        labels = [available[each] for each in generator.choice(len(available), self.plan.k, replace=False)]
        counts = self.plan.counts(split, labels, self.largest.n, self._may_shrink)
        return split, dict(zip(labels, counts, strict=True)), generator

    def instance(self, seed: int, index: int) -> Instance:
        split, counts, generator = self._classes(seed, index)
        target = np.repeat(np.arange(self.plan.k), list(counts.values())) if self.labelled else None
        return Instance(self._points(split, counts, generator), self.plan.k, target, list(counts))

    def size_with_rows_apart(self, config: Config) -> int | None:
        """The most points a cluster, up to the present number, that `split: rows` would allow, if any."""
        return None

    def resized(self, n: int) -> "Sampled":
        """A class with too few rows for the new size is sampled with replacement."""
        other = copy.copy(self)
        other.largest, other._may_shrink = self.largest._replace(n=n - n % self.plan.k), False
        return other

    @property
    def with_replacement(self) -> bool:
        return self.plan.replace or self.plan.runs_short(self.largest.n)


def _as_points(points: Points | LazyRows) -> Any:
    """The points as an array, a CSR array or lazy rows. They are not copied if they are one already."""
    if isinstance(points, LazyRows):
        return points
    if sparse.issparse(points):
        return points if isinstance(points, sparse.csr_array) else sparse.csr_array(points)
    return np.asarray(points)


def _take(points: Points | LazyRows, rows: np.ndarray) -> Points:
    if isinstance(points, LazyRows):
        return points.take(rows)
    return points.take(rows, axis=0) if isinstance(points, np.ndarray) else points[rows]


def _samplers(config: Config, classes: Mapping[str, np.ndarray], weights: np.ndarray | None) -> _Samplers:
    """With `split: rows`, a class that both splits use gives half of its rows to each."""
    labels = labels_of(config, list(classes))
    check_several_labels(config, labels)
    shared = set(labels[0]) & set(labels[1]) if sampling_keys(config).split == "rows" else set()
    # An image's copies follow one another, and must stay on one side.
    copies, generator, parts = getattr(config.dataset, "copies", 1), seeded(config.seed), {}
    for name, rows in classes.items():
        if name not in shared:
            parts[name] = [RowSampler(rows, weights)] * len(SPLITS)
        elif len(rows) < 2 * copies:
            raise config.error("dataset.split", f"class {name!r} has too few rows to split. Leave it out.")
        else:
            parts[name] = [RowSampler(half, weights) for half in halves(rows, generator, copies)]
    return [{name: parts[name][split] for name in names} for split, names in enumerate(labels)]


def _plan(config: Config, samplers: _Samplers) -> Plan:
    supplies = [{name: Supply(rows.size, rows.weight) for name, rows in each.items()} for each in samplers]
    return Plan(config, supplies)


def check_sampling(config: Config, labels: np.ndarray) -> None:
    """Raise InputError if the config's instances cannot be drawn from these labels. It needs no points."""
    _plan(config, _samplers(config, usable_classes(config, labels, None), None))


class LabelledRows(Sampled):
    """Instances drawn from the classes of a table. `rows` holds each class's rows, of both splits."""

    def __init__(self, config: Config, data: "LoadedRows", labels: np.ndarray) -> None:
        self.points, self.weights = data.points, data.weights
        self.rows = usable_classes(config, labels, self.weights)
        self._samplers = train, test = _samplers(config, self.rows, self.weights)
        self.shares_rows = any(test.get(name) is sampler for name, sampler in train.items())
        super().__init__(_plan(config, self._samplers), self.points.shape[1], data.fingerprint)
        warn_if_unequal(config, self.plan, self.rows, self.weights)

    def size_with_rows_apart(self, config: Config) -> int | None:
        def is_too_many(size: int) -> bool:
            keys = {"split": "rows", "k": self.plan.k, "points_per_cluster": size}
            apart = config.model_copy(update={"dataset": config.dataset.model_copy(update=keys)})
            try:
                _plan(apart, _samplers(apart, self.rows, self.weights))
            except InputError:
                return True
            return False

        return bisect.bisect_left(range(1, self.plan.per_cluster + 1), True, key=is_too_many) or None

    def all_points(self) -> Points:
        """Every row of the data, computed now if need be."""
        if isinstance(self.points, LazyRows):
            return self.points.take(np.arange(self.points.shape[0]))
        return self.points

    def prepare(self, seed: int, indices: Iterable[int]) -> None:
        if isinstance(self.points, LazyRows) and not self.points.is_complete:
            is_drawn = np.zeros(self.points.shape[0], bool)
            for index in indices:
                is_drawn[self._rows(*self._classes(seed, index))] = True
            self.points.compute(np.flatnonzero(is_drawn))

    def _rows(self, split: int, counts: Mapping[str, int], generator: np.random.Generator) -> np.ndarray:
        classes, replace = self._samplers[split], self.plan.replace
        return np.concatenate(
            [classes[name].draw(count, replace, generator) for name, count in counts.items()]
        )

    def _points(self, split: int, counts: Mapping[str, int], generator: np.random.Generator) -> Points:
        return _take(self.points, self._rows(split, counts, generator))


class UnlabelledRows(Sampled):
    """An instance is k * points_per_cluster rows, from anywhere in the data."""

    labelled = False

    def __init__(self, config: Config, data: "LoadedRows") -> None:
        keys, points, weights = sampling_keys(config), data.points, data.weights
        if keys.k is None:
            raise config.error("dataset.k", "data without labels needs the number of clusters. Set k.")
        if keys.train_labels or keys.test_labels:
            raise config.error("dataset", "the data has no labels. Remove train_labels and test_labels.")
        self.points, self.weights, self.shares_rows = points, weights, keys.split != "rows"
        rows = np.arange(points.shape[0]) if weights is None else np.flatnonzero(weights)
        parts = [rows] * len(SPLITS) if self.shares_rows else halves(rows, seeded(config.seed))
        self._samplers = [RowSampler(part, weights) for part in parts]
        size, wanted = min(each.size for each in self._samplers), keys.k * (keys.points_per_cluster or 1)
        holder = "the data" if self.shares_rows else "a split"
        if keys.k > size:
            raise config.error("dataset.k", f"{holder} has only {size} rows. Lower k.")
        if wanted > size and not keys.replace:
            raise config.error(
                "dataset.points_per_cluster",
                f"an instance needs {wanted} rows, but {holder} has {size}. "
                "Lower k or points_per_cluster, or set `replace: true` to sample with replacement.",
            )
        shares = dict.fromkeys(map(str, range(keys.k)), Supply(size // keys.k, 1.0))
        super().__init__(Plan(config, [shares] * len(SPLITS)), points.shape[1], data.fingerprint)

    def size_with_rows_apart(self, config: Config) -> int | None:
        most = len(self._samplers[0].rows) // 2 // self.plan.k
        return (
            self.plan.per_cluster if most and self.plan.replace else min(self.plan.per_cluster, most)
        ) or None

    def _points(self, split: int, counts: Mapping[str, int], generator: np.random.Generator) -> Points:
        rows = self._samplers[split].draw(sum(counts.values()), self.plan.replace, generator)
        return _take(self.points, rows)


class LoadedRows(NamedTuple):
    """Loaded data, before a config says how instances are drawn from it."""

    points: Points
    labels: np.ndarray | None
    fingerprint: str
    weights: np.ndarray | None = None
    kinds: Any = None
    origins: Any = None
    encoder: Any = None

    @classmethod
    def of(
        cls,
        points: Any,
        labels: np.ndarray | None,
        fingerprint: str = "",
        *,
        weights: np.ndarray | None = None,
        **of_a_table: Any,
    ) -> "LoadedRows":
        """Wrap points and labels, computing a fingerprint if none is given.

        `of_a_table` may give `kinds`, `origins` and `encoder`.
        """
        points = _as_points(points)
        fingerprint = fingerprint or fingerprint_of(points, labels, *([] if weights is None else [weights]))
        return cls(points, labels, fingerprint, weights, **of_a_table)

    def sampled(self, config: Config) -> Sampled:
        """The data set that draws instances from these rows as the config says."""
        labels = self.labels
        dataset = UnlabelledRows(config, self) if labels is None else LabelledRows(config, self, labels)
        dataset.kinds, dataset.origins, dataset.encoder = self.kinds, self.origins, self.encoder
        return dataset
