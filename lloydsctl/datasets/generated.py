"""Generated data sets: the Gaussian grid, the mixture, rings and disks, and those that users register."""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from lloydsctl.config.datasets import USERS_DATASETS, GaussianGridConfig, MixtureConfig, UsersDatasetConfig
from lloydsctl.config.schema import Config
from lloydsctl.config.values import option_fault
from lloydsctl.datasets.base import Dataset, Instance, Shape, at_instance, fingerprint_of, points_generator
from lloydsctl.datasets.class_draws import Sampled
from lloydsctl.datasets.classes import ENDLESS, Plan, apportion, labels_of
from lloydsctl.system.user_code import UserFunction


class GaussianGrid(Sampled):
    """The paper's unit Gaussians on a square grid. Label i is at row i // side and column i % side."""

    def __init__(self, config: Config) -> None:
        assert isinstance(config.dataset, GaussianGridConfig)
        self.side, self.stride = config.dataset.side, config.dataset.stride
        if not math.isfinite(2 * self.stride * self.side):
            raise config.error("dataset.stride", "the grid is too wide for a 64-bit float. Lower stride.")
        labels = labels_of(config, list(map(str, range(self.side**2))))
        plan = Plan(config, [dict.fromkeys(names, ENDLESS) for names in labels])
        super().__init__(plan, 2, fingerprint_of(f"gaussian_grid {self.side} {self.stride}"))

    def _points(self, split: int, counts: Mapping[str, int], generator: np.random.Generator) -> np.ndarray:
        centers = self.stride * np.array([divmod(int(label), self.side) for label in counts], np.float64)
        means = np.repeat(centers, list(counts.values()), axis=0)
        return means + generator.standard_normal(means.shape)


# How far an outlier is moved, in multiples of the reach of the other rows.
_OUTLIER_DISTANCES = (5.0, 10.0)


class Generated(Dataset):
    """Each instance is made afresh from its own random generator."""

    def __init__(self, k: int, per_cluster: int, features: int, fingerprint: str) -> None:
        self.k, self.per_cluster, self.fingerprint = k, per_cluster, fingerprint
        self.largest = Shape(k * per_cluster, features, k)

    @abstractmethod
    def _make(self, generator: np.random.Generator) -> Instance: ...

    def instance(self, seed: int, index: int) -> Instance:
        return self._make(points_generator(seed, index))

    def resized(self, n: int) -> "Generated":
        other = copy.copy(self)
        other.per_cluster = n // self.k
        other.largest = self.largest._replace(n=self.k * other.per_cluster)
        return other


class MixtureDataset(Generated):
    """Round groups with Student's tails, of unequal spread and size, and with outliers."""

    labelled = True

    def __init__(self, config: Config) -> None:
        assert isinstance(config.dataset, MixtureConfig)
        self._keys = keys = config.dataset
        described = f"mixture {sorted(keys.model_dump(exclude={'metric'}).items())}"
        super().__init__(keys.k, keys.points_per_cluster, keys.features, fingerprint_of(described))

    def _make(self, generator: np.random.Generator) -> Instance:
        keys, (n, features, k) = self._keys, self.largest
        # With a stream each, the points of a sweep over one key share all that the key does not change.
        for_centers, for_noise, for_tails, for_outliers = generator.spawn(4)
        centers = keys.separation * _centers_one_apart(for_centers, k, features)
        spreads = for_centers.permutation(_ladder(keys.spread_ratio, k))
        target = np.repeat(np.arange(k), apportion(n, _ladder(keys.size_ratio, k)))
        scales = spreads[target]
        if keys.tails < math.inf:
            # The floor keeps the longest tails within the range of a float.
            scales = scales / np.sqrt(np.maximum(for_tails.chisquare(keys.tails, n) / keys.tails, 1e-100))
        points = centers[target] + scales[:, None] * for_noise.standard_normal((n, features))
        if count := round(keys.outliers * n):
            rows, distances = for_outliers.permutation(n), for_outliers.uniform(*_OUTLIER_DISTANCES, n)
            directions = for_outliers.standard_normal((count, features))
            reach = keys.separation + spreads.max() * math.sqrt(features)
            lengths = reach * distances[:count] / np.linalg.norm(directions, axis=1)
            points[rows[:count]] += lengths[:, None] * directions
        return Instance(points, k, target, list(map(str, range(k))))


def _ladder(ratio: float, k: int) -> np.ndarray:
    """k values in equal ratios, with a geometric mean of 1. The last is `ratio` times the first."""
    return np.asarray(ratio ** (np.linspace(-0.5, 0.5, k) if k > 1 else np.zeros(1)))


