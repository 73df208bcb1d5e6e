"""The Gaussian density of each cluster, from the sums of an EM step.

It is compiled because the matrices are so small that NumPy's calls would take most of the time. A row's
terms are 1, its coordinates, and their products in the order of `np.triu_indices`.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime.jit import compiled, kernel


class Densities(NamedTuple):
    whiteners: np.ndarray  # (clusters, axes, axes): the inverse of each covariance's Cholesky factor
    offsets: np.ndarray  # minus twice the logarithm of the density at the mean
    factors: np.ndarray  # (clusters, terms): what each term of a row adds to its log-density


def densities(sums: np.ndarray, scatter: np.ndarray, floor: np.ndarray, shared_rows: float) -> Densities:
    """Each cluster's density, from `sums` of shape (clusters, terms) and the `scatter` of all rows.

    If `sums` lacks the products, all clusters share one covariance. Else the shared one counts as
    `shared_rows` rows in each cluster's own. `floor` is added to them all. Raises LinAlgError if one is not
    positive definite.
    """
    k, axes = len(sums), len(scatter)
    sizes = np.maximum(sums[:, 0], 1e-12 * sums[:, 0].sum())
    means = sums[:, 1 : 1 + axes] / sizes[:, None]
    shared = (scatter - (means.T * sizes) @ means) / sizes.sum()
    found = Densities(np.zeros((k, axes, axes)), np.empty(k), np.zeros_like(sums))
    _fill(sums, sizes, means, shared, floor, float(shared_rows), np.empty((axes, axes)), found)
    if not np.isfinite(found.offsets).all():
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return found


@compiled
def _whiten(covariance: np.ndarray, whitener: np.ndarray) -> None:
    """Turn the lower half of `covariance` into its Cholesky factor, and fill in the inverse of that."""
    for row in range(len(covariance)):
        for column in range(row + 1):
            rest = covariance[row, column]
            for earlier in range(column):
                rest -= covariance[row, earlier] * covariance[column, earlier]
            covariance[row, column] = rest * whitener[column, column] if column < row else math.sqrt(rest)
        whitener[row, row] = 1 / covariance[row, row]
        for column in range(row):
            summed = 0.0
            for between in range(column, row):
                summed += covariance[row, between] * whitener[between, column]
            whitener[row, column] = -summed * whitener[row, row]


@compiled
def _expand(whitener: np.ndarray, mean: np.ndarray, factors: np.ndarray) -> None:
    """Add the factors of -|whitener @ (x - mean)|**2 / 2, as far as there is room for them."""
    axes = len(mean)
    term = 1 + axes
    for first in range(axes):
        for second in range(first, axes):
            precision = 0.0
            for row in range(second, axes):
                precision += whitener[row, first] * whitener[row, second]
            half = precision if first < second else precision / 2
            factors[0] -= half * mean[first] * mean[second]
            factors[1 + first] += half * mean[second]
            factors[1 + second] += half * mean[first]
            if term < len(factors):
                factors[term], term = -half, term + 1


@kernel
def _fill(
    sums: np.ndarray,
    sizes: np.ndarray,
    means: np.ndarray,
    shared: np.ndarray,
    floor: np.ndarray,
    shared_rows: float,
    covariance: np.ndarray,
    found: Densities,
) -> None:
    axes, total = len(shared), 0.0
    for size in sizes:
        total += size
    for cluster in range(len(sums)):
        size, mean, whitener, term = sizes[cluster], means[cluster], found.whiteners[cluster], 1 + axes
        for first in range(axes):
            for second in range(first, axes):
                value = shared[second, first]
                if term < sums.shape[1]:
                    own = sums[cluster, term] - size * mean[first] * mean[second]
                    value, term = (own + shared_rows * value) / (size + shared_rows), term + 1
                covariance[second, first] = value + floor[second, first]
        _whiten(covariance, whitener)
        height = math.log(size / total)
        for axis in range(axes):
            height += math.log(whitener[axis, axis])
        found.offsets[cluster], found.factors[cluster, 0] = -2 * height, height
        _expand(whitener, mean, found.factors[cluster])
