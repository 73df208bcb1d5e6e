"""Telling which rows are far from every cluster.

Stages can hide a far row: they clip, project, scale rows to length 1, or place a row among its neighbours.
So this measures in the table's own features, with each number in standard deviations.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Arrays, Features, Kind, Matrix, dense, is_sparse, under_prefix, with_prefix
from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.geometry.scaling import ColumnScaling
from lloydsctl.pipeline.model import Model

# These were chosen on the tables of `make bench-labels`, to flag under 1% of ordinary later rows.
_RADIUS_SHARE, _TAIL_SHARE, _BEYOND_TAIL, _LEAST_LIMIT = 0.75, 0.98, 1.5, 2.0
# A fitted row more than this many radii out is an outlier itself, and does not widen the limit.
_SURELY_FAR = 6.0
# A cluster of so few rows, with so little of the weight, is made of outliers, and so is any row near it.
_TINY_ROWS, _TINY_SHARE = 5, 0.02
# Larger values are cut to this, so that their squares stay finite.
_LARGEST = 1e100
_MOST_ROWS, _LEAST_ROWS_EACH, _MOST_VALUES = 10_000, 60, 2**23


class Extents(NamedTuple):
    """Where the clusters lie, and how far they reach."""

    scaling: Arrays  # of a ColumnScaling; empty for precomputed distances
    means: np.ndarray  # (clusters, features); for precomputed distances, the medoids' columns
    reaches: np.ndarray  # a row farther than this from each cluster's mean is an outlier

    @classmethod
    def fit(cls, data: Features, labels: np.ndarray, model: Model) -> "Extents":
        """The extents of the clusters of `data`. `labels` numbers the rows by the model's centers."""
        masses = np.bincount(labels, data.row_weights)
        rows = _some_of_each(data, labels, np.flatnonzero(masses))
        data, labels = data.take(rows), labels[rows]
        present, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        if model.recipe.metric == PRECOMPUTED:
            found = cls({}, model.centers.positions[present], np.ones(len(present)))
        else:
            scaling = ColumnScaling.fit(data.values, data.weights, to_range=False)
            # Embeddings, categories and words are on a common footing already.
            found = cls(scaling.except_for(~data.having(Kind.NUMBER))._asdict(), np.empty(0), np.empty(0))
            found = found._replace(means=group_means(found._scaled(data.values), labels, data.row_weights))
        own = found._distances(data.values)[np.arange(len(labels)), labels]
        # A row has drawn its own cluster's mean toward itself, which a later row has not.
        own *= sizes[labels] / np.maximum(sizes[labels] - 1, 1)
        radii = np.array([np.quantile(own[labels == each], _RADIUS_SHARE) for each in range(len(present))])
        # A cluster of copies, or of a few rows, says little of how far its later rows may lie.
        radii = np.maximum(radii, np.quantile(own, _RADIUS_SHARE) or own.mean() or 1.0)
        ratios = own / radii[labels]
        tail = np.quantile(ratios[ratios <= _SURELY_FAR], _TAIL_SHARE)
        reaches, masses = radii * max(_LEAST_LIMIT, _BEYOND_TAIL * tail), masses[present]
        is_kept = (sizes > _TINY_ROWS) | (masses >= _TINY_SHARE * masses.sum())
        is_kept |= masses[is_kept].sum() < masses.sum() / 2
        return cls(found.scaling, found.means[is_kept], reaches[is_kept])

    def are_outliers(self, values: Matrix) -> np.ndarray:
        """For each row, whether it is beyond the reach of every cluster."""
        return np.asarray((self._distances(values) > self.reaches).all(axis=1))

    def remoteness(self, values: Matrix) -> np.ndarray:
        """Each row's least distance to a cluster, as a share of its reach. An outlier has over 1."""
        return np.asarray((self._distances(values) / self.reaches).min(axis=1))

    def blame(self, values: Matrix) -> np.ndarray:
        """Each feature's share of a row's distance from its nearest cluster, summed over these rows."""
        if not self.scaling:
            return np.zeros(values.shape[1])
        nearest = (self._distances(values) / self.reaches).argmin(axis=1)
        squares = np.square(dense(self._scaled(values)) - self.means[nearest])
        return np.asarray((squares / squares.sum(axis=1, keepdims=True)).sum(axis=0))

    def _scaled(self, values: Matrix) -> Matrix:
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = ColumnScaling(**self.scaling).apply(values)
        entries = scaled.data if is_sparse(scaled) else scaled
        np.clip(np.nan_to_num(entries, copy=False), -_LARGEST, _LARGEST, out=entries)
        return scaled

    def _distances(self, values: Matrix) -> np.ndarray:
        if not self.scaling:
            return np.array(values[:, self.means], np.float64)
        return np.asarray(np.sqrt(squares_by_products(self._scaled(values), self.means)))

    def to_arrays(self) -> Arrays:
        """These extents as plain arrays, which a file can hold."""
        return {**with_prefix("scaling", self.scaling), "means": self.means, "reaches": self.reaches}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Extents":
        """The reverse of `to_arrays`."""
        return cls(under_prefix("scaling", arrays), arrays["means"], arrays["reaches"])


def _some_of_each(data: Features, labels: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Evenly spaced rows of each cluster, of those that have weight."""
    values = data.values
    width = values.nnz / values.shape[0] if is_sparse(values) else values.shape[1]
    most = max(_LEAST_ROWS_EACH, min(_MOST_ROWS, _MOST_VALUES / max(1, width)) / len(clusters))
    order = np.flatnonzero(data.row_weights)
    order = order[np.argsort(labels[order], kind="stable")]
    members = np.split(order, np.searchsorted(labels[order], clusters[1:]))
    return np.concatenate([own[:: math.ceil(len(own) / most)] for own in members])
