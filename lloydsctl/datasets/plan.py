"""Which classes an instance may hold, and how many points of each."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lloydsctl.config.datasets import SampledConfig
from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import SPLITS

log = logging.getLogger(__name__)

_DEFAULT_K, _DEFAULT_POINTS_PER_CLUSTER = 5, 100
# Fewer points a cluster than this are more likely a slip in the labels than a choice.
_FEW_POINTS = 5


class Supply(NamedTuple):
    """What one class offers one split."""

    size: float  # points that can be drawn without replacement
    weight: float  # to which its share of the data is proportional


ENDLESS = Supply(math.inf, 1.0)


def sampling_keys(config: Config) -> SampledConfig:
    assert isinstance(config.dataset, SampledConfig)
    return config.dataset


def some_of(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def labels_of(config: Config, known: Sequence[str]) -> list[Sequence[str]]:
    """The labels that each split draws from."""
    chosen = {split: getattr(config.dataset, f"{split}_labels") for split in SPLITS}
    for split, names in chosen.items():
        for name in names or ():
            if name not in known:
                raise config.error(
                    f"dataset.{split}_labels", f"the data has no label {name!r}. It has: {some_of(known)}."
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
    """Whole shares by the largest remainders, and at least one each."""
    quotas = total * weights / weights.sum()
    counts = np.maximum(quotas, 1).astype(np.int64)
    while counts.sum() < total:
        counts[np.argmax(quotas - counts)] += 1
    while counts.sum() > total:
        counts[np.argmin(np.where(counts > 1, quotas - counts, np.inf))] -= 1
    return counts.tolist()
