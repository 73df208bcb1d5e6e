"""EM steps: fitting a Gaussian mixture from a first clustering, for clusters that are not round."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lloydsctl.features import Matrix, dense, evenly_spaced
from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.pipeline.stages.maps import projected

COVARIANCES = ROUND, SHARED, OWN = "none", "shared", "own"
FREE = -1  # a row that is held to no cluster

# These constants were chosen on the corpus of `auto`, with k given.
_MOST_AXES = 16
_MOST_STEPS = 20
# The steps end when the mean log-likelihood of a row gains less than this.
_LEAST_GAIN = 5e-3
# A cluster's own covariance is mixed with the shared one, which counts as this many rows for each axis.
_SHARED_ROWS = 2.0
# No cluster is narrower along a feature than this share of the feature's variance. A feature with few
# values gets more, since a cluster that held just one of them would be infinitely dense.
_FLOOR, _FLOOR_OF_FEW_VALUES, _FEW_VALUES = 0.005, 1.0, 4
_ROWS_FOR_FLOOR, _FEATURES_FOR_FLOOR = 2000, 500


class Shapes(NamedTuple):
    """The clusters' covariances, in the form that measures a row's Mahalanobis distance to each."""

    directions: np.ndarray  # (features, axes)
    whiteners: np.ndarray  # (clusters, axes, axes)
    offsets: np.ndarray  # added to the squares; larger for a wide or small cluster

    def distances(self, values: Matrix, centers: np.ndarray) -> np.ndarray:
        """The distance from each row to each cluster. A row's likeliest cluster is the nearest."""
        origin = centers.mean(axis=0)
        squares = np.empty((len(centers), values.shape[0]))
        with np.errstate(over="ignore", invalid="ignore"):
            points, means = (projected(each, origin, self.directions) for each in (values, centers))
            for cluster, (mean, whitener) in enumerate(zip(means, self.whiteners, strict=True)):
                white = (points - mean) @ whitener.T
                squares[cluster] = np.einsum("ij,ij->i", white, white) + self.offsets[cluster]
        return np.sqrt(np.nan_to_num(squares.T, nan=np.finfo(float).max))


class Mixture(NamedTuple):
    """The clusters at the end of the EM steps."""

    memberships: np.ndarray  # (clusters, rows): the shares from which the centers and shapes were found
    shapes: Shapes
    labels: np.ndarray
    likelihood: float  # the mean of a row's logarithm, but for a constant

    @property
    def is_whole(self) -> bool:
        """Whether every cluster has a row. One that lies inside another may lose them all at once."""
        return bool(np.bincount(self.labels, minlength=len(self.memberships)).all())


class EMSteps:
    """Some rows on their leading principal axes. All starts and covariances share the work on them."""

    def __init__(self, values: Matrix, weights: np.ndarray | None = None) -> None:
        self._values = values
        self._weights = np.ones(values.shape[0]) if weights is None else weights
        means, directions, _ = principal_axes(values, _MOST_AXES, self._weights)
        directions = directions if directions.size else np.zeros((values.shape[1], 1))
        points = projected(values, means[0], directions)
        unit = np.abs(points).max() or 1.0
        self._directions, self._points = directions / unit, points / unit

    @cached_property
    def _floor(self) -> np.ndarray:
        """The covariance that is added to every cluster's."""
        used = np.flatnonzero(self._directions.any(axis=1))
        if not 0 < len(used) <= _FEATURES_FOR_FLOOR:
            return np.diag(_FLOOR * self._points.var(axis=0) + 1e-12)
        rows = self._values[evenly_spaced(self._weights, _ROWS_FOR_FLOOR)]
        cells = np.sort(dense(rows[:, used]), axis=0)
        levels = 1 + np.count_nonzero(np.diff(cells, axis=0), axis=0)
        unit = np.abs(self._directions).max()
        shares = np.where(levels <= _FEW_VALUES, _FLOOR_OF_FEW_VALUES, _FLOOR)
        spread = self._directions[used] / unit * (np.sqrt(shares) * (cells * unit).std(axis=0))[:, None]
        return np.asarray(spread.T @ spread + 1e-12 * np.eye(spread.shape[1]))

    @cached_property
    def _terms(self) -> np.ndarray:
        """A column for each row: 1, its coordinates and their products. A step is two products with it."""
        columns = self._points.T
        first, second = np.triu_indices(len(columns))
        return np.vstack([np.ones(columns.shape[1]), columns, columns[first] * columns[second]])

    def run(self, start: np.ndarray, covariance: str, held: np.ndarray | None = None) -> Mixture:
        """Take steps from the clusters `start`, numbered from 0. `held` is each row's fixed one, or FREE.

        The steps end before one that would leave a cluster with no row.
        """
        held_rows = np.empty(0, int) if held is None else np.flatnonzero(held != FREE)
        if held is not None:
            start = np.where(held == FREE, start, held)
        k, total = start.max() + 1, self._weights.sum()
        memberships, found = 1.0 * (start == np.arange(k)[:, None]), None
        for _ in range(_MOST_STEPS):
            shapes, logs = self._step(memberships * self._weights, covariance == OWN)
            if held is not None:
                logs[:, held_rows] = np.where(
                    held[held_rows] == np.arange(k)[:, None], logs[:, held_rows], -np.inf
                )
            labels = logs.argmax(axis=0)
            if found and not np.bincount(labels, minlength=k).all():
                break
            highest = logs.max(axis=0)
            logs -= highest
            # Far smaller shares would be subnormal numbers, which are slow.
            shares = np.exp(np.maximum(logs, -100, out=logs), out=logs)
            sums = shares.sum(axis=0)
            likelihood = float(self._weights @ (highest + np.log(sums)) / total)
            before, found = found, Mixture(memberships, shapes, labels, likelihood)
            if not found.is_whole or (before and likelihood - before.likelihood < _LEAST_GAIN):
                break
            memberships = shares / sums
        assert found is not None
        return found

    def centers(self, found: Mixture) -> np.ndarray:
        """The clusters' means, in all features."""
        masses = found.memberships * self._weights
        return np.asarray((masses / masses.sum(axis=1, keepdims=True)) @ self._values)

    def _step(self, masses: np.ndarray, has_own: bool) -> tuple[Shapes, np.ndarray]:
        """The shapes for these (clusters, rows) masses, and each row's log-density in each cluster."""
        from lloydsctl.kernels.lloyd.shapes import densities

        axes = self._points.shape[1]
        terms = self._terms if has_own else self._terms[: 1 + axes]
        whiteners, offsets, factors = densities(
            masses @ terms.T, self._scatter, self._floor, _SHARED_ROWS * axes
        )
        logs = factors @ terms
        if not has_own:
            white = self._points @ whiteners[0].T
            logs -= np.einsum("ij,ij->i", white, white) / 2
        return Shapes(self._directions, whiteners, offsets - offsets.min()), logs

    @cached_property
    def _scatter(self) -> np.ndarray:
        return np.asarray((self._points.T * self._weights) @ self._points)