def _centers_one_apart(generator: np.random.Generator, k: int, features: int) -> np.ndarray:
    """Random centers whose squared distances from each other are 1 on average."""
    centers = generator.standard_normal((k, features))
    centers -= centers.mean(axis=0)
    return centers * math.sqrt((k - 1) / (2 * (centers**2).sum() or 1))


class RingsAndDisks(Generated):
    """The plane of "Learning to Link": two circles about the origin, and two disks that touch."""

    labelled = True
    _CENTERS, _RADII = np.array([[0, 0], [0, 0], [1.5, 0.4], [1.5, -0.4]]), np.array([0.4, 0.8, 0.4, 0.4])

    def __init__(self, config: Config) -> None:
        size = dict(config.dataset)["points_per_cluster"]
        super().__init__(len(self._RADII), size, 2, fingerprint_of(f"rings_and_disks {size}"))

    def _make(self, generator: np.random.Generator) -> Instance:
        target = np.repeat(np.arange(self.k), self.per_cluster)
        turns, areas = generator.random((2, len(target)))
        radii = self._RADII[target] * np.where(target < 2, 1, np.sqrt(areas))
        directions = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
        names = ["inner ring", "outer ring", "upper disk", "lower disk"]
        return Instance(self._CENTERS[target] + radii[:, None] * directions, self.k, target, names)


class UsersDataset(Generated):
    """The first instance shows how many features there are, and whether there are labels."""

    function: UserFunction

    def __init__(self, config: Config) -> None:
        assert isinstance(config.dataset, UsersDatasetConfig)
        keys = config.dataset
        self.function, self._options = USERS_DATASETS[keys.kind], keys.options
        if fault := option_fault(self.function, 3, keys.options):
            raise config.error(f"dataset.options.{fault[0]}".rstrip("."), fault[1])
        described = repr([keys.k, keys.points_per_cluster, sorted(keys.options.items())])
        super().__init__(
            keys.k, keys.points_per_cluster, 0, fingerprint_of(described, self.function.digest())
        )
        with at_instance(0):
            first, again = (self._unchecked(points_generator(config.seed, 0)) for _ in range(2))
        if fingerprint_of(first.points, first.target) != fingerprint_of(again.points, again.target):
            raise self.function.refusal(
                "gave two different instances from the same generator. Take all randomness from `rng`."
            )
        self.largest = Shape(len(first.points), first.points.shape[1], first.k)
        self.labelled = first.target is not None

    def _make(self, generator: np.random.Generator) -> Instance:
        instance = self._unchecked(generator)
        if (features := instance.points.shape[1]) != self.largest.features:
            raise self.function.refusal(
                f"gave {features} features, and {self.largest.features} before. Keep their number the same."
            )
        if (instance.target is not None) != self.labelled:
            raise self.function.refusal("gave labels for only some instances. Give them for all or none.")
        return instance

    def _unchecked(self, generator: np.random.Generator) -> Instance:
        """An instance that is sound in itself, but has not been compared with the first."""
        made = self.function(generator, self.k, self.per_cluster, **copy.deepcopy(self._options))
        if not isinstance(made, tuple | list) or len(made) not in (2, 3):
            cure = "Return `points, labels`, or `points, labels, k`."
            raise self.function.refusal(f"returned a {type(made).__name__}. {cure}")
        k = made[2] if len(made) == 3 else self.k
        if isinstance(k, bool) or not isinstance(k, Integral) or k < 1:
            raise self.function.refusal(f"returned {k!r:.40} as k. Return a whole number, 1 or more.")
        points = self._checked_points(made[0], k := int(k))
        if made[1] is None:
            return Instance(points, k, None, [])
        names, target = self.function.numbered(made[1], len(points))
        return Instance(points, k, target, list(map(str, names)))

    def _checked_points(self, given: Any, k: int) -> np.ndarray:
        try:
            if np.iscomplexobj(given):
                raise TypeError("they are complex")
            points = np.array(given.toarray() if sparse.issparse(given) else given, np.float64, order="C")
        except (TypeError, ValueError) as error:
            raise self.function.refusal(f"returned points that are not real numbers: {error}") from error
        if points.ndim != 2 or not points.size or len(points) < k:
            raise self.function.refusal(
                f"returned points of shape {points.shape}. Return (rows, features), with k rows or more."
            )
        if not np.isfinite(points).all():
            raise self.function.refusal("returned points that hold NaN or infinity.")
        return points
