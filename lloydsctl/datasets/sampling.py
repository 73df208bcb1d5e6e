"""Instances drawn from classes: k labels, and the same number of points from each."""

import copy
import logging
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lloydsctl.config import Config, SampledConfig
from lloydsctl.datasets.base import (
    SPLITS,
    Dataset,
    Instance,
    Points,
    Shape,
    fingerprint_of,
    points_generator,
    rows_by_name,
    split_of,
)
from lloydsctl.datasets.rows import RowSampler

log = logging.getLogger(__name__)

_DEFAULT_K, _DEFAULT_POINTS_PER_CLUSTER = 5, 100
# Fewer points a cluster than this are more likely a stray label than a choice.
_FEW_POINTS = 5


class Plan:
    """The config's sampling keys, checked against the number of rows in each class."""

    def __init__(self, config: Config, class_sizes: Mapping[str, float]) -> None:
        options = config.dataset
        assert isinstance(options, SampledConfig)
        self.replace = options.replace
        self.labels = [self._labels_of(config, split, list(class_sizes)) for split in SPLITS]
        available = min(len(labels) for labels in self.labels)
        self.k = options.k or min(_DEFAULT_K, available)
        if self.k > available:
            raise config.error(
                "dataset.k",
                f"{self.k} clusters need as many labels, but the data has {available}. "
                f"Set k to {available} or less.",
            )
        smallest = min((name for labels in self.labels for name in labels), key=class_sizes.__getitem__)
        self.smallest_class = class_sizes[smallest]
        self.per_cluster = options.points_per_cluster or int(
            min(_DEFAULT_POINTS_PER_CLUSTER, self.smallest_class)
        )
        if self.per_cluster > self.smallest_class and not self.replace:
            raise config.error(
                "dataset.points_per_cluster",
                f"class {smallest!r} has only {self.smallest_class} rows, fewer than {self.per_cluster}. "
                f"Lower points_per_cluster, or set `replace: true` to sample with replacement.",
            )
        if options.k is None or options.points_per_cluster is None:
            log.info("Each instance has k = %d clusters of %d points", self.k, self.per_cluster)
        if options.points_per_cluster is None and self.per_cluster < _FEW_POINTS < max(class_sizes.values()):
            log.warning(
                "class %r is so small that points_per_cluster is only %d. Correct or remove its rows, "
                "or set points_per_cluster with `replace: true`.",
                smallest,
                self.per_cluster,
            )

    @staticmethod
    def _labels_of(config: Config, split: str, known: list[str]) -> Sequence[str]:
        chosen = getattr(config.dataset, f"{split}_labels")
        for name in chosen or ():
            if name not in known:
                examples = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
                raise config.error(
                    f"dataset.{split}_labels", f"the data has no label {name!r}. It has: {examples}."
                )
        return chosen or known


class Sampled(Dataset):
    labelled = True

    def __init__(self, plan: Plan, features: int, fingerprint: str) -> None:
        self.plan, self.fingerprint = plan, fingerprint
        self.largest = Shape(plan.k * plan.per_cluster, features, plan.k)

    @abstractmethod
    def _points(self, labels: Sequence[str], count: int, generator: np.random.Generator) -> Points:
        """`count` points of each label, one label after another."""

    def instance(self, seed: int, index: int) -> Instance:
        generator, k = points_generator(seed, index), self.plan.k
        available, count = self.plan.labels[split_of(index)], self.largest.n // k
        labels = [available[chosen] for chosen in generator.choice(len(available), k, replace=False)]
        target = np.repeat(np.arange(k), count) if self.labelled else None
        return Instance(self._points(labels, count, generator), k, target, labels)

    def resized(self, n: int) -> "Sampled":
        """The same, with n // k points a cluster. A class with too few is sampled with replacement."""
        other = copy.copy(self)
        other.largest = self.largest._replace(n=n - n % self.plan.k)
        return other

    @property
    def runs_short(self) -> bool:
        return self.largest.n // self.plan.k > self.plan.smallest_class


def _as_points(points: Points) -> Points:
    return sparse.csr_array(points) if sparse.issparse(points) else np.asarray(points)


def _take(points: Points, rows: np.ndarray) -> Points:
    return points.take(rows, axis=0) if isinstance(points, np.ndarray) else points[rows]


class LabelledRows(Sampled):
    def __init__(
        self,
        config: Config,
        points: Points,
        labels: np.ndarray,
        fingerprint: str,
        weights: np.ndarray | None = None,
    ) -> None:
        self.points, self.rows, self.weights = _as_points(points), rows_by_name(labels), weights
        if weights is not None:
            self.rows = {
                name: rows[kept] for name, rows in self.rows.items() if (kept := weights[rows] > 0).any()
            }
        self._samplers = {name: RowSampler(rows, weights) for name, rows in self.rows.items()}
        plan = Plan(config, {name: sampler.size for name, sampler in self._samplers.items()})
        super().__init__(plan, points.shape[1], fingerprint)

    def _points(self, labels: Sequence[str], count: int, generator: np.random.Generator) -> Points:
        rows = [self._samplers[label].draw(count, self.plan.replace, generator) for label in labels]
        return _take(self.points, np.concatenate(rows))


class UnlabelledRows(Sampled):
    """An instance is k * points_per_cluster rows, from anywhere in the data."""

    labelled = False

    def __init__(
        self, config: Config, points: Points, fingerprint: str, weights: np.ndarray | None = None
    ) -> None:
        self.points, self.weights = _as_points(points), weights
        rows = np.arange(points.shape[0]) if weights is None else np.flatnonzero(weights)
        self._sampler = RowSampler(rows, weights)
        size = self._sampler.size
        options = config.dataset
        assert isinstance(options, SampledConfig)
        if options.k is None:
            raise config.error("dataset.k", "data without labels needs the number of clusters. Set k.")
        if options.train_labels or options.test_labels:
            raise config.error("dataset", "the data has no labels. Remove train_labels and test_labels.")
        wanted = options.k * (options.points_per_cluster or 1)
        if options.k > size:
            raise config.error("dataset.k", f"the data has only {size} rows. Lower k.")
        if wanted > size and not options.replace:
            raise config.error(
                "dataset.points_per_cluster",
                f"an instance needs {wanted} rows, but the data has {size}. "
                "Lower k or points_per_cluster, or set `replace: true` to sample with replacement.",
            )
        shares = dict.fromkeys(map(str, range(options.k)), size // options.k)
        super().__init__(Plan(config, shares), points.shape[1], fingerprint)

    def _points(self, labels: Sequence[str], count: int, generator: np.random.Generator) -> Points:
        rows = self._sampler.draw(count * len(labels), self.plan.replace, generator)
        return _take(self.points, rows)


def plan_for(config: Config, rows: Mapping[str, np.ndarray]) -> Plan:
    return Plan(config, {name: len(members) for name, members in rows.items()})


def sample_from(
    config: Config,
    points: Points,
    labels: np.ndarray | None,
    fingerprint: str = "",
    *,
    weights: np.ndarray | None = None,
    kinds: Any = None,
    encoder: Any = None,
) -> Sampled:
    points = _as_points(points)
    fingerprint = fingerprint or fingerprint_of(points, labels, *([] if weights is None else [weights]))
    dataset: Sampled
    if labels is None:
        dataset = UnlabelledRows(config, points, fingerprint, weights)
    else:
        dataset = LabelledRows(config, points, labels, fingerprint, weights)
    dataset.kinds, dataset.encoder = kinds, encoder
    return dataset
