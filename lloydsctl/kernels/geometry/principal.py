"""The directions in which rows differ most from the mean of their group."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

# Up to this many rows or features, the axes are exact. Beyond it they come from power iteration.
_EXACT_SIZE = 1024
_DENSE_VALUES = 2**22
_POWER_STEPS, _SPARE = 6, 10
# An axis with less than this share of the first one's variance holds only rounding errors.
_NOISE = 1e-13
# Eigenvalues that differ by less than this share of the largest count as repeated.
_REPEATED = 1e-10
_LAPACK_BLOCK = 16


class Axes(NamedTuple):
    """The groups' means, the principal axes about those means, and each axis's share of the variance."""

    means: np.ndarray  # (groups, features)
    directions: np.ndarray  # (features, axes), orthonormal
    shares: np.ndarray  # of the total variance, falling


def group_means(points: Any, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of each group's rows. `groups` numbers them from 0, with none left out."""
    shares = weights / np.bincount(groups, weights)[groups]
    shape = groups.max() + 1, len(groups)
    if shape[0] == 1 and isinstance(points, np.ndarray):
        # On a small task, making the sparse matrix would take longer than the sum.
        return np.asarray(np.einsum("i,ij->j", shares, points))[None]
    means = sparse.csc_array((shares, groups, np.arange(len(groups) + 1)), shape) @ points
    return means if isinstance(means, np.ndarray) else means.toarray()


def principal_axes(points: Any, count: int, weights: np.ndarray, groups: np.ndarray | None = None) -> Axes:
    """At most `count` principal axes, and none along which the rows do not vary.

    No large array of size features**2 is made.
    """
    n, features = points.shape
    groups = np.zeros(n, np.int64) if groups is None else groups
    means, roots = group_means(points, groups, weights), np.sqrt(weights / weights.max())[:, None]
    if isinstance(points, np.ndarray):
        used = np.flatnonzero(points.min(axis=0) < points.max(axis=0))
    else:
        used = np.unique(points.indices)
    directions, shares = np.empty((len(used), 0)), np.empty(0)
    if len(used):
        rows, centers = points[:, used], means[:, used]
        # Dense rows pay only where they give exact axes.
        if isinstance(rows, np.ndarray) or (
            n * len(used) <= _DENSE_VALUES and min(rows.shape) <= _EXACT_SIZE
        ):
            rows = np.asarray(rows, np.float64) if isinstance(rows, np.ndarray) else rows.toarray()
            rows -= centers[groups] if len(centers) > 1 else centers
            rows *= roots
            directions, shares = _of_dense(rows, count)
        else:
            directions, shares = _of_sparse(rows, centers, groups, roots, count)
    kept = shares > _NOISE * shares.max(initial=0)
    everywhere = np.zeros((features, kept.sum()))
    everywhere[used] = directions[:, kept]
    return Axes(means, everywhere, shares[kept])


def _largest(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues of a symmetric matrix, falling, and their vectors."""
    values, vectors = (6 * count < len(matrix) and _last_pairs(matrix, count)) or np.linalg.eigh(matrix)
    return np.maximum(values[::-1][:count], 0), vectors[:, ::-1][:, :count]


def _last_pairs(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The end of what `eigh` gives, or None where repeated eigenvalues defeat inverse iteration.

    These are the steps of SciPy's `subset_by_index`, but for its bisection, which would double the time.
    """
    size = len(matrix)
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(matrix, lower=True, lwork=_LAPACK_BLOCK * size)
    values, unsettled = lapack.dsterf(diagonal, beside)
    values, one_block = values[-count:], (np.ones(size, np.int32), np.full(size, size, np.int32))
    if unsettled or np.diff(values).min(initial=np.inf) <= _REPEATED * values[-1]:
        return None
    vectors, failed = lapack.dstein(diagonal, beside, values, *one_block)
    vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], factors, vectors[1:], 64 * (count + 65))[0]
    return None if failed else (values, vectors)


def _of_dense(residuals: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    residuals /= max(residuals.max(), -residuals.min()) or 1.0
    n, features = residuals.shape
    total = np.einsum("ij,ij->", residuals, residuals) or 1.0
    if min(n, features) > _EXACT_SIZE:
        directions, variances = _by_iteration(residuals.__matmul__, residuals.T.__matmul__, features, count)
    elif features <= n:
        variances, directions = _largest(residuals.T @ residuals, count)
    else:
        variances, mixtures = _largest(residuals @ residuals.T, count)
        directions = residuals.T @ (mixtures / np.sqrt(np.where(variances > 0, variances, 1.0)))
    return directions, variances / total


def _of_sparse(
    rows: Any, centers: np.ndarray, groups: np.ndarray, roots: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    unit = np.abs(rows.data).max() or 1.0
    weighted, centers = sparse.csr_array(rows.multiply(roots / unit)), centers / unit
    members = sparse.csr_array((roots[:, 0], (np.arange(len(groups)), groups)))
    directions, variances = _by_iteration(
        lambda block: weighted @ block - members @ (centers @ block),
        lambda block: weighted.T @ block - centers.T @ (members.T @ block),
        rows.shape[1],
        count,
    )
    total = weighted.data @ weighted.data - np.bincount(groups, roots[:, 0] ** 2) @ (centers**2).sum(axis=1)
    return directions, variances / max(total, variances.sum(), np.finfo(float).tiny)


def _by_iteration(
    times: Any, transposed_times: Any, features: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the axes by subspace iteration, centering the rows on the fly so that sparse ones stay sparse.

    scikit-learn's randomized SVD cannot do that, since it takes no operator.
    """
    block = np.random.default_rng(0).standard_normal((features, min(count + _SPARE, features)))
    for _ in range(_POWER_STEPS - 1):
        # Until the last step the columns need only stay apart, and LU does that with a quarter of QR's work.
        block = linalg.lu(transposed_times(times(block)), permute_l=True, check_finite=False)[0]
    block = linalg.qr(transposed_times(times(block)), mode="economic", check_finite=False)[0]
    projected = times(block)
    variances, turn = _largest(projected.T @ projected, count)
    return block @ turn, variances
