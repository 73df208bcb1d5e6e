"""Judging clusterings with no labels: how far they agree, and their silhouettes.

The silhouette comes in three forms. `mean_silhouette` is exact. `Partitions.silhouettes` is exact for some
of the rows, in single precision and for many clusterings at once. `center_silhouette` uses the centers alone.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from lloydsctl.features import Matrix, is_sparse
from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.runtime.threads import row_blocks

_SILHOUETTE_ROWS = 400
# Hennig's limits for a cluster's overlap with a refit: stable from the first, and gone below the second.
STABLE, FAIR = 0.75, 0.5


def _widths(summed: np.ndarray, outside: np.ndarray, sizes: np.ndarray, floor: float = 1e-300) -> np.ndarray:
    """Each row's silhouette. A row that is alone in its cluster has 0.

    `summed` is its total distance to its own cluster, `sizes` is that cluster's size, and `outside` is its
    mean distance to the nearest other cluster.
    """
    inside = summed / np.maximum(sizes - 1, 1)
    return np.asarray((sizes > 1) * (outside - inside) / np.maximum(np.maximum(inside, outside), floor))


def distance_matrix(points: Matrix) -> np.ndarray:
    """The Euclidean distances between all rows, times a factor that keeps them finite."""
    points = points if is_sparse(points) else points - points[0].astype(np.float64)
    points = points * unit_factor(points)
    distances = np.empty((points.shape[0], points.shape[0]))
    for block in row_blocks(*distances.shape):
        np.sqrt(squares_by_products(points[block], points), out=distances[block])
    return distances


def mean_silhouette(distances: np.ndarray, labels: np.ndarray) -> float:
    """The mean silhouette from all distances, as scikit-learn's, whose checks would take most of the time."""
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        return 0.0
    own = np.arange(len(labels)), labels
    sums = (sparse.csr_array((np.ones(len(labels)), own[::-1])) @ distances).T
    summed, sums[own] = sums[own], np.inf
    return float(_widths(summed, (sums / sizes).min(axis=1), sizes[labels]).mean())


def center_silhouette(points: np.ndarray, labels: np.ndarray) -> float:
    """The mean silhouette by distances to centers. A row's own center is taken without the row."""
    squares = squares_by_products(points, group_means(points, labels, np.ones(len(points))))
    own, sizes = (np.arange(len(points)), labels), np.bincount(labels)[labels]
    summed, squares[own] = np.sqrt(squares[own]) * sizes, np.inf
    return float(_widths(summed, np.sqrt(squares.min(axis=1)), sizes).mean())


def best_overlaps(labels: np.ndarray, others: np.ndarray, weights: np.ndarray, k: int) -> np.ndarray:
    """Each cluster's Jaccard index with its best match among the others, or NaN if it has no rows."""
    width = int(others.max()) + 1
    pairs, places = np.unique(labels.astype(np.int64) * width + others, return_inverse=True)
    shared, (ours, theirs) = np.bincount(places, weights), np.divmod(pairs, width)
    either = np.bincount(ours, shared)[ours] + np.bincount(theirs, shared)[theirs] - shared
    best = np.full(k, np.nan)
    np.fmax.at(best, ours, shared / either)
    return best


class Partitions:
    """Several clusterings of the same rows. Their clusters are numbered in one run, first to last."""

    def __init__(self, labels: np.ndarray) -> None:
        """`labels` is (clusterings, rows), and leaves no number out."""
        self.labels, self.ks, self.n = labels, labels.max(axis=1).astype(int) + 1, labels.shape[1]
        self.starts = np.cumsum(self.ks) - self.ks
        self.clusters = labels + self.starts[:, None]
        self.owners = np.repeat(np.arange(len(labels)), self.ks)
        self.sizes = np.bincount(self.clusters.ravel()).astype(np.float64)
        self.members = np.zeros((len(self.sizes), self.n), np.float32)
        self.members[self.clusters, np.arange(self.n)] = 1

    def each(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """One value for each clustering, from the values of its clusters."""
        return np.asarray(combine.reduceat(values, self.starts, axis=0))

    def means(self, values: np.ndarray) -> np.ndarray:
        """The mean of the (rows, columns) `values` in each cluster, as (clusters, columns)."""
        return np.asarray(self.members @ values.astype(np.float32) / self.sizes[:, None])

    @cached_property
    def entropies(self) -> np.ndarray:
        """The entropy of each clustering's sizes."""
        return self.each(self.sizes / self.n * np.log(self.n / self.sizes))

    @cached_property
    def overlaps(self) -> np.ndarray:
        """The number of rows that each pair of clusters has in common."""
        return np.asarray(self.members @ self.members.T)

    @cached_property
    def agreements(self) -> np.ndarray:
        """The adjusted Rand index of each pair of clusterings."""
        squares = np.add.reduceat(np.square(self.overlaps), self.starts, axis=1).astype(np.float64)
        pairs = self.each(squares) - self.n
        own = pairs.diagonal()
        chance = np.outer(own, own) / max(1, self.n * (self.n - 1))
        room = (own[:, None] + own) / 2 - chance
        return np.asarray(np.divide(pairs - chance, room, out=np.ones_like(room), where=room > 0))

    def silhouettes(self, points: np.ndarray) -> np.ndarray:
        """The silhouettes of evenly spaced rows, as (clusterings, rows). The points have a spread of 1."""
        rows = np.arange(min(self.n, _SILHOUETTE_ROWS))
        rows = rows * self.n // len(rows)
        distances = np.sqrt(squares_by_products(points, points[rows]), dtype=np.float32)
        means = self.members @ distances / self.sizes[:, None].astype(np.float32)
        own = self.clusters[:, rows], np.arange(len(rows))
        sizes = self.sizes[own[0]]
        summed, means[own] = means[own] * sizes, 1e9
        return _widths(summed, self.each(means, np.minimum), sizes, 1e-12)
