"""Instances drawn from classes: k labels, and the same number of points from each."""

import copy
import logging
from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from lloydsctl.config import Config, SampledConfig
from lloydsctl.datasets.base import (
    SPLITS,
    Dataset,
    Instance,
    Shape,
    fingerprint_of,
    points_generator,
    rows_by_name,
)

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
    def _points(self, labels: Sequence[str], count: int, generator: np.random.Generator) -> np.ndarray:
        """`count` points of each label, one label after another."""

    def instance(self, seed: int, index: int) -> Instance:
        generator, k = points_generator(seed, index), self.plan.k
        available, count = self.plan.labels[index % 2], self.largest.n // k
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


class LabelledRows(Sampled):
    def __init__(self, config: Config, points: np.ndarray, labels: np.ndarray, fingerprint: str) -> None:
        self.points, self.rows = np.asarray(points), rows_by_name(labels)
        super().__init__(plan_for(config, self.rows), points.shape[1], fingerprint)

    def _points(self, labels: Sequence[str], count: int, generator: np.random.Generator) -> np.ndarray:
        classes = [self.rows[label] for label in labels]
        rows = [generator.choice(rows, count, self.plan.replace or count > len(rows)) for rows in classes]
        return self.points.take(np.concatenate(rows), axis=0)


class UnlabelledRows(Sampled):
    """An instance is k * points_per_cluster rows, from anywhere in the data."""

    labelled = False

    def __init__(self, config: Config, points: np.ndarray, fingerprint: str) -> None:
        options = config.dataset
        assert isinstance(options, SampledConfig)
        if options.k is None:
            raise config.error("dataset.k", "data without labels needs the number of clusters. Set k.")
        if options.train_labels or options.test_labels:
            raise config.error("dataset", "the data has no labels. Remove train_labels and test_labels.")
        wanted = options.k * (options.points_per_cluster or 1)
        if options.k > len(points):
            raise config.error("dataset.k", f"the data has only {len(points)} rows. Lower k.")
        if wanted > len(points) and not options.replace:
            raise config.error(
                "dataset.points_per_cluster",
                f"an instance needs {wanted} rows, but the data has {len(points)}. "
                "Lower k or points_per_cluster, or set `replace: true` to sample with replacement.",
            )
        self.points = points
        shares = dict.fromkeys(map(str, range(options.k)), len(points) // options.k)
        super().__init__(Plan(config, shares), points.shape[1], fingerprint)

    def _points(self, labels: Sequence[str], count: int, generator: np.random.Generator) -> np.ndarray:
        rows = generator.choice(len(self.points), count * len(labels), self.plan.replace or self.runs_short)
        return self.points.take(rows, axis=0)


def plan_for(config: Config, rows: Mapping[str, np.ndarray]) -> Plan:
    return Plan(config, {name: len(members) for name, members in rows.items()})


def sample_from(
    config: Config, points: np.ndarray, labels: np.ndarray | None, fingerprint: str = ""
) -> Sampled:
    fingerprint = fingerprint or fingerprint_of(points, labels)
    if labels is None:
        return UnlabelledRows(config, points, fingerprint)
    return LabelledRows(config, points, labels, fingerprint)
